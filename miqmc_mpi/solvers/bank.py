"""The solvers of one rank, with sturdier ones to fall back on."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..simd.arrays import LANES
from . import petsc
from .batched import BandedSolver, IterativeSolver, release_work_space
from .choice import SolverSettings, choose, memory_needed
from .protocol import Slab, Solver

_KEPT_CELLS, _KEPT_SOLVERS = 2**18, 16  # idle PETSc solvers hold on to their multigrid hierarchies
_MOST_FACTORED = 2**28  # cells times band, for PETSc's sparse factorisation


class ConvergenceError(ArithmeticError):
    pass


class SolverBank:
    def __init__(self, settings: SolverSettings) -> None:
        self.settings = settings
        self.retries = 0  # solves that the first solver did not converge on
        self._recent: dict[Slab, Solver] = {}

    def solve(self, slab: Slab, systems: np.ndarray, samples: int, solutions: np.ndarray, comm: Any) -> None:
        """Solve the first `samples` systems. Call `destroy` before `comm` changes."""
        failed = self._first_choice(slab, comm).solve(systems, range(samples), solutions)
        if not failed:
            return
        if slab.owned.start == 0 < slab.owned.stop:  # a team counts them once
            self.retries += len(failed)
        retried = np.zeros_like(solutions)
        for solver in self._fallbacks(slab, comm):
            blocks, lanes = np.divmod(failed, LANES)
            try:
                failed = solver.solve(systems, failed, retried)
            finally:
                solver.destroy()
            solutions[blocks, :, lanes] = retried[blocks, :, lanes]
            if not failed:
                return
        raise ConvergenceError(
            "no solver converged" if np.isfinite(systems).all() else "the coefficient overflows"
        )

    def destroy(self) -> None:
        while self._recent:
            self._recent.popitem()[1].destroy()

    def _first_choice(self, slab: Slab, comm: Any) -> Solver:
        solver = self._recent.pop(slab, None) or self._create(slab, comm)
        # Whole grids are counted, so that the ranks of a team destroy their solvers together.
        while (
            len(self._recent) >= _KEPT_SOLVERS or sum(math.prod(s.grid) for s in self._recent) > _KEPT_CELLS
        ):
            self._recent.pop(next(iter(self._recent))).destroy()
        self._recent[slab] = solver
        return solver

    def _create(self, slab: Slab, comm: Any) -> Solver:
        method = choose(self.settings, slab.grid)
        if method == "petsc" or comm is not None:
            if math.prod(slab.grid) > _KEPT_CELLS:  # its estimate of memory leaves no room for the lanes
                release_work_space()
            petsc.start(self.settings.petsc_options)
            options = petsc.multigrid_options(self.settings.tolerance)
            return petsc.PetscSolver(slab, options | dict(self.settings.petsc_options), comm)
        return BandedSolver(slab) if method == "banded" else IterativeSolver(slab, self.settings.tolerance)

    def _fallbacks(self, slab: Slab, comm: Any) -> Iterator[Solver]:
        settings, grid = self.settings, slab.grid
        if settings.has_petsc and settings.kind != "batched":
            yield petsc.PetscSolver(slab, petsc.multigrid_options(settings.tolerance), comm)
            direct = comm is None and math.prod(grid) * grid[1] * grid[2] <= _MOST_FACTORED
            yield petsc.PetscSolver(slab, petsc.sturdy_options(settings.tolerance, direct), comm)
        elif memory_needed("banded", grid) <= min(settings.memory, 2**30):
            yield BandedSolver(slab)
        else:
            patient = IterativeSolver(slab, settings.tolerance)
            patient.most_iterations *= 50
            yield patient
