"""What the estimator needs from a point set."""

from typing import Protocol

import numpy as np


class PointSet(Protocol):
    """Independent randomisations ("shifts") of one sequence, for one index."""

    def uniform(self, points: range, shifts: range) -> np.ndarray:
        """Return values strictly between 0 and 1, of shape (dimension, len(points) * len(shifts)).

        The shift runs fastest. A column depends on its point and shift alone. The array is the caller's
        to change, and is valid until the next call to any point set.
        """
