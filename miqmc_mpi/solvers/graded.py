"""The solvers for a grid whose cells differ widely in shape."""

from typing import Any

from .batched import IterativeSolver
from .cache import SolverCache
from .choice import choose
from .protocol import Solver


class GradedSolvers(SolverCache):
    """Takes conjugate gradients with an incomplete factor in place of the batched multigrid.

    That multigrid coarsens along one axis at a time, the same everywhere. It stalls where cells are thin along one
    axis in some places and along another elsewhere.
    """

    def _batched(self, structure: Any, sturdy: bool) -> Solver | None:
        if (
            not sturdy
            and self.settings.kind != "msg"
            and choose(self.settings, structure.grid) == "multigrid"
        ):
            return IterativeSolver(structure, self.settings.tolerance)
        return super()._batched(structure, sturdy)
