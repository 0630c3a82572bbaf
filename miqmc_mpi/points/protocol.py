"""What the estimator needs from a point set."""

from typing import Protocol

import numpy as np


class PointSet(Protocol):
    """Independent randomisations ("shifts") of one sequence of points in the unit cube, for one index."""

    def uniform(self, points: range, shifts: range) -> np.ndarray:
        """Return some points under some shifts. A column depends on its point and its shift alone.

        Parameters
        ----------
        points, shifts : range
            Their numbers, from 0.

        Returns
        -------
        ndarray of shape (dimension, len(points) * len(shifts))
            Values strictly between 0 and 1. The shift runs fastest. The array is the caller's to change, and is valid
            until the next call to any point set.
        """
