"""Which solver a mesh gets, and what it should cost. Both follow from the mesh's size and the memory."""

import math

from ..simd.arrays import LANES
from .choice import SolverSettings
from .protocol import STURDY_PATIENCE, Solver
from .sparse import Method, Pattern
from .sparse_factor import SparseFactorSolver
from .sparse_iteration import SparseIterativeSolver

_MOST_FACTORED_NODES = {2: 2**17, 3: 300}  # by dimension; the factor fills in far more in 3-D
_MOST_ITERATED_NODES = 2**19  # in 3-D, for batched CG, where PETSc is the alternative


def memory_needed(method: Method, nodes: float, dim: int) -> float:
    """Return the bytes that a solver needs for a mesh, without the system and the solution."""
    arrays = {"factor": 4 * math.log2(nodes + 2), "iterative": 4 * dim, "petsc": 8 * dim}[method]
    return 8.0 * LANES * arrays * nodes


def choose(settings: SolverSettings, nodes: float, dim: int, most_factored: float | None = None) -> Method:
    """Return the solver for a mesh: a batched sparse factor if it is small, and else batched CG or PETSc."""
    fits = memory_needed("factor", nodes, dim) <= settings.memory / 2
    if settings.allows_petsc and not settings.is_automatic:
        return "petsc"
    if fits and nodes <= (most_factored or _MOST_FACTORED_NODES[dim]):
        return "factor"
    return "iterative" if not settings.allows_petsc or dim == 3 and nodes <= _MOST_ITERATED_NODES else "petsc"


def nominal_seconds(method: Method, nodes: float, dim: int) -> float:
    """Return the time for one solve on a typical core, by a fixed model as in `choice.nominal_seconds`."""
    if method == "petsc":
        return 5e-5 + 1e-6 * dim * nodes
    if method == "factor":
        return 1e-9 * nodes * (10 + (1.5 * math.sqrt(nodes) if dim == 2 else nodes / 3))
    return 1e-9 * nodes * (20 + 2.5 * dim * nodes ** (1 / dim) * min(max(1.0, nodes / 2048) ** 0.33, 4.0))


def batched_solver(pattern: Pattern, settings: SolverSettings, sturdy: bool) -> Solver | None:
    """Return the solver for a pattern, or None if it is for PETSc. A `sturdy` one may iterate far longer."""
    if pattern.method == "petsc":
        return None
    if pattern.method == "factor":
        return SparseFactorSolver(pattern)
    return SparseIterativeSolver(pattern, settings.tolerance, STURDY_PATIENCE if sturdy else 1)
