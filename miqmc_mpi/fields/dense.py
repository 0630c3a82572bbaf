"""A sum of modes at scattered points, from a table of their values.

BLAS would be as fast, but its last bits depend on where in a batch a sample stands.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..simd.arrays import LANES, Scratch, to_lanes
from ..simd.compiler import kernel
from ..simd.elementary import log
from ..simd.lanes import fma, load, splat, store

_VALUES_AT_ONCE = 2**21  # while the table is filled
_scratch = Scratch()


@kernel(
    "float64[:, :, ::1], float64[::1], boolean, float64[:, :, ::1], int64, float64[:, :, ::1], float64[:, ::1]"
)
def _evaluate(
    table: Any, offsets: Any, logarithm: bool, inputs: Any, first_block: int, out: Any, work: Any
) -> None:
    """`table` is (groups of eight points, terms, 8), so that eight sums stay in registers."""
    terms = table.shape[1]
    for block in range(len(out)):
        for term in range(terms):
            store(work, term, load(inputs, (term, first_block + block)))
        for group in range(len(table)):
            modes = table[group]
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0.0)
            for term in range(terms):
                y = load(work, term)
                s0, s1 = fma(y, modes[term, 0], s0), fma(y, modes[term, 1], s1)
                s2, s3 = fma(y, modes[term, 2], s2), fma(y, modes[term, 3], s3)
                s4, s5 = fma(y, modes[term, 4], s4), fma(y, modes[term, 5], s5)
                s6, s7 = fma(y, modes[term, 6], s6), fma(y, modes[term, 7], s7)
            sums = (s0, s1, s2, s3, s4, s5, s6, s7)
            for point in range(8 * group, min(8 * group + 8, len(offsets))):
                total = sums[point - 8 * group] + offsets[point]
                store(out, (block, point), log(total) if logarithm else total)


class DenseSum:
    """A GridField for offsets + inputs @ modes, or its logarithm. `parts` gives those two for some points."""

    def __init__(
        self, parts: Callable[[slice], tuple[np.ndarray, np.ndarray]], count: int, terms: int, logarithm: bool
    ) -> None:
        step, self._logarithm = 8 * max(16, _VALUES_AT_ONCE // terms // 8), logarithm
        self._table, self._offsets = np.empty((-(-count // 8), terms, 8)), np.empty(count)
        for first in range(0, count, step):
            self._offsets[first : first + step], modes = parts(slice(first, first + step))
            modes = np.pad(modes, ((0, 0), (0, -modes.shape[1] % 8))).reshape(terms, -1, 8)
            self._table[first // 8 : (first + step) // 8] = modes.transpose(1, 0, 2)

    def __call__(self, inputs: np.ndarray, first_block: int, out: np.ndarray) -> None:
        work = _scratch.take(self._table.shape[1], LANES)
        _evaluate(self._table, self._offsets, self._logarithm, to_lanes(inputs), first_block, out, work)
