"""What the schemes with one head per cell share: outputs that are weighted sums over the cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....simd.compiler import kernel
from ....simd.lanes import fma, load, splat, store
from ....solvers.protocol import Slab
from ..cell_weights import head_weights
from ..domain import Axis, Point, outer
from .protocol import Flow, Reader


@kernel(
    "int64[::1], float64[::1], float64, float64, boolean, float64[:, :, ::1], float64[:, :, ::1], float64[:, ::1]"
)
def _weighted_sum(
    cells: Any, weights: Any, constant: float, head: float, times_k: bool, r: Any, p: Any, out: Any
) -> None:
    for block in range(len(p)):
        total = splat(0.0)
        for term in range(len(cells)):
            value = load(p, (block, cells[term])) - head
            if times_k:
                value = value / load(r, (block, cells[term]))
            total = fma(weights[term], value, total)
        store(out, block, total + constant)


@dataclass
class CellGrid:
    """One rank's slab of a grid with a head in each cell. The attributes are those of `Discretised`."""

    axes: Sequence[Axis]
    order: tuple[int, ...]
    slab: Slab

    def weighted_sum(
        self, weights: Sequence[np.ndarray], constant: float, head: float = 0.0, times_k: bool = False
    ) -> Reader:
        """Return the reader of constant + sum over the cells of w (p - head), or of w k (p - head) if `times_k`.

        A cell's weight w is the product of one of `weights` for each axis. The reader sums over the cells that its
        slab owns, and only the first slab adds the constant.
        """
        slab, lines = self.slab, [weights[axis] for axis in self.order]
        lines[0] = lines[0][slab.owned.start : slab.owned.stop]
        supports = [np.flatnonzero(line) for line in lines]
        cells = np.ravel_multi_index(np.ix_(*supports), [max(1, len(line)) for line in lines])
        products = outer(map(np.take, lines, supports))
        terms = (
            cells.ravel() + slab.owned_cells.start,
            products.ravel(),
            constant if 0 in slab.owned else 0.0,
        )

        def read(flow: Flow, out: np.ndarray) -> None:
            _weighted_sum(*terms, head, times_k, flow.resistivities, flow.pressures, out)

        return read

    def mean_head(self, low: Point, high: Point, datum: float) -> Reader:
        weights, constant = [], 0.0
        for line, offset in map(head_weights, self.axes, low, high):
            weights.append(line)
            constant = constant * line.sum() + offset
        return self.weighted_sum(weights, constant + datum)

    def corner_heads(self, counts: Sequence[int], datum: float) -> Callable[[np.ndarray], np.ndarray]:
        from scipy import sparse

        from ....simd.sparse import AffineMap

        matrix, constants = sparse.identity(1), np.zeros(1)
        for axis, count in zip(self.axes, counts, strict=True):
            places = np.linspace(0, axis.size, count + 1)
            lines, offsets = map(np.array, zip(*(head_weights(axis, x, x) for x in places), strict=True))
            matrix = sparse.kron(matrix, sparse.csr_matrix(lines), "csr")
            constants = (np.outer(constants, lines.sum(axis=1)) + offsets).ravel()
        cells = np.arange(matrix.shape[1]).reshape([axis.cells for axis in self.axes])
        return AffineMap(matrix[:, cells.transpose(self.order).ravel()], constants + datum)
