"""A circulant field with a product kernel, drawn on small grids from the eigenvectors of each axis instead.

The law is the same. But there is one input per cell and no padding, and the first few carry more of the variance.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from ..simd.arrays import to_lanes
from .circulant import Circulant
from .contraction import TensorSum, tensor_sum_cost
from .protocol import Cells, FieldCost, GridField
from .rescaled import Derived
from .stationary import Correlation

_MOST_CELLS = 256  # along an axis; beyond that the FFT is faster


@functools.lru_cache(maxsize=64)
def _line(correlation: Correlation, side: float, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the falling eigenvalues, and the scaled eigenvectors (modes, cells), which all start positive."""
    row = correlation.on_lags([np.arange(cells) * (side / cells)])
    with threadpool_limits(1):  # for the same bits
        values, vectors = np.linalg.eigh(row[abs(np.subtract.outer(*[np.arange(cells)] * 2))])
    values, vectors = np.maximum(values[::-1], 0), vectors.T[::-1]
    return values, np.copysign(np.sqrt(values), vectors[:, 0])[:, None] * vectors


class ProductField(Derived):
    """The grids of a difference share the input of each mode that both have."""

    def __init__(
        self, inner: Circulant, size: Sequence[float], factors: Sequence[Correlation], variance: float
    ) -> None:
        super().__init__(inner, 0)
        self._axes, self._deviation = list(zip(factors, size, strict=True)), math.sqrt(variance)
        self._modes = functools.lru_cache(maxsize=1)(self._ranked_modes)

    def _lines(self, counts: tuple[int, ...]) -> list[tuple[np.ndarray, np.ndarray]]:
        return [_line(*axis, cells) for axis, cells in zip(self._axes, counts, strict=True)]

    def _ranked_modes(self, counts: tuple[int, ...]) -> np.ndarray:
        products = functools.reduce(np.multiply.outer, [values for values, _ in self._lines(counts)])
        return np.transpose(np.unravel_index(np.argsort(-products, axis=None, kind="stable"), counts))

    def inputs(self, finest: tuple[int, ...]) -> int:
        return math.prod(finest) if max(finest) <= _MOST_CELLS else self.inner.inputs(finest)

    def cost(self, counts: tuple[int, ...]) -> FieldCost:
        if max(counts) > _MOST_CELLS:
            return self.inner.cost(counts)
        cells, sizes = math.prod(counts), np.cumprod(sorted(counts, reverse=True))[::-1].tolist()
        return FieldCost(cells, tensor_sum_cost(sizes, counts), 32.0 * cells, 64.0 * cells)

    def on_cells(self, cells: Cells) -> GridField:
        if max(cells.finest) > _MOST_CELLS:
            return self.inner.on_cells(cells)
        modes, order, lines = self._modes(cells.finest), list(cells.order), self._lines(cells.counts)
        kept, (first, *others) = (
            np.flatnonzero((modes < cells.counts).all(axis=1)),
            (lines[n][1] for n in order),
        )
        values = TensorSum(modes[kept][:, order], kept, [self._deviation * first[:, cells.planes], *others])
        return lambda inputs, first_block, out: values(to_lanes(inputs), first_block, out)
