"""For each point of a lattice, the weighted sum over the sets of coordinates so far that the next one can join.

With x_j the kernel at a point times the factor of coordinate j, let S_i be the sum over the sets u so far of
Gamma(|u| + 1 + i) / Gamma(1 + i) times the product of x_j over u. A new coordinate adds x Gamma(2 + i) /
Gamma(1 + i) S_(i+1) to S_i, and CBC needs S_0 alone. S - 1 is stored, which keeps the digits of a small merit.
"""

from typing import Any

import numpy as np

from ..simd.arrays import LANES, blocks_for
from ..simd.compiler import kernel
from ..simd.lanes import fma, load, store
from .weights import Weights, orders_that_count

_PENDING = 5  # coordinates between two passes over all orders, whose memory traffic would outweigh the FFTs


@kernel(
    "float64[:, :, ::1], float64[::1], int64, int64, float64[:, :, ::1], float64[:, :, ::1], float64[:, :, ::1]"
)
def _advance(pending: Any, ratios: Any, orders: int, kept: int, source: Any, target: Any, first: Any) -> None:
    """Apply coordinates to the first `orders` sums. The first `kept` of the results go into `target`."""
    work = np.zeros((orders + 1, LANES))
    for block in range(pending.shape[1]):
        for order in range(orders):
            store(work, order, load(source, (block, order)))
        for number in range(len(pending)):
            x = load(pending, (number, block))
            for order in range(min(orders, kept + len(pending) - number - 1)):
                weight = x * ratios[order]
                store(work, order, fma(weight, load(work, order + 1), load(work, order) + weight))
        for order in range(kept):
            store(target, (block, order), load(work, order))
        store(first, (0, block), load(work, 0))


class PartialSums:
    """The sums S_i at some `points` of a lattice of `modulus` points, to which coordinates are added one at a time."""

    def __init__(self, weights: Weights, points: int, modulus: int) -> None:
        self._left = len(weights.factors)  # coordinates
        self._points = points
        blocks = blocks_for(points)
        self._first = np.zeros((1, blocks, LANES))
        self._ratios = None
        if weights.ratios is not None:
            self._ratios = np.array(weights.ratios[1 : orders_that_count(weights, modulus)], float)
            self._all = np.zeros((blocks, len(self._ratios), LANES))
            self._low = np.zeros((blocks, min(_PENDING, len(self._ratios)), LANES))
            self._pending = np.zeros((_PENDING, blocks, LANES))
            self._count = 0

    @property
    def excess(self) -> np.ndarray:
        """S_0 - 1 at each point."""
        return self._first.reshape(-1)[: self._points]

    def add(self, x: np.ndarray) -> None:
        """Add the next coordinate, whose kernel times its factor is `x` at each point."""
        self._left -= 1
        if self._ratios is None:
            self.excess[...] += x * (1 + self.excess)
            return
        new, orders = self._pending[self._count : self._count + 1], len(self._ratios)
        new.reshape(-1)[: self._points] = x
        self._count += 1
        if self._count < _PENDING:
            # Each coordinate until the next pass needs one order fewer. The first reads them from that pass.
            kept = min(orders, _PENDING - self._count)
            source = self._all if self._count == 1 else self._low
            _advance(new, self._ratios, min(orders, kept + 1), kept, source, self._low, self._first)
        else:
            kept = min(orders, self._left)
            read = min(orders, kept + _PENDING)
            _advance(self._pending, self._ratios, read, kept, self._all, self._all, self._first)
            self._count = 0
