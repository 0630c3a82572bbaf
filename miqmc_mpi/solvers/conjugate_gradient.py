"""Conjugate gradients in lanes, preconditioned by a relaxed modified incomplete Cholesky factor.

The matrix is scaled so that the factor is I - L, with L the scaled couplings. CG then runs on
(I - L)^-1 A (I - L^T)^-1, which by Eisenstat's trick takes two sweeps and no product with A.
"""

from typing import Any

from ..simd.compiler import inline, kernel
from ..simd.lanes import any_less, fma, fnma, load, splat, sqrt, store, where_less
from .protocol import COUPLING, DIAGONAL, RIGHT_SIDE

WORK_ARRAYS = 8
_SLOW, _MIDDLE, _FAST, _REST, _SCALE, _RESIDUAL, _DIRECTION, _SWEEP = range(WORK_ARRAYS)


def work_rows(cells: int, plane: int) -> int:
    """Return the length of each work array, with a plane of zeros at both ends.

    An odd length spreads the arrays over the cache's sets.
    """
    return (cells + 2 * plane) // 64 * 64 + 73


@inline
def _factorise(shape: Any, system: Any, work: Any, relaxation: float) -> Any:
    """Scale the system, set the residual, and return its squared norm."""
    cells, plane, line = system.shape[1], shape[1] * shape[2], shape[2]
    # For now _SLOW, _MIDDLE and _FAST hold what each cell takes from the pivots of its later neighbours.
    taken = splat(0.0)
    for cell in range(cells):
        i = cell + plane
        slow, middle = load(system, (COUPLING, cell)), load(system, (COUPLING + 1, cell))
        fast, diagonal = load(system, (COUPLING + 2, cell)), load(system, (DIAGONAL, cell))
        inverse = 1.0 / (diagonal - load(work, (_SLOW, i - plane)) - load(work, (_MIDDLE, i - line)) - taken)
        lumped = relaxation * (slow + middle + fast)
        store(work, (_SLOW, i), slow * fma(slow, 1 - relaxation, lumped) * inverse)
        store(work, (_MIDDLE, i), middle * fma(middle, 1 - relaxation, lumped) * inverse)
        taken = fast * fma(fast, 1 - relaxation, lumped) * inverse
        store(work, (_SCALE, i), sqrt(inverse))
        store(work, (_REST, i), fma(diagonal, inverse, -2.0))
    norm = residual = fast = splat(0.0)
    for cell in range(cells):
        i = cell + plane
        scale = load(work, (_SCALE, i))
        total = load(system, (RIGHT_SIDE, cell)) * scale
        total = fma(load(work, (_SLOW, i - plane)), load(work, (_RESIDUAL, i - plane)), total)
        total = fma(load(work, (_MIDDLE, i - line)), load(work, (_RESIDUAL, i - line)), total)
        residual = fma(fast, residual, total)
        norm = fma(residual, residual, norm)
        fast = load(system, (COUPLING + 2, cell)) * scale * load(work, (_SCALE, i + 1))
        store(work, (_SLOW, i), load(system, (COUPLING, cell)) * scale * load(work, (_SCALE, i + plane)))
        store(work, (_MIDDLE, i), load(system, (COUPLING + 1, cell)) * scale * load(work, (_SCALE, i + line)))
        store(work, (_FAST, i), fast)
        store(work, (_RESIDUAL, i), residual)
        store(work, (_DIRECTION, i), 0.0)
    return norm


@inline
def _sweep_back(cells: int, plane: int, line: int, work: Any, beta: Any) -> Any:
    """Update the direction p, set t = (I - L^T)^-1 p, and return t^T A t."""
    curvature = t = splat(0.0)
    for i in range(cells + plane - 1, plane - 1, -1):
        p = fma(beta, load(work, (_DIRECTION, i)), load(work, (_RESIDUAL, i)))
        total = fma(load(work, (_SLOW, i)), load(work, (_SWEEP, i + plane)), p)
        total = fma(load(work, (_MIDDLE, i)), load(work, (_SWEEP, i + line)), total)
        t = fma(load(work, (_FAST, i)), t, total)
        curvature = fma(t, fma(load(work, (_REST, i)), t, p + p), curvature)
        store(work, (_DIRECTION, i), p)
        store(work, (_SWEEP, i), t)
    return curvature


@inline
def _sweep_forward(cells: int, plane: int, line: int, work: Any, x: Any, alpha: Any) -> Any:
    """Take the step, and return the residual's squared norm."""
    norm = w = splat(0.0)
    for i in range(plane, cells + plane):
        t = load(work, (_SWEEP, i))
        total = fma(load(work, (_REST, i)), t, load(work, (_DIRECTION, i)))
        total = fma(load(work, (_SLOW, i - plane)), load(work, (_SWEEP, i - plane)), total)
        total = fma(load(work, (_MIDDLE, i - line)), load(work, (_SWEEP, i - line)), total)
        w = fma(load(work, (_FAST, i - 1)), w, total)
        residual = fnma(alpha, t + w, load(work, (_RESIDUAL, i)))
        norm = fma(residual, residual, norm)
        store(work, (_SWEEP, i), w)
        store(work, (_RESIDUAL, i), residual)
        store(x, i - plane, fma(alpha, t, load(x, i - plane)))
    return norm


@kernel(
    "UniTuple(int64, 3), float64[:, :, :, ::1], float64[:, :, ::1], float64[:, :, ::1], "
    "Tuple((float64, float64, int64)), float64[:, ::1]"
)
def solve_iteratively(shape: Any, systems: Any, solutions: Any, work: Any, settings: Any, excess: Any) -> int:
    """Solve all blocks, and return the sum of their iterations.

    In the `settings`, the relaxation is the share of the dropped fill that is moved to the diagonal. The tolerance is
    on the preconditioned residual, relative to the first one. A lane has converged if its `excess` is at most 0.
    """
    relaxation, tolerance, most_iterations = settings
    cells, plane, line = systems.shape[2], shape[1] * shape[2], shape[2]
    for array in range(WORK_ARRAYS):
        for i in range(plane):
            store(work, (array, i), 0.0)
            store(work, (array, plane + cells + i), 0.0)
    iterations = 0
    for block in range(len(systems)):
        x = solutions[block]
        for cell in range(cells):
            store(x, cell, 0.0)
        norm = _factorise(shape, systems[block], work, relaxation)
        target, beta = norm * tolerance**2, splat(0.0)
        for _ in range(most_iterations):
            if not any_less(target, norm):
                break
            # A lane that has converged takes steps of length 0, so its bits do not depend on the others.
            alpha = where_less(target, norm, norm / _sweep_back(cells, plane, line, work, beta), 0.0)
            previous, norm = norm, _sweep_forward(cells, plane, line, work, x, alpha)
            beta = where_less(target, norm, norm / previous, 0.0)
            iterations += 1
        store(excess, block, norm - target)
        for cell in range(cells):
            store(x, cell, load(x, cell) * load(work, (_SCALE, cell + plane)))
    return iterations
