"""Which solver a mesh gets, and what it should cost. All of it follows from its size and the memory."""

import math

from ..simd.arrays import LANES
from .choice import SolverSettings
from .protocol import Solver
from .sparse import Method, Pattern
from .sparse_factor import SparseFactorSolver
from .sparse_iteration import SparseIterativeSolver

_MOST_FACTORED = {2: 2**17, 3: 300}  # nodes, by dimension
_MOST_BATCHED = 2**19


def memory_needed(method: Method, nodes: float, dim: int) -> float:
    """Return the bytes of the solver's own."""
    rows = {"factor": 4 * math.log2(nodes + 2), "iterative": 4 * dim, "petsc": 8 * dim}[method]
    return 8.0 * LANES * rows * nodes


def choose(settings: SolverSettings, nodes: float, dim: int) -> Method:
    small = nodes <= _MOST_FACTORED[dim] and memory_needed("factor", nodes, dim) <= settings.memory / 2
    if settings.kind == "batched" or not settings.has_petsc:
        return "factor" if small else "iterative"
    if settings.kind == "auto" and small:
        return "factor"
    return "iterative" if settings.kind == "auto" and dim == 3 and nodes <= _MOST_BATCHED else "petsc"


def nominal_seconds(method: Method, nodes: float, dim: int) -> float:
    if method == "petsc":
        return 5e-5 + 1e-6 * dim * nodes
    if method == "factor":
        return 1e-9 * nodes * (10 + (1.5 * math.sqrt(nodes) if dim == 2 else nodes / 3))
    return 1e-9 * nodes * (20 + 2.5 * dim * nodes ** (1 / dim) * min(max(1.0, nodes / 2048) ** 0.33, 4.0))


def batched_solver(pattern: Pattern, settings: SolverSettings, sturdy: bool) -> Solver | None:
    """Return None if the pattern is for PETSc."""
    if pattern.method == "petsc":
        return None
    if pattern.method == "factor":
        return SparseFactorSolver(pattern)
    solver = SparseIterativeSolver(pattern, settings.tolerance)
    solver.most_iterations *= 50 if sturdy else 1
    return solver
