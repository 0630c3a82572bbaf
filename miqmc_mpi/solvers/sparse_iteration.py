"""Conjugate gradients in lanes on a mesh, preconditioned by SSOR in Eisenstat's form.

Incomplete Cholesky can break down on obtuse elements, and SSOR cannot. The matrix is scaled to the diagonal
omega, with L below it, and CG runs on (I + L)^-1 A (I + L^T)^-1.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..simd.arrays import LANES, Scratch
from ..simd.compiler import inline, kernel
from ..simd.lanes import any_less, fma, fnma, load, splat, sqrt, store, where_less
from .protocol import Solver, unconverged
from .sparse import Pattern

_OMEGA = 1.5  # SSOR's over-relaxation, which must lie between 0 and 2
_scratch = Scratch()


@inline
def _eliminate(starts: Any, columns: Any, lower: Any, row: int, total: Any, vector: Any) -> Any:
    for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
        total = fnma(load(lower, entry), load(vector, columns[entry]), total)
    return total


@kernel(
    "Tuple((int64[::1], uint32[::1])), float64[:, :, ::1], float64[:, :, ::1], float64[:, ::1], "
    "Tuple((float64, int64)), float64[:, ::1]"
)
def _solve(matrix: Any, systems: Any, solutions: Any, work: Any, settings: Any, excess: Any) -> None:
    starts, columns = matrix
    tolerance, most_iterations = settings
    size = len(starts) - 1
    scale, residual, direction = work[:size], work[size : 2 * size], work[2 * size : 3 * size]
    sweep, lower = work[3 * size : 4 * size], work[4 * size :]
    for block in range(len(systems)):
        system, x, norm = systems[block], solutions[block], splat(0.0)
        for row in range(size):
            weight = sqrt(_OMEGA / load(system, row))
            store(scale, row, weight)
            for entry in range(starts[row], starts[row + 1]):
                store(lower, entry, load(system, 2 * size + entry) * weight * load(scale, columns[entry]))
            r = _eliminate(starts, columns, lower, row, load(system, size + row) * weight, residual)
            store(residual, row, r)
            store(direction, row, 0.0)
            store(x, row, 0.0)
            norm = fma(r, r, norm)
        target, beta = norm * tolerance**2, splat(0.0)
        for _ in range(most_iterations):
            if not any_less(target, norm):
                break
            for row in range(size):
                p = fma(beta, load(direction, row), load(residual, row))
                store(direction, row, p)
                store(sweep, row, p)
            curvature = splat(0.0)
            for row in range(size - 1, -1, -1):
                t, p = load(sweep, row), load(direction, row)
                curvature = fma(t, fma(_OMEGA - 2, t, p + p), curvature)
                for slot in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                    store(sweep, columns[slot], fnma(load(lower, slot), t, load(sweep, columns[slot])))
            # A lane that has converged takes steps of length 0, so its bits do not depend on the others.
            alpha, previous, norm = where_less(target, norm, norm / curvature, 0.0), norm, splat(0.0)
            for row in range(size):
                t = load(sweep, row)
                w = _eliminate(starts, columns, lower, row, fma(_OMEGA - 2, t, load(direction, row)), sweep)
                store(sweep, row, w)
                r = fnma(alpha, t + w, load(residual, row))
                store(residual, row, r)
                store(x, row, fma(alpha, t, load(x, row)))
                norm = fma(r, r, norm)
            beta = where_less(target, norm, norm / previous, 0.0)
        store(excess, block, norm - target)
        for row in range(size):
            store(x, row, load(x, row) * load(scale, row))


class SparseIterativeSolver(Solver):
    """Conjugate gradients with SSOR on a mesh. `patience` multiplies the limit of iterations."""

    def __init__(self, pattern: Pattern, tolerance: float, patience: int = 1) -> None:
        self._pattern, self._tolerance = pattern, tolerance
        self.most_iterations = patience * (200 + int(20 * pattern.unknowns ** (1 / pattern.dim)))

    def solve(self, systems: np.ndarray, samples: Sequence[int], solutions: np.ndarray) -> list[int]:
        starts, columns = self._pattern.starts, self._pattern.columns
        work = _scratch.take(4 * self._pattern.unknowns + len(columns), LANES)
        excess = np.empty((len(systems), LANES))
        _solve((starts, columns), systems, solutions, work, (self._tolerance, self.most_iterations), excess)
        return unconverged(excess, samples)
