"""The coarse grids of multiple semicoarsened multigrid (MSG), and the order in which a cycle visits them.

A grid's children halve one axis each, and keep its odd points. A child's weight in the correction falls with
the square of the coupling along its axis, so those far weaker than the strongest can be left out.

The kernels get the grids as a table, with a row for each. "+ axis" is an offset from 0 to 2. The columns are:

- FIRST: where the grid's first point stands in the work arrays.
- SIDE + axis: its points along the axis.
- CHILD + axis: the row of the child that halves the axis, or -1.
- CHILDREN, PARENTS: how many it has.
- MAKER: the row of the parent from which its operator is made.

The work arrays are:

- LINK + axis: the coupling to the next point. WALL + axis: the coupling to a fixed boundary.
- ALONG + axis: 1 / (both links + wall). It takes the place of WALL after the set-up.
- SHARE + axis: the weight of a child in the correction.
- INVERSE: 1 / the diagonal. RIGHT: the right side. UNKNOWN: the solution.

A step of a cycle zeroes a grid's right side (CLEAR), smooths and restricts (DOWN, or DOWN_FROM_ZERO without a first
guess), or corrects and smooths (UP).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

# The columns of `Hierarchy.grids`
FIRST, SIDE, CHILD, CHILDREN, PARENTS, MAKER = 0, 1, 4, 7, 8, 9
# The work arrays, each of which holds the points of all grids
LINK, INVERSE, RIGHT, UNKNOWN, WALL, ALONG, SHARE, ARRAYS = 0, 3, 4, 5, 6, 6, 9, 12
# The steps of a cycle
CLEAR, DOWN_FROM_ZERO, DOWN, UP = range(4)

Halvings = tuple[int, ...]


@dataclass(frozen=True)
class Cycle:
    """The settings of a multigrid cycle."""

    repeats: int = 1  # mu: 1 for a V-cycle, and 2 for a W-cycle
    sweeps: int = 1  # before and after each correction
    conjugate: bool = True  # or else each cycle's correction is only damped, by the best factor
    weakest: float | None = None  # see `build_hierarchy`


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """The coarse grids of one fine grid. `levels` has the rows of those with 0, 1, 2, ... halvings."""

    grids: np.ndarray  # a row for each, parents before children
    levels: list[list[int]]
    rows: int  # of each array; a grid has a plane of zeros at both ends

    def steps(self, cycles: int) -> np.ndarray:
        """Return the rows (step, grid) of one mu-cycle, with mu = `cycles`: a V-cycle for 1, and a W-cycle for 2."""

        def visit(depth: int, from_zero: bool) -> Iterator[tuple[int, int]]:
            below = self.levels[depth + 1] if depth + 1 < len(self.levels) else []
            yield from ((CLEAR, grid) for grid in below)
            yield from ((DOWN_FROM_ZERO if from_zero else DOWN, grid) for grid in self.levels[depth])
            for again in range(cycles if below else 0):
                yield from visit(depth + 1, not again)
            yield from ((UP, grid) for grid in self.levels[depth] if below)

        return np.array(list(visit(0, True)), np.int64)


def build_hierarchy(sides: Sequence[int], widths: Sequence[float], weakest: float | None) -> Hierarchy:
    """Return the coarse grids of a grid. The coupling along an axis is taken to be 1 / width^2.

    Parameters
    ----------
    sides, widths : sequences of length 3
        The points, and the width of a cell, along each axis.
    weakest : float or None
        Each grid halves the axes whose coupling is at least this times the strongest. With None it halves only one.

    Examples
    --------
    >>> build_hierarchy((4, 1, 2), (1.0, 1.0, 1.0), None).grids[:, SIDE : SIDE + 3].tolist()
    [[4, 1, 2], [2, 1, 2], [2, 1, 1], [1, 1, 1]]
    """

    def axes_to_halve(halvings: Halvings) -> list[int]:
        strengths = {a: (widths[a] * 2**k) ** -2 for a, k in enumerate(halvings) if sides[a] >> k > 1}
        bound = max(strengths.values(), default=0.0) * (1 if weakest is None else weakest) * (1 - 1e-9)
        return [axis for axis in strengths if strengths[axis] >= bound][: 1 if weakest is None else 3]

    order: list[Halvings] = [(0, 0, 0)]
    table, rows = [[0, *sides, -1, -1, -1, 0, 0, -1]], 0
    for number, halvings in enumerate(order):  # the list grows as children are found
        grid = table[number]
        plane = grid[SIDE + 1] * grid[SIDE + 2]
        grid[FIRST] = rows + plane
        rows += math.prod(grid[SIDE:CHILD]) + 2 * plane
        for axis in axes_to_halve(halvings):
            if (child := tuple(k + (a == axis) for a, k in enumerate(halvings))) not in order:
                order.append(child)
                child_sides = [n >> k for n, k in zip(sides, child, strict=True)]
                table.append([0, *child_sides, -1, -1, -1, 0, 0, number])
            grid[CHILD + axis] = order.index(child)
            grid[CHILDREN] += 1
            table[grid[CHILD + axis]][PARENTS] += 1
    depths = list(map(sum, order))
    levels = [[n for n, depth in enumerate(depths) if depth == level] for level in range(depths[-1] + 1)]
    # The odd length spreads the arrays over the cache's sets.
    return Hierarchy(np.array(table, np.int64), levels, rows // 128 * 128 + 139)
