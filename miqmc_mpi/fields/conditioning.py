"""Gaussian fields of mean 0 and variance 1, given noisy measurements at some points."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from ..simd.arrays import LANES, Scratch, from_lanes
from .dense import DenseSum
from .protocol import Cells, FieldCost, GridField
from .rescaled import Derived, block_inputs
from .stationary import Correlation

_JITTER = 1e-10  # a variance of the noise that keeps exact measurements solvable
_scratch = Scratch()


@dataclass(frozen=True, eq=False)
class Measurements:
    points: np.ndarray  # (dim, n)
    values: np.ndarray
    noise: np.ndarray  # standard deviations
    correlation: Correlation  # of the field

    @functools.cached_property
    def factor(self) -> np.ndarray:
        """The lower Cholesky factor of the measurements' covariance."""
        return np.linalg.cholesky(
            self.correlation.between(self.points, self.points) + np.diag(self.noise**2 + _JITTER)
        )

    @functools.cached_property
    def whitened(self) -> np.ndarray:
        """Independent and standard normal, if the values fit the field."""
        return linalg.solve_triangular(self.factor, self.values, lower=True)


def _product(offsets: np.ndarray, matrix: np.ndarray) -> DenseSum:
    return DenseSum(lambda some: (offsets[some], matrix[:, some]), len(offsets), len(matrix), False)


class ConditionedExpansion(Derived):
    """The leading terms of the exactly conditioned field: its inputs get their distribution given the measurements.

    With A the whitened modes at the points, that has the mean A^T whitened and the covariance I - A^T A.
    """

    def __init__(self, inner: Any, data: Measurements) -> None:
        super().__init__(inner, 0)
        modes = inner.parts(data.points, np.zeros_like(data.points))[1].T
        modes = linalg.solve_triangular(data.factor, modes, lower=True)
        _, singular, directions = np.linalg.svd(modes, full_matrices=False)
        shrinking = np.sqrt(np.maximum(1 - singular**2, 0)) - 1
        self._rank, self._project = len(singular), _product(0 * singular, directions.T)
        self._correct = _product(data.whitened @ modes, shrinking[:, None] * directions)

    def on_cells(self, cells: Cells) -> GridField:
        return functools.partial(self._fill, self.inner.on_cells(cells))

    def on_points(self, points: np.ndarray, spreads: np.ndarray) -> GridField:
        return functools.partial(self._fill, self.inner.on_points(points, spreads))

    def _fill(self, free: GridField, inputs: np.ndarray, first_block: int, out: np.ndarray) -> None:
        own = block_inputs(inputs, self.terms, first_block, len(out)).T
        self._project(own, 0, along := np.empty((len(out), self._rank, LANES)))
        self._correct(from_lanes(along, len(own)), 0, change := np.empty((len(out), self.terms, LANES)))
        free((own.T + change.transpose(1, 0, 2).reshape(self.terms, -1)).T, 0, out)

    def cost(self, counts: tuple[int, ...]) -> FieldCost:
        cost = super().cost(counts)
        return replace(cost, seconds=cost.seconds + (2e-9 + 1.4e-10 * self._rank) * self.terms)


class ConditionedGrid(Derived):
    """The kriging mean, plus what kriging leaves unexplained of a free sample on the grid.

    That sample is measured by interpolation. The last inputs are the noise, with the variance that interpolation loses.
    """

    def __init__(self, inner: Any, data: Measurements, size: Sequence[float]) -> None:
        super().__init__(inner, len(data.values))
        self._data, self._size, self.in_slabs = data, size, False

    def _stencils(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells' numbers and weights, as (corners, measurements)."""
        lines, numbers, weights = cells.coordinates(self._size), [], []
        places = [np.interp(self._data.points[a], lines[a], np.arange(len(lines[a]))) for a in cells.order]
        lows, shares = np.divmod(places, 1)
        for corner in itertools.product((0, 1), repeat=len(lines)):
            shape, offsets = [len(lines[a]) for a in cells.order], np.array(corner)[:, None]
            numbers.append(np.ravel_multi_index(tuple(lows.astype(int) + offsets), shape, mode="clip"))
            weights.append(np.where(offsets, shares, 1 - shares).prod(axis=0))
        return np.array(numbers), np.array(weights)

    def on_cells(self, cells: Cells) -> GridField:
        data, free, points = self._data, self.inner.on_cells(cells), cells.points(self._size)
        numbers, weights = self._stencils(cells)

        def with_measured(others: np.ndarray) -> Any:
            pairs = zip(numbers, weights, strict=True)
            return sum(w[:, None] * data.correlation.between(points[:, n], others) for n, w in pairs)

        among = sum(w * with_measured(points[:, n]) for n, w in zip(numbers, weights, strict=True))
        noise = np.sqrt(data.noise**2 + np.maximum(1 - np.diag(among), 0) + _JITTER)
        inverse = np.linalg.inv(among + np.diag(noise**2))
        dual = linalg.cho_solve((data.factor, True), data.values)

        def parts(some: slice) -> tuple[np.ndarray, np.ndarray]:
            mean = dual @ data.correlation.between(data.points, points[:, some])
            return mean, -inverse @ with_measured(points[:, some])

        correct = DenseSum(parts, points.shape[1], self.extra, False)

        def fill(inputs: np.ndarray, first_block: int, out: np.ndarray) -> None:
            free(inputs, first_block, out)
            measured: Any = sum(w[:, None] * out[:, n] for n, w in zip(numbers, weights, strict=True))
            errors = noise * block_inputs(inputs[:, -self.extra :], self.extra, first_block, len(out)).T
            correct(from_lanes(measured, len(errors)) + errors, 0, change := _scratch.take(*out.shape))
            out += change

        return fill

    def cost(self, counts: tuple[int, ...]) -> FieldCost:
        cost, entries = super().cost(counts), self.extra * float(np.prod(counts, dtype=float))
        return replace(
            cost,
            seconds=cost.seconds + 1e-10 * entries,
            memory=cost.memory + 8 * entries,
            setup=cost.setup + 1e-8 * 2 ** len(counts) * entries,
        )
