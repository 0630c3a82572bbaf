"""Which solver a grid gets, and what it should cost. All of it follows from the shape and the memory."""

import math
from dataclasses import dataclass, field
from typing import Literal

from ..simd.arrays import LANES
from .multigrid.hierarchy import Cycle
from .petsc import Options

MOST_CELLS = 2**28  # seven entries per row still fit PETSc's 32-bit indices
_MOST_BATCHED_CELLS = 2**20  # beyond this, the lanes' memory is worth more than their speed
_WIDEST_BAND, _WIDEST_FLAT_BAND = 8, 16  # CG needs more iterations on a flat grid
_ROW = 8 * LANES  # bytes per cell of one array
_MODEL_ARRAYS = 7  # the field, the system and the solution, which a model holds beside a solver

Method = Literal["banded", "iterative", "multigrid", "petsc"]


@dataclass(frozen=True)
class SolverSettings:
    kind: str = "auto"
    tolerance: float = 1e-8
    petsc_options: Options = field(default_factory=dict)
    has_petsc: bool = True
    memory: float = math.inf  # bytes for each rank
    cycle: Cycle = Cycle()


def memory_needed(method: Method, grid: tuple[int, int, int]) -> float:
    """Return the bytes of the solver's own."""
    rows = {"banded": grid[1] * grid[2] + 5, "iterative": 8, "multigrid": 30 if grid[2] > 1 else 18}
    own = (950 if grid[2] > 1 else 650) if method == "petsc" else _ROW * rows[method]
    return float(math.prod(grid)) * own


def choose(settings: SolverSettings, grid: tuple[int, int, int]) -> Method:
    if settings.kind == "msg":
        return "multigrid"
    widest = _WIDEST_FLAT_BAND if grid[2] == 1 else _WIDEST_BAND
    batched: Method = "banded" if grid[1] * grid[2] <= widest else "iterative"
    if batched == "iterative" and nominal_seconds("multigrid", grid) < nominal_seconds("iterative", grid):
        batched = "multigrid"
    if settings.kind == "batched" or not settings.has_petsc:
        return batched
    memory = memory_needed(batched, grid) + _ROW * _MODEL_ARRAYS * math.prod(grid)
    fits = math.prod(grid) <= _MOST_BATCHED_CELLS and memory <= settings.memory
    return batched if fits and settings.kind == "auto" else "petsc"


def label(settings: SolverSettings, method: Method) -> str:
    """Return the solver's name in a result."""
    return "petsc" if method == "petsc" else "msg" if settings.kind == "msg" else "batched"


def nominal_seconds(method: Method, grid: tuple[int, int, int]) -> float:
    """Return the time for one assembly and solve on a typical core. Only ratios matter."""
    cells = math.prod(grid)
    if method == "petsc":
        return 5e-5 + 1.6e-6 * cells
    if method == "banded":
        return 1e-9 * cells * (6 + grid[1] * grid[2])
    if method == "multigrid":
        return 1e-9 * cells * (55 if grid[2] == 1 else 70) * min(max(1.0, cells / 8192) ** 0.25, 2.0) + 2e-6
    iterations = 5.2 * math.sqrt(grid[1]) * (grid[0] / grid[1]) ** 0.2
    out_of_cache = max(1.0, cells / 4096) ** 0.33
    return 1e-9 * cells * (3 + 1.1 * (iterations + 2) * min(out_of_cache, 5.0))
