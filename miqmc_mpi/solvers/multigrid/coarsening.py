"""The operators of the coarse grids, in single precision.

Links along the halved axis combine in series, and those across it in parallel, in the shares in which a point
that is dropped is interpolated. So each grid keeps the fine grid's stencil, and its effective conductivity too,
which taking k at the coarse points would lose where k is rough.
"""

from typing import Any

import numpy as np

from ...simd.compiler import inline, kernel
from ...simd.lanes import fma, load, single, splat, store, where_less
from ..protocol import COUPLING, DIAGONAL
from .hierarchy import ALONG, CHILD, CHILDREN, FIRST, INVERSE, LINK, MAKER, SHARE, SIDE, UNKNOWN, WALL


@inline
def _from_system(grid: Any, system: Any, scale: Any, work: Any) -> None:
    """Set the links and the walls of the finest grid from its system.

    What the diagonal has beyond the links belongs to the walls that a point touches.
    """
    sides, flat = (grid[SIDE], grid[SIDE + 1], grid[SIDE + 2]), grid[SIDE + 1] == 1
    strides, cell = (sides[1] * sides[2], sides[2], 1), 0
    for i in range(sides[0]):
        for j in range(sides[1]):
            for k in range(sides[2]):
                n, position = grid[FIRST] + cell, (i, j, k)
                diagonal = load(system, (DIAGONAL, cell))
                excess, touching = diagonal, single(0.0)
                for axis in range(0, 3, 1 + flat):
                    row = COUPLING + (axis // 2 if flat else axis)
                    both = load(system, (row, cell))
                    store(work, (LINK + axis, n), both * scale)
                    if position[axis] > 0:
                        both = both + load(system, (row, cell - strides[axis]))
                    excess = excess - both
                    at_end = position[axis] == 0 or position[axis] == sides[axis] - 1
                    weight = single(fma(diagonal, 1e-6, both if at_end else splat(0.0)) * scale)
                    store(work, (WALL + axis, n), weight)
                    touching = touching + weight
                wall = single(where_less(diagonal * 1e-12, excess, excess * scale, 0.0)) / touching
                for axis in range(0, 3, 1 + flat):
                    store(work, (WALL + axis, n), load(work, (WALL + axis, n)) * wall)
                cell += 1


@inline
def _along(work: Any, axis: int, n: int, stride: int) -> Any:
    """Return the sum of a point's two links and its wall along an axis."""
    return load(work, (LINK + axis, n - stride)) + load(work, (LINK + axis, n)) + load(work, (WALL + axis, n))


@inline
def _halve(grid: Any, child: Any, axis: int, flat: bool, work: Any) -> None:
    """Set the links and the walls of the child that halves an axis of a grid."""
    strides = (grid[SIDE + 1] * grid[SIDE + 2], grid[SIDE + 2], 1)
    step, c = strides[axis], child[FIRST]
    for i in range(child[SIDE]):
        for j in range(child[SIDE + 1]):
            for k in range(child[SIDE + 2]):
                position = (i, j, k)
                n = grid[FIRST] + i * strides[0] + j * strides[1] + k + (position[axis] + 1) * step
                before, after = n - step, n + step if 2 * position[axis] + 2 < grid[SIDE + axis] else n
                lower = load(work, (LINK + axis, before)) / _along(work, axis, before, step)
                upper = load(work, (LINK + axis, n)) / _along(work, axis, after, step)
                for other in range(0, 3, 1 + flat):
                    wall = fma(lower, load(work, (WALL + other, before)), load(work, (WALL + other, n)))
                    store(work, (WALL + other, c), fma(upper, load(work, (WALL + other, after)), wall))
                    link = upper * load(work, (LINK + other, after))
                    if other != axis:
                        link = link + load(work, (LINK + other, n))
                        link = fma(lower, load(work, (LINK + other, before)), link)
                    store(work, (LINK + other, c), link)
                c += 1


@inline
def _finish(grid: Any, flat: bool, work: Any) -> None:
    """Set the arrays that a cycle needs of a grid: INVERSE, ALONG and SHARE."""
    strides = (grid[SIDE + 1] * grid[SIDE + 2], grid[SIDE + 2], 1)
    for n in range(grid[FIRST], grid[FIRST] + grid[SIDE] * strides[0]):
        slow, fast = _along(work, 0, n, strides[0]), _along(work, 2, n, 1)
        sums = (slow, single(0.0) if flat else _along(work, 1, n, strides[1]), fast)
        inverse, squares = 1.0 / (slow + sums[1] + fast), single(0.0)
        store(work, (INVERSE, n), inverse)
        for axis in range(3):
            if grid[CHILD + axis] >= 0:
                store(work, (ALONG + axis, n), 1.0 / sums[axis])
                squares = fma(sums[axis] * inverse, sums[axis] * inverse, squares)
        # The weights of Naik and Van Rosendale: the squares of the operator's responses to the shortest waves
        for axis in range(3 if grid[CHILDREN] > 1 else 0):
            if grid[CHILD + axis] >= 0:
                store(work, (SHARE + axis, n), sums[axis] * inverse * sums[axis] * inverse / squares)


@kernel("int64[:, ::1], float64[:, :, ::1], float64[:, ::1], float32[:, :, ::1]")
def coarsen(grids: Any, system: Any, scale: np.ndarray, work: Any) -> None:
    """Set up all grids for `scale[0]` times one block's system. A 2-D system has no middle axis here."""
    flat = grids[0, SIDE + 1] == 1
    for grid in grids:
        plane = grid[SIDE + 1] * grid[SIDE + 2]
        for n in range(grid[FIRST] - plane, grid[FIRST]):
            for axis in range(0, 3, 1 + flat):
                store(work, (LINK + axis, n), 0.0)
            store(work, (UNKNOWN, n), 0.0)
            store(work, (UNKNOWN, n + (grid[SIDE] + 1) * plane), 0.0)
    _from_system(grids[0], system, load(scale, 0), work)
    for number in range(len(grids)):
        grid = grids[number]
        for axis in range(3):
            if grid[CHILD + axis] >= 0 and grids[grid[CHILD + axis], MAKER] == number:
                _halve(grid, grids[grid[CHILD + axis]], axis, flat, work)
        _finish(grid, flat, work)
