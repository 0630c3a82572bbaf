"""Which solver a tensor grid gets, and what it should cost. Both follow from the grid's shape and the memory.

This is the only module that reads the name in `SolverSettings.kind`. The others ask the settings' properties.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

from ..simd.arrays import LANES
from .multigrid.hierarchy import Cycle
from .petsc import Options
from .protocol import Grid

MOST_CELLS = 2**28  # seven entries per row still fit PETSc's 32-bit indices
_MOST_BATCHED_CELLS = 2**20  # beyond this, the lanes' memory is worth more than their speed
_WIDEST_BAND_3D, _WIDEST_BAND_2D = 8, 16  # for the banded solver; CG needs more iterations on a 2-D grid
_BYTES_PER_CELL = 8 * LANES  # of one array
_MODEL_ARRAYS = 7  # the field, the system and the solution, which a model holds beside a solver
MILD_CONTRAST = 100.0  # between the conductances in a site; beyond it, the tolerance is tightened in step
_TIGHTEST_TOLERANCE = 1e-14

Method = Literal["banded", "iterative", "multigrid", "petsc"]


@dataclass(frozen=True)
class SolverSettings:
    """What the user asked of the linear solvers, and what the machine offers them."""

    kind: str = "auto"
    tolerance: float = 1e-8
    petsc_options: Options = field(default_factory=dict)
    has_petsc: bool = True
    memory: float = math.inf  # bytes for each rank
    cycle: Cycle = Cycle()

    @property
    def allows_petsc(self) -> bool:
        """Whether PETSc may be used, at least for the systems on which a batched solver fails."""
        return self.has_petsc and self.kind != "batched"

    @property
    def is_automatic(self) -> bool:
        """Whether the user has left the choice of solver to us."""
        return self.kind == "auto"

    @property
    def forces_multigrid(self) -> bool:
        """Whether the user has asked for the batched multigrid on every grid."""
        return self.kind == "msg"

    def for_contrast(self, contrast: float) -> "SolverSettings":
        """Return the settings that still find the flow along a path whose conductance is 1 / contrast of the best."""
        return self.tightened(min(1.0, MILD_CONTRAST / contrast))

    def tightened(self, factor: float) -> "SolverSettings":
        """Return the settings with the tolerance times a factor, as far as round-off allows."""
        return replace(self, tolerance=max(self.tolerance * factor, _TIGHTEST_TOLERANCE))


def memory_needed(method: Method, grid: Grid) -> float:
    """Return the bytes that a solver needs for a grid, without the system and the solution."""
    if method == "petsc":
        return float(math.prod(grid)) * (950 if grid[2] > 1 else 650)
    arrays = {"banded": grid[1] * grid[2] + 5, "iterative": 8, "multigrid": 30 if grid[2] > 1 else 18}
    return float(math.prod(grid)) * (_BYTES_PER_CELL * arrays[method])


def choose(settings: SolverSettings, grid: Grid) -> Method:
    """Return the solver for a grid.

    Thin grids get the banded solver, and others whichever of CG and multigrid has the lower `nominal_seconds`. Those
    three are batched. PETSc takes over where a batch would need too much memory.

    Parameters
    ----------
    settings : SolverSettings
    grid : (int, int, int)
        The cells along each axis, slowest first. The bandwidth is the product of the last two.

    Examples
    --------
    >>> [choose(SolverSettings(), grid) for grid in [(64, 8, 1), (8, 8, 8), (256, 256, 1), (128, 128, 128)]]
    ['banded', 'iterative', 'multigrid', 'petsc']
    """
    if settings.forces_multigrid:
        return "multigrid"
    widest = _WIDEST_BAND_2D if grid[2] == 1 else _WIDEST_BAND_3D
    batched: Method = "banded" if grid[1] * grid[2] <= widest else "iterative"
    if batched == "iterative" and nominal_seconds("multigrid", grid) < nominal_seconds("iterative", grid):
        batched = "multigrid"
    if not settings.allows_petsc:
        return batched
    memory = memory_needed(batched, grid) + _BYTES_PER_CELL * _MODEL_ARRAYS * math.prod(grid)
    fits = math.prod(grid) <= _MOST_BATCHED_CELLS and memory <= settings.memory
    return batched if fits and settings.is_automatic else "petsc"


def label(settings: SolverSettings, method: Method) -> str:
    """Return the solver's name in a result."""
    return "petsc" if method == "petsc" else "msg" if settings.forces_multigrid else "batched"


def nominal_seconds(method: Method, grid: Grid) -> float:
    """Return the time for one assembly and solve on a typical core. Only ratios matter.

    The numbers form a fixed model of costs: a time per cell, times the iterations, times a slowdown for grids that
    outgrow the cache. They are never measured in a run, since the plan, and so the result's bits, depend on them.
    """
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
