"""The banded factorisation LDL^T in lanes. It is exact, and the fastest solver on grids with a small cross-section."""

from typing import Any

import numpy as np

from ..simd.compiler import kernel
from ..simd.lanes import fnma, load, splat, store
from .protocol import COUPLING, DIAGONAL, RIGHT_SIDE


def work_rows(cells: int, band: int) -> int:
    """Return the rows of work space that `solve_banded` needs, for the factor, the pivots and one scaled row."""
    return (cells + band + 4) * (band + 4) + cells + band


@kernel("UniTuple(int64, 3), float64[:, :, :, ::1], float64[:, :, ::1], float64[:, ::1]")
def solve_banded(shape: Any, systems: np.ndarray, solutions: np.ndarray, work: np.ndarray) -> None:
    """Factor each block's system column by column, substituting forward on the way, and then substitute back."""
    cells, band = systems.shape[2], shape[1] * shape[2]
    strides = (band, shape[2], 1)
    # Entry (i, j) of L stands at i * pitch + j + width - 1, so that a row has three zeros in front of its band
    # and four rows can be eliminated together.
    width = band + 4
    pitch = width - 1
    end = (cells + band + 4) * width
    factor, pivots, scaled = work[:end], work[end : end + cells], work[end + cells :]
    for block in range(len(systems)):
        system, x = systems[block], solutions[block]
        for slot in range(width * width):
            store(factor, slot, 0.0)
        for j in range(cells):
            for slot in range((j + width) * width, (j + width + 1) * width):
                store(factor, slot, 0.0)
            for axis in range(3):
                if shape[axis] > 1:
                    at = (j + strides[axis]) * pitch + j + pitch
                    store(factor, at, load(factor, at) - load(system, (COUPLING + axis, j)))
            first = max(0, j - band)
            pivot, forward = load(system, (DIAGONAL, j)), load(system, (RIGHT_SIDE, j))
            for k in range(first, j):
                entry = load(factor, j * pitch + k + pitch)
                product = entry * load(pivots, k)
                store(scaled, k - first, product)
                pivot = fnma(entry, product, pivot)
                forward = fnma(product, load(x, k), forward)
            inverse = 1.0 / pivot
            store(pivots, j, pivot)
            store(x, j, forward * inverse)
            for i in range(j + 1, min(cells, j + band + 1), 4):
                row = i * pitch + pitch
                sum0, sum1 = load(factor, row + j), load(factor, row + pitch + j)
                sum2, sum3 = load(factor, row + 2 * pitch + j), load(factor, row + 3 * pitch + j)
                for k in range(max(0, i - band), j):
                    product = load(scaled, k - first)
                    sum0 = fnma(load(factor, row + k), product, sum0)
                    sum1 = fnma(load(factor, row + pitch + k), product, sum1)
                    sum2 = fnma(load(factor, row + 2 * pitch + k), product, sum2)
                    sum3 = fnma(load(factor, row + 3 * pitch + k), product, sum3)
                store(factor, row + j, sum0 * inverse)
                store(factor, row + pitch + j, sum1 * inverse)
                store(factor, row + 2 * pitch + j, sum2 * inverse)
                store(factor, row + 3 * pitch + j, sum3 * inverse)
        for j in range(cells - 1, -1, -1):
            total = splat(0.0)
            for i in range(min(cells - 1, j + band), j, -1):
                total = fnma(load(factor, i * pitch + j + pitch), load(x, i), total)
            store(x, j, load(x, j) + total)
