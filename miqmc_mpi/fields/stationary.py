"""A Matérn correlation as a function of the lag, with a length per axis and perhaps a rotation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ..simd.arrays import LANES
from ..simd.compiler import kernel
from ..simd.elementary import exp
from ..simd.lanes import any_less, fma, load, splat, store, where_less
from .covariance import gaussian_mixture


@kernel("float64[::1], float64[::1], float64[:, ::1]")
def _mix(weights: np.ndarray, rates: np.ndarray, squares: np.ndarray) -> None:
    """Replace squared distances by the mixture's values. The rates rise."""
    for row in range(len(squares)):
        square, total = load(squares, row), splat(0.0)
        for term in range(len(weights)):
            power = square * rates[term]
            if not any_less(power, 45.0):
                break
            total = fma(weights[term], where_less(power, 45.0, exp(0.0 - power), 0.0), total)
        store(squares, row, total)


def _matern(squares: np.ndarray, smoothness: float) -> np.ndarray:
    if smoothness == 0.5:
        return np.exp(-np.sqrt(squares))
    weights, rates = gaussian_mixture(smoothness)
    values = np.pad(squares.ravel(), (0, -squares.size % LANES))
    _mix(weights[::-1].copy(), rates[::-1].copy(), values.reshape(-1, LANES))
    return values[: squares.size].reshape(squares.shape)


@dataclass(frozen=True)
class Correlation:
    lengths: tuple[float, ...]  # along its own axes
    smoothness: float
    separable: bool = False  # a product over its own axes, or else a function of the Euclidean distance
    rotation: tuple[float, ...] = ()  # degrees, anticlockwise about z, then the new y, then the new x

    @cached_property
    def axes(self) -> np.ndarray:
        """Its own axes, as the columns of a matrix."""
        matrix = np.eye(len(self.lengths))
        for degrees, (a, b) in zip(self.rotation, ((0, 1), (2, 0), (1, 2)), strict=False):
            cosine, sine = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
            turn = np.eye(len(matrix))
            turn[[a, a, b, b], [a, b, a, b]] = cosine, -sine, sine, cosine
            matrix = matrix @ turn
        return matrix

    @property
    def aligned(self) -> bool:
        """Whether it is even along each of the box's axes."""
        return not any(self.rotation)

    @property
    def factors(self) -> list["Correlation"] | None:
        """The one-dimensional correlations along the box's axes whose product it is, if there are such."""
        if self.aligned and len(self.lengths) > 1 and (self.separable or math.isinf(self.smoothness)):
            return [Correlation((length,), self.smoothness) for length in self.lengths]
        return None

    @property
    def reach(self) -> np.ndarray:
        """Half the sides of the box around the ellipsoid of one correlation length."""
        return np.linalg.norm(self.axes * self.lengths, axis=1)

    @property
    def detail(self) -> np.ndarray:
        """Where that ellipsoid cuts each of the box's axes."""
        return 1 / np.linalg.norm(self.axes / self.lengths, axis=1)

    def on_lags(self, lags: Sequence[np.ndarray]) -> np.ndarray:
        """Return its values on the tensor grid of some lags along each of the box's axes."""
        lines = np.meshgrid(*lags, indexing="ij", sparse=True)
        squares = (
            np.square(sum(share * line for share, line in zip(column, lines, strict=True) if share))
            for column in (self.axes / self.lengths).T
        )
        if self.separable:
            return reduce(np.multiply, (_matern(each, self.smoothness) for each in squares))
        return _matern(reduce(np.add, squares), self.smoothness)
