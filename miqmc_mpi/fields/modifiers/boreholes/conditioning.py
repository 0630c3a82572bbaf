"""A Karhunen-Loève expansion of variance 1, given noisy measurements inside and outside its box."""

import functools
import math
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from ....simd.arrays import LANES, from_lanes
from ...dense import DenseSum
from ...family import FieldFamily, Level, ModifiedFamily
from ...protocol import Cells, Field, FieldCost, GridField
from ..base import Modifier, block_inputs
from .measurements import Measurements

MOST_ENTRIES = 2**28  # measurements times terms; a table of them has 2 GB
MOST_RANK = 8192  # the lesser of those two, whose eigenproblem takes some minutes


def in_lanes(matrix: np.ndarray, offsets: np.ndarray | float = 0.0) -> DenseSum:
    """Return the map from inputs (samples, rows) to offsets + inputs @ matrix, in lanes."""
    constants = offsets + np.zeros(matrix.shape[1])
    return DenseSum(lambda some: (constants[some], matrix[:, some]), len(constants), len(matrix), False)


def most_terms(measurements: int) -> int:
    """Return the most terms that can be conditioned on so many measurements."""
    most = MOST_ENTRIES // measurements
    return most if measurements <= MOST_RANK else min(most, MOST_RANK)


def _shrinking(whitened: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return rows D and factors f with (I - A^T A)^1/2 = I + D^T diag(f) D, from the smaller Gram matrix of A."""
    wide = whitened.shape[0] < whitened.shape[1]
    squares, vectors = np.linalg.eigh(whitened @ whitened.T if wide else whitened.T @ whitened)
    left = np.sqrt(np.maximum(1 - squares, 0))
    if wide:  # D is not normalised, so these are (left - 1) / squares
        return vectors.T @ whitened, -1 / np.maximum(1 + left, squares)
    return vectors.T, left - 1


class ConditionedExpansion(Modifier):
    """The leading terms of the exactly conditioned field: its inputs get their distribution given the measurements.

    With A the whitened modes at the points, that has the mean A^T whitened and the covariance I - A^T A.
    """

    def __init__(self, inner: Field, data: Measurements) -> None:
        super().__init__(inner)
        with threadpool_limits(1):  # for the same bits
            modes = inner.input_covariances(data.points)
            mean, modes = data.dual @ modes, data.whitening.times(modes)
            directions, factors = _shrinking(modes)
        self._rank, self._project = len(factors), in_lanes(directions.T)
        self._correct = in_lanes(factors[:, None] * directions, mean)

    def on_cells(self, cells: Cells) -> GridField:
        return functools.partial(self._fill, self.inner.on_cells(cells))

    def on_points(self, points: np.ndarray, spreads: np.ndarray) -> GridField:
        return functools.partial(self._fill, self.inner.on_points(points, spreads))

    def _fill(self, free: GridField, inputs: np.ndarray, first_block: int, out: np.ndarray) -> None:
        own = block_inputs(inputs, self.terms, first_block, len(out)).T
        self._project(own, 0, along := np.empty((len(out), self._rank, LANES)))
        self._correct(from_lanes(along, len(own)), 0, change := np.empty((len(out), self.terms, LANES)))
        free((own.T + change.transpose(1, 0, 2).reshape(self.terms, -1)).T, 0, out)

    def inputs(self, finest: tuple[int, ...]) -> int:
        return self.terms

    def cost(self, counts: tuple[int, ...]) -> FieldCost:
        return self._with_conditioning(self.inner.cost(counts))

    def cost_on_points(self, count: float) -> FieldCost:
        return self._with_conditioning(self.inner.cost_on_points(count))

    def _with_conditioning(self, cost: FieldCost) -> FieldCost:
        seconds = cost.seconds + (2e-9 + 1.4e-10 * self._rank) * self.terms
        return replace(cost, inputs=self.terms, seconds=seconds)


class ConditionedExpansions(ModifiedFamily[Field]):
    """A family of them, whose costs grow faster than the terms while those are fewer than the measurements."""

    def __init__(self, inner: FieldFamily[Field], data: Measurements) -> None:
        super().__init__(inner, lambda expansion: ConditionedExpansion(expansion, data))
        self._count = len(data.values)

    def cost_at(self, cost: FieldCost, level: Level) -> FieldCost:
        cost = super().cost_at(cost, level)
        if (terms := cost.inputs) > most_terms(self._count):
            return replace(cost, seconds=math.inf)
        further_rank = min(terms, self._count) - min(self.first.terms, self._count)
        return replace(
            cost,
            seconds=cost.seconds + 1.4e-10 * further_rank * terms,
            memory=cost.memory + 16.0 * further_rank * terms,
        )
