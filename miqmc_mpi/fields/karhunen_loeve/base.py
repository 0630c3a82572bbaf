"""What the Karhunen-Loève expansions share."""

import copy
from abc import abstractmethod

import numpy as np

from ..expansion import TensorExpansion
from ..protocol import Field, Lengths
from ..stationary import distances_beyond

_POINTS_AT_ONCE = 2048  # points inside the box whose modes are found together


class KarhunenLoeve(TensorExpansion):
    """The sum over j of sqrt(variance * eigenvalue_j) phi_j(x) y_j, with standard normal inputs y_j.

    The phi_j are the leading eigenfunctions of the correlation on the box, with a mean square of 1. The
    `eigenvalues` fall, and would sum to 1 without the truncation.
    """

    def __init__(self, size: Lengths, variance: float, eigenvalues: np.ndarray) -> None:
        self.size, self.eigenvalues, self.terms = size, eigenvalues, len(eigenvalues)
        self.variance_kept = min(1.0, float(eigenvalues.sum()))
        self.amplitudes = np.sqrt(2 ** len(size) * variance * eigenvalues)

    @abstractmethod
    def modes_outside(self, points: np.ndarray) -> np.ndarray:
        """Return Nyström's extension of the modes to points (dim, n) outside the box, as (terms, n)."""

    def with_averaged_modes(self) -> Field:
        averaged = copy.copy(self)
        averaged.averaged = True
        return averaged

    def input_covariances(self, points: np.ndarray) -> np.ndarray:
        covariances = np.empty((points.shape[1], self.terms))
        outside = distances_beyond(points, self.size).any(axis=0)
        inside = np.flatnonzero(~outside)
        for first in range(0, len(inside), _POINTS_AT_ONCE):
            chunk = inside[first : first + _POINTS_AT_ONCE]
            covariances[chunk] = self.offsets_and_modes(points[:, chunk], np.zeros(len(points)))[1].T
        if outside.any():
            covariances[outside] = self.modes_outside(points[:, outside]).T
        return covariances
