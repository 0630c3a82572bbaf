"""Batches of linear systems on a tensor grid, and what a solver does with them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

# The rows of a system. COUPLING + axis is minus the matrix entry between a cell and the next along the axis.
DIAGONAL, COUPLING, RIGHT_SIDE, ROWS = 0, 1, 4, 5


@dataclass(frozen=True)
class Slab:
    """The planes of a grid that one rank owns. Its arrays also hold the plane on either side.

    Grids always have three axes, some perhaps of one cell. Axis 0 runs slowest.
    """

    grid: tuple[int, int, int]
    owned: range

    @classmethod
    def of(cls, grid: tuple[int, int, int], rank: int = 0, ranks: int = 1) -> "Slab":
        return cls(grid, range(grid[0] * rank // ranks, grid[0] * (rank + 1) // ranks))

    @property
    def held(self) -> range:
        return range(max(0, self.owned.start - 1), min(self.grid[0], self.owned.stop + 1))

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.held), self.grid[1], self.grid[2]

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def owned_cells(self) -> slice:
        plane, first = self.grid[1] * self.grid[2], self.held.start
        return slice((self.owned.start - first) * plane, (self.owned.stop - first) * plane)


class Solver(Protocol):
    """Solves symmetric positive definite systems with a seven-point stencil on one grid."""

    def solve(self, systems: np.ndarray, samples: Sequence[int], solutions: np.ndarray) -> list[int]:
        """Solve the given samples, and return those that did not converge.

        `systems` is (blocks, ROWS, cells, LANES) and `solutions` is (blocks, cells, LANES). Sample n is
        lane n % LANES of block n // LANES. The solutions of other samples may be overwritten.
        """

    def destroy(self) -> None:
        """Free what the solver holds. It builds that again if it is used again."""
