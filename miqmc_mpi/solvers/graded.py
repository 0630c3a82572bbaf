"""The solvers for a grid whose cells differ widely in shape."""

from typing import TYPE_CHECKING

from .batched import IterativeSolver
from .cache import SolverCache
from .choice import choose
from .protocol import Slab, Solver

if TYPE_CHECKING:
    from .sparse import Pattern


class GradedSolvers(SolverCache):
    """A `SolverCache` that takes CG with an incomplete factor in place of the batched multigrid.

    That multigrid coarsens along one axis at a time, the same everywhere. It stalls where cells are thin along one
    axis in some places and along another elsewhere.
    """

    def _batched(self, structure: "Slab | Pattern", sturdy: bool) -> Solver | None:
        is_free = not sturdy and not self.settings.forces_multigrid
        if is_free and isinstance(structure, Slab) and choose(self.settings, structure.grid) == "multigrid":
            return IterativeSolver(structure, self.settings.tolerance)
        return super()._batched(structure, sturdy)
