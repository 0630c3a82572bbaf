"""The solve of sparse systems that every rank of a team holds whole."""

import functools

import numpy as np

from ...simd.arrays import LANES
from ...solvers.cache import SolverCache
from ...solvers.sparse import Pattern
from ..protocol import Team


class SharedSolve:
    """Solves the systems of one pattern. A team divides the rows among its ranks, and each gets the whole solution."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern, self._part = pattern, functools.cache(pattern.part)

    def __call__(
        self,
        solvers: SolverCache,
        systems: np.ndarray,
        samples: int,
        solutions: np.ndarray,
        team: Team | None,
    ) -> None:
        if team and self._pattern.unknowns >= team.size:
            solutions[...] = 0
            solvers.solve(self._part(team.rank, team.size), systems, samples, solutions, team.comm)
            for block, lane in (divmod(sample, LANES) for sample in range(samples)):
                solutions[block, :, lane] = team.sum(solutions[block, :, lane])
        elif self._pattern.unknowns:
            solvers.solve(self._pattern, systems, samples, solutions, None)
