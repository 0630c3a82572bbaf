"""The batched solvers, which solve one sample in each SIMD lane."""

import math
from collections.abc import Sequence

import numpy as np

from ..simd.arrays import LANES, Scratch
from . import banded, conjugate_gradient
from .protocol import Slab, unconverged

work_space = Scratch()


class BandedSolver:
    def __init__(self, slab: Slab) -> None:
        self._shape = slab.shape
        self._rows = banded.work_rows(slab.cells, slab.shape[1] * slab.shape[2])

    def solve(self, systems: np.ndarray, samples: Sequence[int], solutions: np.ndarray) -> list[int]:
        banded.solve_banded(self._shape, systems, solutions, work_space.take(self._rows, LANES))
        return []

    def destroy(self) -> None:
        pass


class IterativeSolver:
    def __init__(self, slab: Slab, tolerance: float) -> None:
        self._shape, self._tolerance = slab.shape, tolerance
        self._rows = conjugate_gradient.work_rows(slab.cells, slab.shape[1] * slab.shape[2])
        width = sorted(slab.shape)[1]
        self._relaxation = 1 - 0.7 / width
        self.most_iterations = 200 + int(60 * math.sqrt(width))  # ten times what a variance of 1 needs
        self.iterations = 0

    def solve(self, systems: np.ndarray, samples: Sequence[int], solutions: np.ndarray) -> list[int]:
        work = work_space.take(conjugate_gradient.WORK_ARRAYS, self._rows, LANES)
        excess = np.empty((len(systems), LANES))
        self.iterations += conjugate_gradient.solve_iteratively(
            self._shape,
            systems,
            solutions,
            work,
            self._relaxation,
            self._tolerance,
            self.most_iterations,
            excess,
        )
        return unconverged(excess, samples)

    def destroy(self) -> None:
        pass
