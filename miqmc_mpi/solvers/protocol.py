"""The seams of the solvers: the `Structure` that a batch of linear systems shares, and the `Solver` for it.

`Slab` is the structure of a tensor grid. A batch of its systems has the shape (blocks, ROWS, cells, LANES).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

# The rows of a system. COUPLING + axis is minus the matrix entry between a cell and the next along the axis.
DIAGONAL, COUPLING, RIGHT_SIDE, ROWS = 0, 1, 4, 5
STURDY_PATIENCE = 50  # the factor on the limit of iterations when a system is tried again after a failure

Grid = tuple[int, int, int]  # the cells along each axis, slowest first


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
        """The number of unknowns, over all ranks."""

    @property
    def band(self) -> float:
        """A rough upper bound on the entries per row of a Cholesky factor."""

    @property
    def owned(self) -> range:
        """This rank's share: planes of a grid, or unknowns of a mesh."""

    def rows(self) -> Rows:
        """Return this rank's rows of the matrix."""


@dataclass(frozen=True)
class Slab:
    """The planes of a tensor grid that one rank owns. Its arrays also hold the plane on either side.

    Grids always have three axes, some perhaps of one cell. Axis 0 runs slowest.

    Examples
    --------
    >>> slab = Slab.of((8, 4, 1), rank=1, ranks=2)
    >>> slab.owned, slab.held, slab.owned_cells
    (range(4, 8), range(3, 8), slice(4, 20, None))
    """

    grid: Grid
    owned: range
    widths: tuple[float, ...] = ()  # of a cell along the first axes, if they differ; for the coarsening

    @classmethod
    def of(cls, grid: Grid, rank: int = 0, ranks: int = 1, widths: Sequence[float] = ()) -> "Slab":
        """Return the slab of one of several `ranks` that share a grid evenly, or by default the whole grid."""
        return cls(grid, range(grid[0] * rank // ranks, grid[0] * (rank + 1) // ranks), tuple(widths))

    @property
    def held(self) -> range:
        """The planes in this rank's arrays."""
        return range(max(0, self.owned.start - 1), min(self.grid[0], self.owned.stop + 1))

    @property
    def shape(self) -> Grid:
        return len(self.held), self.grid[1], self.grid[2]

    @property
    def cells(self) -> int:
        """The number of cells in this rank's arrays."""
        return math.prod(self.shape)

    @property
    def owned_cells(self) -> slice:
        """Where the owned cells stand among those."""
        first = self.held.start
        return slice((self.owned.start - first) * self.band, (self.owned.stop - first) * self.band)

    @property
    def unknowns(self) -> int:
        return math.prod(self.grid)

    @property
    def band(self) -> int:
        return self.grid[1] * self.grid[2]

    def rows(self) -> Rows:
        """Return the owned rows of the seven-point matrix. Entry 3 of a row is its diagonal."""
        strides = (self.band, self.grid[2], 1)
        held = np.arange(self.cells)[self.owned_cells]
        rows = held + self.held.start * self.band
        present = np.ones((len(rows), 7), dtype=bool)
        places = np.empty((len(rows), 7), dtype=np.intp)
        places[:, 3] = DIAGONAL * self.cells + held
        for axis, stride in enumerate(strides):
            position = rows // stride % self.grid[axis]
            present[:, axis], present[:, 6 - axis] = position > 0, position < self.grid[axis] - 1
            places[:, 6 - axis] = (COUPLING + axis) * self.cells + held
            places[:, axis] = places[:, 6 - axis] - stride
        columns = rows[:, None] + np.array([-strides[0], -strides[1], -1, 0, 1, strides[1], strides[0]])
        starts = np.concatenate([[0], np.cumsum(present.sum(axis=1))])
        owned = self.owned_cells
        right_side = slice(RIGHT_SIDE * self.cells + owned.start, RIGHT_SIDE * self.cells + owned.stop)
        couplings = slice(COUPLING * self.cells, RIGHT_SIDE * self.cells)
        return Rows(starts, columns[present], places[present], couplings, right_side, owned)


class Solver(Protocol):
    """A solver for symmetric positive definite systems of one structure. A subclass needs only `solve`."""

    def solve(self, systems: np.ndarray, samples: Sequence[int], solutions: np.ndarray) -> list[int]:
        """Solve some systems of a batch.

        Parameters
        ----------
        systems : ndarray of shape (blocks, ..., LANES)
            Sample n is lane n % LANES of block n // LANES.
        samples : sequence of int
            The samples to solve.
        solutions : ndarray of shape (blocks, unknowns, LANES)
            Where the solutions go. Those of other samples may be overwritten.

        Returns
        -------
        list of int
            The samples that did not converge.
        """

    def improve(self, systems: np.ndarray, samples: Sequence[int], solutions: np.ndarray) -> list[int]:
        """Do as `solve`, but start from the guess in `solutions` if the method can use one."""
        return self.solve(systems, samples, solutions)

    def destroy(self) -> None:
        """Free what the solver holds. It builds that again if it is used again."""
        return None


def unconverged(excess: np.ndarray, samples: Sequence[int]) -> list[int]:
    """Return the samples whose residual has an `excess` over its target, or is NaN."""
    return [] if excess.max() <= 0 else [n for n in samples if not excess.flat[n] <= 0]
