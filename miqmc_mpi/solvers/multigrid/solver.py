"""The solver that puts the hierarchy, its operators and the cycle together."""

from collections.abc import Sequence

import numpy as np

from ...simd.arrays import LANES
from ..batched import work_space
from ..conjugate_gradient import work_rows
from ..protocol import DIAGONAL, Slab, Solver, unconverged
from . import hierarchy
from .coarsening import coarsen
from .cycle import VECTORS, iterate


class MultigridSolver(Solver):
    """Flexible conjugate gradients with a multigrid cycle, for a whole grid whose axes of one point come last."""

    def __init__(self, slab: Slab, tolerance: float, cycle: hierarchy.Cycle) -> None:
        axes = (0, 2, 1) if slab.grid[2] == 1 else (0, 1, 2)  # the kernels are fastest along the last
        widths = (*slab.widths, 1.0, 1.0, 1.0)
        sides = [slab.grid[axis] for axis in axes]
        self._hierarchy = hierarchy.build_hierarchy(sides, [widths[axis] for axis in axes], cycle.weakest)
        self._steps, self._cycle, self._tolerance = self._hierarchy.steps(cycle.repeats), cycle, tolerance
        self._rows = work_rows(slab.cells, slab.band)
        self.most_iterations, self.iterations = 200, 0

    def solve(self, systems: np.ndarray, samples: Sequence[int], solutions: np.ndarray) -> list[int]:
        solutions[...] = 0
        return self.improve(systems, samples, solutions)

    def improve(self, systems: np.ndarray, samples: Sequence[int], solutions: np.ndarray) -> list[int]:
        """Solve, starting from `solutions`."""
        grids, cycle = self._hierarchy.grids, self._cycle
        doubles = VECTORS * self._rows
        memory = work_space.take(doubles + hierarchy.ARRAYS * self._hierarchy.rows // 2, LANES)
        work = memory[doubles:].view(np.float32).reshape(hierarchy.ARRAYS, -1, LANES)
        vectors, excess = memory[:doubles].reshape(VECTORS, -1, LANES), np.empty((len(systems), 1, LANES))
        with np.errstate(all="ignore"):
            scales = 1 / systems[:, DIAGONAL, :1]  # which keeps any units within the range of singles
        settings = (self._steps, cycle.sweeps, cycle.conjugate, self._tolerance, self.most_iterations)
        for system, scale, x, block_excess in zip(systems, scales, solutions, excess, strict=True):
            coarsen(grids, system, scale, work)
            self.iterations += iterate(grids, settings, system, x, vectors, work, block_excess)
        return unconverged(excess, samples)
