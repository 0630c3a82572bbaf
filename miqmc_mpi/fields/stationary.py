"""A correlation as a function of the lag, with a length per axis and perhaps a rotation."""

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

MATERN_TERMS = "Tuple((UniTuple(float64, 3), float64[::1], float64[::1]))"
_PAIRS_AT_ONCE = 2**15  # so that the arrays in between stay in the cache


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
    if (terms := lane_terms(covariance)) is None:
        return covariance.correlation(np.sqrt(squares))
    values = np.pad(squares.ravel(), (0, -squares.size % LANES))
    _replace_squares(terms, values.reshape(-1, LANES))
    return values[: squares.size].reshape(squares.shape)


def turned_axes(dim: int, degrees: np.ndarray) -> np.ndarray:
    """Map angles (turns, n) to matrices (dim, dim, n) whose columns are the turned axes."""
    matrix = np.eye(dim)[..., None] * np.ones(degrees.shape[1])
    for angle, (a, b) in zip(np.radians(degrees), ((0, 1), (2, 0), (1, 2)), strict=False):
        # One at a time, since NumPy's vector and scalar loops can differ in the last bit
        cosine, sine = (np.array(list(map(function, angle.tolist()))) for function in (math.cos, math.sin))
        one, other = matrix[:, a].copy(), matrix[:, b].copy()
        matrix[:, a], matrix[:, b] = cosine * one + sine * other, cosine * other - sine * one
    return matrix


@dataclass(frozen=True)
class Correlation:
    lengths: tuple[float, ...]  # along its own axes
    covariance: Covariance
    separable: bool = False  # a product over its own axes, or else a function of the Euclidean distance
    rotation: tuple[float, ...] = ()  # degrees, anticlockwise about z, then the new y, then the new x

    @cached_property
    def axes(self) -> np.ndarray:
        """Its own axes, as the columns of a matrix."""
        return turned_axes(len(self.lengths), np.reshape(self.rotation, (-1, 1)))[..., 0]

    @property
    def aligned(self) -> bool:
        """Whether it is even along each of the box's axes."""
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
        """Where that ellipsoid cuts each of the box's axes."""
        return 1 / np.linalg.norm(self.axes / self.lengths, axis=1)

    def on_lags(self, lags: Sequence[np.ndarray]) -> np.ndarray:
        """Return its values on the tensor grid of some lags along each of the box's axes."""
        return self._of(np.meshgrid(*lags, indexing="ij", sparse=True))

    def at_lags(self, lags: np.ndarray) -> np.ndarray:
        """Map lags (dim, n) to n values."""
        return self._of(list(lags))

    def between(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Map points (dim, n) and (dim, m) to (n, m)."""
        values = np.empty((one.shape[1], other.shape[1]))
        for first in range(0, len(values), step := max(1, _PAIRS_AT_ONCE // max(1, other.shape[1]))):
            some = one[:, first : first + step, None]
            values[first : first + step] = self._of(list(some - other[:, None]))
        return values

    def scaled(self, points: np.ndarray) -> np.ndarray:
        """Map points (dim, n) to their coordinates along its own axes, in correlation lengths."""
        return ((self.axes / self.lengths)[:, :, None] * points[:, None]).sum(axis=0)

    def _of(self, lines: Sequence[np.ndarray]) -> np.ndarray:
        squares = (
            np.square(sum(share * line for share, line in zip(column, lines, strict=True) if share))
            for column in (self.axes / self.lengths).T
        )
        if self.separable:
            return reduce(np.multiply, (_of_squares(each, self.covariance) for each in squares))
        return _of_squares(reduce(np.add, squares), self.covariance)


def distances_beyond(points: np.ndarray, size: Sequence[float]) -> np.ndarray:
    """Map points (dim, n) to how far they lie beyond the box along each axis."""
    return abs(points - np.clip(points, 0, np.array(size)[:, None]))
