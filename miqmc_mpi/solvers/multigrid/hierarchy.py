"""The coarse grids of multiple semicoarsened multigrid (MSG), and the order in which a cycle visits them.

A grid's children halve one axis each, and keep its odd points. A child's weight in the correction falls with
the square of the coupling along its axis, so those far weaker than the strongest can be left out.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

# The columns of the table of grids. SIDE, CHILD and those below that are "by axis" take an offset from 0 to 2.
FIRST, SIDE, CHILD, CHILDREN, PARENTS, MAKER = 0, 1, 4, 7, 8, 9
# The arrays of all grids. By axis: LINK is the coupling to the next point, WALL that to a fixed boundary, and
# SHARE the weight of a child. ALONG is 1 / (both links + wall), and takes the place of WALL after the set-up.
LINK, INVERSE, RIGHT, UNKNOWN, WALL, ALONG, SHARE, ARRAYS = 0, 3, 4, 5, 6, 6, 9, 12
# The steps of a cycle
CLEAR, DOWN_FROM_ZERO, DOWN, UP = range(4)

Halvings = tuple[int, ...]


@dataclass(frozen=True)
class Cycle:
    repeats: int = 1  # mu: 1 for a V-cycle, and 2 for a W-cycle
    sweeps: int = 1  # before and after each correction
    conjugate: bool = True  # or else each cycle's correction is only damped, by the best factor
    weakest: float | None = None  # see `build_hierarchy`


@dataclass(frozen=True, eq=False)
class Hierarchy:
    grids: np.ndarray  # a row for each, parents before children
    levels: list[list[int]]
    rows: int  # of each array; a grid has a plane of zeros at both ends

    def steps(self, cycles: int) -> np.ndarray:
        """Return the rows (step, grid) of one mu-cycle: V for 1, and W for 2."""

        def visit(depth: int, from_zero: bool) -> Iterator[tuple[int, int]]:
            below = self.levels[depth + 1] if depth + 1 < len(self.levels) else []
            yield from ((CLEAR, grid) for grid in below)
            yield from ((DOWN_FROM_ZERO if from_zero else DOWN, grid) for grid in self.levels[depth])
            for again in range(cycles if below else 0):
                yield from visit(depth + 1, not again)
            yield from ((UP, grid) for grid in self.levels[depth] if below)

        return np.array(list(visit(0, True)), np.int64)


def build_hierarchy(sides: Sequence[int], widths: Sequence[float], weakest: float | None) -> Hierarchy:
    """Coarsen the axes whose coupling is at least `weakest` times the strongest, or for None that one alone."""

    def axes_to_halve(halvings: Halvings) -> list[int]:
        strengths = {a: (widths[a] * 2**k) ** -2 for a, k in enumerate(halvings) if sides[a] >> k > 1}
        bound = max(strengths.values(), default=0.0) * (1 if weakest is None else weakest) * (1 - 1e-9)
        return [axis for axis, each in strengths.items() if each >= bound][: 1 if weakest is None else 3]

    order: list[Halvings] = [(0, 0, 0)]
    table, rows = [[0, *sides, -1, -1, -1, 0, 0, -1]], 0
    for number, halvings in enumerate(order):  # which grows meanwhile
        own = table[number]
        plane = own[SIDE + 1] * own[SIDE + 2]
        own[FIRST], rows = rows + plane, rows + math.prod(own[SIDE:CHILD]) + 2 * plane
        for axis in axes_to_halve(halvings):
            if (child := tuple(k + (a == axis) for a, k in enumerate(halvings))) not in order:
                order.append(child)
                table.append(
                    [0, *(n >> k for n, k in zip(sides, child, strict=True)), -1, -1, -1, 0, 0, number]
                )
            own[CHILD + axis], own[CHILDREN] = order.index(child), own[CHILDREN] + 1
            table[own[CHILD + axis]][PARENTS] += 1
    levels = [
        [n for n, each in enumerate(order) if sum(each) == depth] for depth in range(sum(order[-1]) + 1)
    ]
    # The odd length spreads the arrays over the cache's sets.
    return Hierarchy(np.array(table, np.int64), levels, rows // 128 * 128 + 139)
