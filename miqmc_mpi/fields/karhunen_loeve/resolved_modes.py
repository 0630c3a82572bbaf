"""A separable expansion of which each grid gets only the modes that it resolves. Fine grids get them all.

A coarse grid samples a shorter wave as noise, which makes the differences between grids large.
"""

import functools

import numpy as np

from ...simd.arrays import to_lanes
from ..contraction import TensorSum, stage_sizes, tensor_sum_cost
from ..modifiers.rescaled import Derived
from ..protocol import Cells, FieldCost, GridField
from .separable import SeparableKL


class ResolvedModes(Derived):
    def __init__(self, inner: SeparableKL) -> None:
        super().__init__(inner, 0)
        self._most, self._of = inner.modes.max(axis=0) + 1, functools.cache(self._terms)

    def _terms(self, limits: tuple[int, ...]) -> tuple[np.ndarray, list[int]]:
        kept = np.flatnonzero((self.inner.modes < limits).all(axis=1))
        return kept, stage_sizes(self.inner.modes[kept])

    def _kept(self, counts: tuple[int, ...]) -> tuple[np.ndarray, list[int]]:
        """Return the numbers of a grid's terms, and the sizes of their stages. No counts stand for all."""
        return self._of(tuple(map(min, counts or self._most, self._most)))

    def inputs(self, finest: tuple[int, ...]) -> int:
        return int(self._kept(finest)[0][-1]) + 1

    def cost(self, counts: tuple[int, ...]) -> FieldCost:
        seconds = tensor_sum_cost(self._kept(counts)[1], counts)
        return FieldCost(self.inputs(counts), seconds, memory=self.inner.cost(counts).memory)

    def on_cells(self, cells: Cells) -> GridField:
        kept, order = self._kept(cells.counts)[0], list(cells.order)
        tables = self.inner.tables(cells.coordinates(self.inner.size), order, [0.0] * len(order))
        values = TensorSum(self.inner.modes[kept][:, order], kept, tables)
        return lambda inputs, first_block, out: values(to_lanes(inputs), first_block, out)
