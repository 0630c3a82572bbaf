"""Outputs that are weighted sums over the cells."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...simd.compiler import kernel
from ...simd.lanes import fma, load, splat, store
from ...solvers.protocol import Slab
from .schemes.protocol import Flow, Reader


@kernel(
    "int64[::1], float64[::1], float64, float64, boolean, float64[:, :, ::1], float64[:, :, ::1], float64[:, ::1]"
)
def _weighted_sum(
    cells: Any,
    weights: Any,
    constant: float,
    datum: float,
    divide: bool,
    resistivities: Any,
    pressures: Any,
    out: Any,
) -> None:
    for block in range(len(pressures)):
        total = splat(0.0)
        for term in range(len(cells)):
            value = load(pressures, (block, cells[term])) - datum
            if divide:
                value = value / load(resistivities, (block, cells[term]))
            total = fma(weights[term], value, total)
        store(out, block, total + constant)


@dataclass(frozen=True)
class Functional:
    """constant + the sum over cells of prod(weights per axis) * (p - datum), or of that times k."""

    weights: Sequence[np.ndarray]
    constant: float = 0.0
    times_permeability: bool = False
    datum: float = 0.0

    def reader(self, order: Sequence[int], slab: Slab) -> Reader:
        """Sums over the cells that the slab owns. The first slab adds the constant."""
        lines = [self.weights[axis] for axis in order]
        lines[0] = lines[0][slab.owned.start : slab.owned.stop]
        supports = [np.flatnonzero(line) for line in lines]
        cells = np.ravel_multi_index(np.ix_(*supports), [max(1, len(line)) for line in lines])
        weights = functools.reduce(
            np.multiply.outer, [line[at] for line, at in zip(lines, supports, strict=True)]
        )
        constant = self.constant if 0 in slab.owned else 0.0
        terms = (
            cells.ravel() + slab.owned_cells.start,
            weights.ravel(),
            constant,
            self.datum,
            self.times_permeability,
        )

        def read(flow: Flow, out: np.ndarray) -> None:
            _weighted_sum(*terms, flow.resistivities, flow.pressures, out)

        return read
