"""The solvers of one rank, which are kept from chunk to chunk, and the sturdier ones to fall back on."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..simd.arrays import LANES
from . import petsc
from .batched import BandedSolver, IterativeSolver, work_space
from .choice import SolverSettings, choose, memory_needed
from .protocol import STURDY_PATIENCE, Slab, Solver, Structure

if TYPE_CHECKING:  # it imports scipy.sparse, which a box does not need
    from .sparse import Pattern

_KEPT_CELLS, _KEPT_SOLVERS = 2**18, 16  # idle PETSc solvers hold on to their multigrid hierarchies
_MOST_FACTORED = 2**28  # cells times band, for PETSc's sparse factorisation
_MOST_BANDED_BYTES = 2**30  # for a banded factor as the last resort


class ConvergenceError(ArithmeticError):
    """No solver could solve a sample's system."""


class SolverCache:
    """Solves batches of systems with the solver that suits their structure, and retries those on which it fails.

    It keeps the solvers of the structures that it has used last.

    For `graded` grids, whose cells differ widely in shape, it takes CG with an incomplete factor in place of the
    batched multigrid. That multigrid coarsens along one axis at a time, the same everywhere. It stalls where cells are
    thin along one axis in some places and along another elsewhere.
    """

    def __init__(self, settings: SolverSettings, graded: bool = False) -> None:
        self.settings = settings
        self._uses_multigrid = settings.forces_multigrid or not graded
        self.retries = 0  # solves that the first solver did not converge on
        self._recent: dict[Structure, Solver] = {}

    def solve(
        self,
        structure: "Slab | Pattern",
        systems: np.ndarray,
        samples: int,
        solutions: np.ndarray,
        comm: Any,
        guessed: bool = False,
    ) -> None:
        """Solve the first `samples` systems of a batch into `solutions`, whose shapes are as in `Solver.solve`.

        Parameters
        ----------
        comm : MPI communicator or None
            That of the team which shares the systems. Call `destroy` before it changes.
        guessed : bool
            Whether `solutions` holds a first guess.

        Raises
        ------
        ConvergenceError
            If the fallbacks fail too.
        """
        first = self._first_choice(structure, comm)
        solve = first.improve if guessed else first.solve
        failed = solve(systems, range(samples), solutions)
        if not failed:
            return
        if structure.owned.start == 0 < structure.owned.stop:  # a team counts them once
            self.retries += len(failed)
        retried = np.zeros_like(solutions)
        for solver in self._fallbacks(structure, comm):
            blocks, lanes = np.divmod(failed, LANES)
            try:
                failed = solver.solve(systems, failed, retried)
            finally:
                solver.destroy()
            solutions[blocks, :, lanes] = retried[blocks, :, lanes]
            if not failed:
                return
        finite = np.isfinite(systems).all()
        raise ConvergenceError("no solver converged" if finite else "the coefficient overflows")

    def destroy(self) -> None:
        while self._recent:
            self._recent.popitem()[1].destroy()

    def _first_choice(self, structure: "Slab | Pattern", comm: Any) -> Solver:
        solver = self._recent.pop(structure, None) or self._create(structure, comm)
        # Whole grids are counted, so that the ranks of a team destroy their solvers together.
        while len(self._recent) >= _KEPT_SOLVERS or sum(s.unknowns for s in self._recent) > _KEPT_CELLS:
            self._recent.pop(next(iter(self._recent))).destroy()
        self._recent[structure] = solver
        return solver

    def _create(self, structure: "Slab | Pattern", comm: Any) -> Solver:
        if comm is None and (solver := self._batched(structure, sturdy=False)):
            return solver
        if structure.unknowns > _KEPT_CELLS:  # PETSc's memory estimate leaves no room for the lanes
            work_space.release()
        petsc.start(self.settings.petsc_options)
        options = petsc.multigrid_options(self.settings.tolerance)
        return petsc.PetscSolver(structure, options | dict(self.settings.petsc_options), comm)

    def _fallbacks(self, structure: "Slab | Pattern", comm: Any) -> Iterator[Solver]:
        """Yield ever sturdier solvers, which ignore the user's PETSc options."""
        settings = self.settings
        if settings.allows_petsc:
            yield petsc.PetscSolver(structure, petsc.multigrid_options(settings.tolerance), comm)
            direct = comm is None and structure.unknowns * structure.band <= _MOST_FACTORED
            yield petsc.PetscSolver(structure, petsc.sturdy_options(settings.tolerance, direct), comm)
        elif solver := self._batched(structure, sturdy=True):
            yield solver

    def _batched(self, structure: "Slab | Pattern", sturdy: bool) -> Solver | None:
        """Return the batched solver, or None if the structure is for PETSc. A `sturdy` one is for a second try."""
        settings = self.settings
        if not isinstance(structure, Slab):
            from .sparse_choice import batched_solver

            return batched_solver(structure, settings, sturdy)
        if (method := choose(settings, structure.grid)) == "petsc":
            return None
        if method == "multigrid" and self._uses_multigrid and not sturdy:
            from .multigrid.solver import MultigridSolver

            return MultigridSolver(structure, settings.tolerance, settings.cycle)
        factor_fits = memory_needed("banded", structure.grid) <= min(settings.memory, _MOST_BANDED_BYTES)
        if method == "banded" or sturdy and factor_fits:
            return BandedSolver(structure)
        return IterativeSolver(structure, settings.tolerance, STURDY_PATIENCE if sturdy else 1)
