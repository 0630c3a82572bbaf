"""Batches of linear systems, their form on a tensor grid, and what a solver does with them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

# The rows of a system. COUPLING + axis is minus the matrix entry between a cell and the next along the axis.
DIAGONAL, COUPLING, RIGHT_SIDE, ROWS = 0, 1, 4, 5


@dataclass(frozen=True)
class Rows:
    """The rows that a rank owns, in CSR form, and where their values stand in one sample's flattened system."""

    starts: np.ndarray
    columns: np.ndarray
    places: np.ndarray
    negated: slice  # the part of the system that holds minus the entries
    right_side: slice
    solution: slice  # where the owned unknowns stand in a solution


class Structure(Protocol):
    """What the systems of a batch share: a Slab, or a mesh's Pattern."""

    @property
    def unknowns(self) -> int:
        """Over all ranks."""

    @property
    def band(self) -> float:
        """About the entries per row of a Cholesky factor, at most."""

    @property
    def owned(self) -> range: ...

    def rows(self) -> Rows: ...


@dataclass(frozen=True)
class Slab:
    """The planes of a grid that one rank owns. Its arrays also hold the plane on either side.

    Grids always have three axes, some perhaps of one cell. Axis 0 runs slowest.
    """

    grid: tuple[int, int, int]
    owned: range
    widths: tuple[
        float, ...
    ] = ()  # of a cell along the first axes, if they differ; they steer the coarsening

    @classmethod
    def of(
        cls, grid: tuple[int, int, int], rank: int = 0, ranks: int = 1, widths: Sequence[float] = ()
    ) -> "Slab":
        return cls(grid, range(grid[0] * rank // ranks, grid[0] * (rank + 1) // ranks), tuple(widths))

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

    @property
    def unknowns(self) -> int:
        return math.prod(self.grid)

    @property
    def band(self) -> int:
        return self.grid[1] * self.grid[2]

    def rows(self) -> Rows:
        plane = self.grid[1] * self.grid[2]
        strides = (plane, self.grid[2], 1)
        held = np.arange(self.cells)[self.owned_cells]
        rows = held + self.held.start * plane
        present = np.ones((len(rows), 7), dtype=bool)
        places = np.empty((len(rows), 7), dtype=np.intp)
        places[:, 3] = DIAGONAL * self.cells + held
        for axis, stride in enumerate(strides):
            position = rows // stride % self.grid[axis]
            present[:, axis], present[:, 6 - axis] = position > 0, position < self.grid[axis] - 1
            places[:, 6 - axis] = (COUPLING + axis) * self.cells + held
            places[:, axis] = places[:, 6 - axis] - stride
        columns = rows[:, None] + np.array([-plane, -strides[1], -1, 0, 1, strides[1], plane])
        starts, owned = np.concatenate([[0], np.cumsum(present.sum(axis=1))]), self.owned_cells
        right_side = slice(RIGHT_SIDE * self.cells + owned.start, RIGHT_SIDE * self.cells + owned.stop)
        couplings = slice(COUPLING * self.cells, RIGHT_SIDE * self.cells)
        return Rows(starts, columns[present], places[present], couplings, right_side, owned)


class Solver(Protocol):
    """Solves symmetric positive definite systems of one structure."""

    def solve(self, systems: np.ndarray, samples: Sequence[int], solutions: np.ndarray) -> list[int]:
        """Solve the given samples, and return those that did not converge.

        `systems` is (blocks, ..., LANES) and `solutions` is (blocks, unknowns, LANES). Sample n is
        lane n % LANES of block n // LANES. The solutions of other samples may be overwritten.
        """

    def destroy(self) -> None:
        """Free what the solver holds. It builds that again if it is used again."""


def unconverged(excess: np.ndarray, samples: Sequence[int]) -> list[int]:
    """Return the samples whose residual has an `excess` over its target, or is NaN."""
    return [] if excess.max() <= 0 else [n for n in samples if not excess.flat[n] <= 0]
