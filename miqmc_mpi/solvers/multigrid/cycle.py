"""The mu-cycle with red-black Gauss-Seidel, and the flexible conjugate gradients around it.

The cycle works in single precision on a scaled residual, and the iteration in double precision. Each half sweep
follows one plane behind the one before, so that a visit to a grid reads it from memory once.
"""

from typing import Any

import numpy as np

from ...simd.compiler import inline, kernel
from ...simd.lanes import any_less, fma, fnma, load, single, splat, sqrt, store, where_less
from ..protocol import COUPLING, DIAGONAL, RIGHT_SIDE
from . import hierarchy
from .hierarchy import ALONG, CHILD, CHILDREN, FIRST, INVERSE, LINK, PARENTS, RIGHT, SHARE, SIDE, UNKNOWN

VECTORS = 3
_RESIDUAL, _DIRECTION, _PRODUCT = range(VECTORS)
_RED, _BLACK = 0, 1


@inline
def _pull(work: Any, n: int, plane: int, line: int, flat: bool) -> Any:
    """Return the right side at the point n, plus its links times its neighbours' values."""
    total = fma(load(work, (LINK, n - plane)), load(work, (UNKNOWN, n - plane)), load(work, (RIGHT, n)))
    other = load(work, (LINK, n)) * load(work, (UNKNOWN, n + plane))
    total = fma(load(work, (LINK + 2, n - 1)), load(work, (UNKNOWN, n - 1)), total)
    other = fma(load(work, (LINK + 2, n)), load(work, (UNKNOWN, n + 1)), other)
    if not flat:
        total = fma(load(work, (LINK + 1, n - line)), load(work, (UNKNOWN, n - line)), total)
        other = fma(load(work, (LINK + 1, n)), load(work, (UNKNOWN, n + line)), other)
    return total + other


@inline
def _relax(work: Any, first: int, lines: int, line: int, flat: bool, i: int, colour: int) -> None:
    """Do a Gauss-Seidel step at the points of one colour in the plane i."""
    for j in range(lines):
        start = first + (i * lines + j) * line
        for n in range(start + ((i + j + colour) & 1), start + line, 2):
            store(work, (UNKNOWN, n), _pull(work, n, lines * line, line, flat) * load(work, (INVERSE, n)))


@inline
def _place_in(child: Any, axis: int, i: int, j: int, k: int) -> tuple[int, int, int, bool]:
    """Return the child's point at or after (i, j, k), its stride along the axis and along k, and if it is at it."""
    plane, line = child[SIDE + 1] * child[SIDE + 2], child[SIDE + 2]
    if axis == 0:
        return child[FIRST] + (i >> 1) * plane + j * line + k, plane, 2, bool(i & 1)
    if axis == 1:
        return child[FIRST] + i * plane + (j >> 1) * line + k, line, 2, bool(j & 1)
    return child[FIRST] + i * plane + j * line + (k >> 1), 1, 1, bool(k & 1)


@inline
def _restrict(work: Any, grids: Any, grid: Any, flat: bool, i: int, residuals: Any) -> None:
    """Add the residual in the plane i to the right sides of a grid's children.

    After a black sweep only red points have a residual. A child takes the mean over its parents.
    """
    lines, line = grid[SIDE + 1], grid[SIDE + 2]
    for j in range(lines):
        k = (i + j) & 1
        start, count = grid[FIRST] + (i * lines + j) * line + k, (line - k + 1) >> 1
        for t in range(count):
            n = start + 2 * t
            diagonal_term = load(work, (UNKNOWN, n)) / load(work, (INVERSE, n))
            store(residuals, t, _pull(work, n, lines * line, line, flat) - diagonal_term)
        for axis in range(3):
            if grid[CHILD + axis] >= 0:
                child, step = grids[grid[CHILD + axis]], (lines * line, line, 1)[axis]
                c, stride, pace, kept = _place_in(child, axis, i, j, k)
                part = single(1.0 / child[PARENTS])
                for t in range(count):
                    n, at, r = start + 2 * t, c + pace * t, load(residuals, t) * part
                    if not kept:
                        r = r * load(work, (ALONG + axis, n))
                        below = fma(load(work, (LINK + axis, n - step)), r, load(work, (RIGHT, at - stride)))
                        store(work, (RIGHT, at - stride), below)
                        r = r * load(work, (LINK + axis, n))
                    store(work, (RIGHT, at), load(work, (RIGHT, at)) + r)


@inline
def _correct(work: Any, grids: Any, grid: Any, i: int, colour: int) -> None:
    """Add the children's interpolated solutions to the points of one colour in the plane i."""
    lines, line, weighted = grid[SIDE + 1], grid[SIDE + 2], grid[CHILDREN] > 1
    for axis in range(3):
        if grid[CHILD + axis] >= 0:
            child, step = grids[grid[CHILD + axis]], (lines * line, line, 1)[axis]
            for j in range(lines):
                k, start = (i + j + colour) & 1, grid[FIRST] + (i * lines + j) * line
                at, stride, pace, kept = _place_in(child, axis, i, j, k)
                for n in range(start + k, start + line, 2):
                    value = load(work, (UNKNOWN, at))
                    if not kept:
                        below = load(work, (LINK + axis, n - step)) * load(work, (UNKNOWN, at - stride))
                        value = fma(load(work, (LINK + axis, n)), value, below)
                        value = value * load(work, (ALONG + axis, n))
                    if weighted:
                        value = value * load(work, (SHARE + axis, n))
                    store(work, (UNKNOWN, n), load(work, (UNKNOWN, n)) + value)
                    at += pace


@inline
def _cycle(grids: Any, steps: Any, sweeps: int, work: Any, residuals: Any) -> None:
    flat = grids[0, SIDE + 1] == 1
    for number in range(len(steps)):
        step, grid = steps[number, 0], grids[steps[number, 1]]
        first, planes, lines, line = grid[FIRST], grid[SIDE], grid[SIDE + 1], grid[SIDE + 2]
        if step == hierarchy.CLEAR:
            for n in range(first, first + planes * lines * line):
                store(work, (RIGHT, n), 0.0)
            continue
        for lead in range(planes + 2 * sweeps):
            for stage in range(max(0, lead - planes + 1), min(lead, 2 * sweeps) + 1):
                i = lead - stage
                if step == hierarchy.UP and stage == 0:  # the next half sweep overwrites the other colour
                    _correct(work, grids, grid, i, _RED)
                elif step == hierarchy.DOWN_FROM_ZERO and stage == 0:
                    for n in range(first + i * lines * line, first + (i + 1) * lines * line):
                        store(work, (UNKNOWN, n), load(work, (RIGHT, n)) * load(work, (INVERSE, n)))
                elif step == hierarchy.UP or stage < 2 * sweeps:
                    _relax(work, first, lines, line, flat, i, stage & 1)
                else:
                    _restrict(work, grids, grid, flat, i, residuals)


@inline
def _product(system: Any, vectors: Any, cell: int, plane: int, line: int, flat: bool) -> Any:
    """Return a row of the matrix times the search direction, which has a plane of zeros at both ends."""
    n, last = cell + plane, COUPLING + 2 - flat
    total = load(system, (DIAGONAL, cell)) * load(vectors, (_DIRECTION, n))
    other = load(system, (COUPLING, cell)) * load(vectors, (_DIRECTION, n + plane))
    # Before its start, a row of couplings runs into the row above, whose values meet zeros of the direction.
    total = fnma(load(system, (COUPLING, cell - plane)), load(vectors, (_DIRECTION, n - plane)), total)
    other = fma(load(system, (last, cell)), load(vectors, (_DIRECTION, n + 1)), other)
    total = fnma(load(system, (last, cell - 1)), load(vectors, (_DIRECTION, n - 1)), total)
    if not flat:
        other = fma(load(system, (COUPLING + 1, cell)), load(vectors, (_DIRECTION, n + line)), other)
        total = fnma(load(system, (COUPLING + 1, cell - line)), load(vectors, (_DIRECTION, n - line)), total)
    return total - other


@inline
def _begin(system: Any, x: Any, vectors: Any, plane: int, line: int, flat: bool) -> tuple[Any, Any]:
    """Set the residual. Return the energy of the first guess, and the residual's squared norm."""
    cells, energy, norm = len(x), splat(0.0), splat(0.0)
    for n in range(cells + 2 * plane):
        store(vectors, (_DIRECTION, n), load(x, n - plane) if plane <= n < cells + plane else splat(0.0))
    for cell in range(cells):
        right_side = load(system, (RIGHT_SIDE, cell))
        residual = right_side - _product(system, vectors, cell, plane, line, flat)
        energy, norm = fma(load(x, cell), right_side + residual, energy), fma(residual, residual, norm)
        store(vectors, (_RESIDUAL, cell), residual)
        store(vectors, (_PRODUCT, cell), 0.0)
    return energy, norm


@kernel(
    "int64[:, ::1], Tuple((int64[:, ::1], int64, boolean, float64, int64)), float64[:, :, ::1], float64[:, ::1], "
    "float64[:, :, ::1], float32[:, :, ::1], float64[:, ::1]"
)
def iterate(grids: Any, settings: Any, system: Any, x: Any, vectors: Any, work: Any, excess: Any) -> int:
    """Improve the guess `x` for one block, and return the iterations. A lane with an `excess` has not converged.

    The tolerance is on the error in the energy norm, relative to the solution. The energy that a step gains is
    the squared error before it, nearly, and the next gain is predicted from the last two.
    """
    steps, sweeps, conjugate, tolerance, most_iterations = settings
    first, line, flat = grids[0, FIRST], grids[0, SIDE + 2], grids[0, SIDE + 1] == 1
    cells, plane, residuals = len(x), grids[0, SIDE + 1] * line, np.empty((line, x.shape[1]), np.float32)
    energy, norm = _begin(system, x, vectors, plane, line, flat)
    left, curvature, gain = norm, splat(1.0), splat(0.0)
    scale = where_less(0.0, norm, 1.0 / sqrt(norm), 0.0)
    for cell in range(cells):
        store(work, (RIGHT, first + cell), load(vectors, (_RESIDUAL, cell)) * scale)
    iterations = 0
    while iterations < most_iterations and any_less(0.0, left):
        _cycle(grids, steps, sweeps, work, residuals)
        overlap = slope = splat(0.0)
        for cell in range(cells if conjugate and iterations else 0):
            overlap = fma(load(work, (UNKNOWN, first + cell)), load(vectors, (_PRODUCT, cell)), overlap)
        beta, curvature = where_less(0.0, left, overlap / curvature, 0.0), splat(0.0)
        for cell in range(-plane, cells):
            if cell + plane < cells:
                n = cell + 2 * plane
                z = load(work, (UNKNOWN, first + cell + plane))
                store(vectors, (_DIRECTION, n), fnma(beta, load(vectors, (_DIRECTION, n)), z))
            if cell >= 0:
                p = load(vectors, (_DIRECTION, cell + plane))
                product = _product(system, vectors, cell, plane, line, flat)
                curvature, slope = fma(p, product, curvature), fma(p, load(vectors, (_RESIDUAL, cell)), slope)
                store(vectors, (_PRODUCT, cell), product)
        # A lane that has converged takes steps of length 0, so its bits do not depend on the others.
        alpha = where_less(0.0, left, slope / curvature, 0.0)
        scale, norm = where_less(0.0, norm, 1.0 / sqrt(norm), 0.0), splat(0.0)
        for cell in range(cells):
            residual = fnma(alpha, load(vectors, (_PRODUCT, cell)), load(vectors, (_RESIDUAL, cell)))
            norm = fma(residual, residual, norm)
            store(x, cell, fma(alpha, load(vectors, (_DIRECTION, cell + plane)), load(x, cell)))
            store(vectors, (_RESIDUAL, cell), residual)
            store(work, (RIGHT, first + cell), residual * scale)
        before, gain = gain, alpha * slope
        energy = energy + gain
        coming = where_less(gain * 2.0, before, gain * gain / (before - gain), gain)
        left = where_less(0.0, left, where_less(norm, 1e-300, 0.0, coming - energy * tolerance**2), left)
        iterations += 1
    store(excess, 0, left)
    return iterations
