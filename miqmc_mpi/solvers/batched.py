"""The banded and the iterative solver for a tensor grid. Both are batched: each SIMD lane solves one sample."""

import math
from collections.abc import Sequence

import numpy as np

from ..simd.arrays import LANES, Scratch
from . import banded
from .conjugate_gradient import WORK_ARRAYS, solve_iteratively, work_rows
from .protocol import Slab, Solver, unconverged

work_space = Scratch()
_UNRELAXED = 0.7  # over a grid's width, the share of the dropped fill that is not moved to the diagonal


class BandedSolver(Solver):
    """A direct solver, by the banded factorisation LDL^T."""

    def __init__(self, slab: Slab) -> None:
        self._shape = slab.shape
        self._rows = banded.work_rows(slab.cells, slab.band)

    def solve(self, systems: np.ndarray, samples: Sequence[int], solutions: np.ndarray) -> list[int]:
        banded.solve_banded(self._shape, systems, solutions, work_space.take(self._rows, LANES))
        return []


class IterativeSolver(Solver):
    """Conjugate gradients with an incomplete Cholesky factor. `patience` multiplies the limit of iterations.

    The usual limit is ten times what a field of variance 1 needs.
    """

    def __init__(self, slab: Slab, tolerance: float, patience: int = 1) -> None:
        self._shape, self._tolerance = slab.shape, tolerance
        self._rows = work_rows(slab.cells, slab.band)
        width = sorted(slab.shape)[1]
        self._relaxation = 1 - _UNRELAXED / width
        self.most_iterations = patience * (200 + int(60 * math.sqrt(width)))
        self.iterations = 0

    def solve(self, systems: np.ndarray, samples: Sequence[int], solutions: np.ndarray) -> list[int]:
        work = work_space.take(WORK_ARRAYS, self._rows, LANES)
        excess = np.empty((len(systems), LANES))
        settings = self._relaxation, self._tolerance, self.most_iterations
        self.iterations += solve_iteratively(self._shape, systems, solutions, work, settings, excess)
        return unconverged(excess, samples)
