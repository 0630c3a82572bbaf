"""The correlation of a stationary field as a function of the lag, with a length per axis and perhaps a rotation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ..simd.arrays import LANES
from ..simd.compiler import kernel
from ..simd.elementary import matern_in_lanes
from ..simd.lanes import load, store
from .covariance import Covariance
from .protocol import Lengths

MATERN_TERMS = "Tuple((UniTuple(float64, 3), float64[::1], float64[::1]))"
_PAIRS_AT_ONCE = 2**15  # pairs of points, so that the intermediate arrays stay in the cache


def lane_terms(covariance: Covariance) -> tuple[Any, ...] | None:
    """Return the arguments of `matern_in_lanes` that give a covariance, or None if it has no Gaussian mixture."""
    if (mixture := covariance.gaussian_mixture) is None:
        return None
    return covariance.closed_form or (0.0, 0.0, 0.0), *(array[::-1].copy() for array in mixture)


@kernel(f"{MATERN_TERMS}, float64[:, ::1]")
def _replace_squares(terms: Any, squares: np.ndarray) -> None:
    for row in range(len(squares)):
        store(squares, row, matern_in_lanes(load(squares, row), *terms))


def _of_squares(squares: np.ndarray, covariance: Covariance) -> np.ndarray:
    """Return the correlation at distances whose `squares` are given, in lanes if the covariance allows it."""
    if (terms := lane_terms(covariance)) is None:
        return covariance.correlation(np.sqrt(squares))
    values = np.pad(squares.ravel(), (0, -squares.size % LANES))
    _replace_squares(terms, values.reshape(-1, LANES))
    return values[: squares.size].reshape(squares.shape)


def turned_axes(dim: int, degrees: np.ndarray) -> np.ndarray:
    """Map n sets of angles (turns, n) to matrices (dim, dim, n) whose columns are the turned axes."""
    matrix = np.eye(dim)[..., None] * np.ones(degrees.shape[1])
    for angle, (a, b) in zip(np.radians(degrees), ((0, 1), (2, 0), (1, 2)), strict=False):
        # The angles go one at a time, since NumPy's vector and scalar loops can differ in the last bit
        cosine, sine = (np.array(list(map(function, angle.tolist()))) for function in (math.cos, math.sin))
        one, other = matrix[:, a].copy(), matrix[:, b].copy()
        matrix[:, a], matrix[:, b] = cosine * one + sine * other, cosine * other - sine * one
    return matrix


@dataclass(frozen=True)
class Correlation:
    """A covariance with its correlation lengths and its orientation.

    Attributes
    ----------
    lengths
        The correlation lengths along its principal axes.
    covariance
        The correlation as a function of the distance in those lengths.
    separable
        Whether it is the product of that function over its principal axes, or else the function of the
        Euclidean distance.
    rotation
        The angles in degrees by which the principal axes are turned from the box's: anticlockwise about z, then
        about the new y, then about the new x.

    Examples
    --------
    After a quarter turn, the long axis is y:

    >>> from miqmc_mpi.fields.covariance import Matern
    >>> turned = Correlation((2.0, 1.0), Matern(0.5), rotation=(90.0,))
    >>> np.log(turned.at_lags(np.eye(2))).round(9).tolist()
    [-1.0, -0.5]
    """

    lengths: tuple[float, ...]
    covariance: Covariance
    separable: bool = False
    rotation: tuple[float, ...] = ()

    @cached_property
    def axes(self) -> np.ndarray:
        """Its principal axes, as the columns of a matrix."""
        return turned_axes(len(self.lengths), np.reshape(self.rotation, (-1, 1)))[..., 0]

    @property
    def aligned(self) -> bool:
        """Whether it has no rotation, and so is even along each of the box's axes."""
        return not any(self.rotation)

    @property
    def factors(self) -> list["Correlation"] | None:
        """The one-dimensional correlations along the box's axes whose product it is, if there are such."""
        if self.aligned and len(self.lengths) > 1 and (self.separable or self.covariance.is_gaussian):
            return [Correlation((length,), self.covariance) for length in self.lengths]
        return None

    @property
    def reach(self) -> np.ndarray:
        """Half the sides of the box around the ellipsoid of one correlation length."""
        return np.linalg.norm(self.axes * self.lengths, axis=1)

    @property
    def feature_size(self) -> np.ndarray:
        """The distance along each of the box's axes beyond which values are nearly independent."""
        return self.covariance.decay_distance / np.linalg.norm(self.axes / self.lengths, axis=1)

    def on_lags(self, lags: Sequence[np.ndarray]) -> np.ndarray:
        """Return its values on the tensor grid of some lags along each of the box's axes."""
        return self.at_lags(np.meshgrid(*lags, indexing="ij", sparse=True))

    def at_lags(self, lags: np.ndarray | Sequence[np.ndarray]) -> np.ndarray:
        """Return its values at lags that have one array for each of the box's axes. The arrays broadcast."""
        squares = (
            np.square(sum(share * lag for share, lag in zip(column, lags, strict=True) if share))
            for column in (self.axes / self.lengths).T
        )
        if self.separable:
            return reduce(np.multiply, (_of_squares(square, self.covariance) for square in squares))
        return _of_squares(reduce(np.add, squares), self.covariance)

    def between(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Return the correlations (n, m) between the points (dim, n) and the points (dim, m)."""
        values = np.empty((one.shape[1], other.shape[1]))
        for first in range(0, len(values), step := max(1, _PAIRS_AT_ONCE // max(1, other.shape[1]))):
            values[first : first + step] = self.at_lags(one[:, first : first + step, None] - other[:, None])
        return values

    def influence(self, gaps: np.ndarray) -> np.ndarray:
        """Return about the most that measurements can tell of a box, which they miss by `gaps` (dim, n).

        For a mixture of Gaussians that is a bound on their correlation with it. Other correlations may vanish where
        a measurement still acts through those in between, so they get at least exp(-distance).
        """
        distances = (gaps / self.reach[:, None]).max(axis=0)
        if self.separable and not self.aligned:
            distances /= len(gaps) ** 0.5
        values = _of_squares(distances**2, self.covariance)
        return values if self.covariance.gaussian_mixture else np.maximum(abs(values), np.exp(-distances))

    def scaled(self, points: np.ndarray) -> np.ndarray:
        """Map points (dim, n) to their coordinates along its principal axes, in correlation lengths."""
        return ((self.axes / self.lengths)[:, :, None] * points[:, None]).sum(axis=0)


def distances_beyond(points: np.ndarray, size: Lengths) -> np.ndarray:
    """Map points (dim, n) to how far they lie beyond the box along each axis."""
    return abs(points - np.clip(points, 0, np.array(size)[:, None]))
