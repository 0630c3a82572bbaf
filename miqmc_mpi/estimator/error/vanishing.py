"""Differences that vanish although finer levels still change the output.

A simulator's first levels may share one mesh, a feature may be too small for them, or two errors may cancel. A
difference that vanishes thus says nothing about those behind it. Along each direction the run looks past it, and a
mixed difference is expected to be the product of its directions' until two of its kind have been measured.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import constants
from ..indices import Index, backward, box_indices, in_order, step
from ..statistics import StatisticsByIndex


@dataclass(frozen=True)
class Standstill:
    """An output that is the same from level `first` to level `last` of a direction."""

    output: int
    direction: int
    first: int
    last: int

    @property
    def is_settled(self) -> bool:
        """Whether it has lasted so long that the output is taken to be final in this direction."""
        needed = constants.LEVELS_AFTER_LAST_CHANGE if self.first else constants.LEVELS_WITHOUT_CHANGE
        return self.last - self.first >= needed


class VanishingDifferences:
    """Which differences of a black box vanish, and what may lie behind them.

    `statistics` is in order and downward closed. `size` is that of the outputs themselves, with any offset. An *axis*
    holds the indices that refine one direction alone.
    """

    def __init__(self, statistics: StatisticsByIndex, size: np.ndarray) -> None:
        self._statistics = statistics
        self._noise = constants.VANISHING * size
        self._origin = next(iter(statistics))
        self._axes = [list(self._axis(direction)) for direction in range(len(self._origin))]

    def _axis(self, direction: int) -> Iterator[Index]:
        indices = (step(self._origin, direction, level) for level in itertools.count(1))
        return itertools.takewhile(self._statistics.__contains__, indices)

    def _vanishes(self, index: Index) -> np.ndarray:
        term = self._statistics[index]
        return term.mean**2 + term.variance <= self._noise**2

    @property
    def constant(self) -> np.ndarray:
        """Whether each output is the same in all samples, at every index."""
        return np.max([term.variance for term in self._statistics.values()], axis=0) <= self._noise**2

    @cached_property
    def standstills(self) -> list[Standstill]:
        """The standstills that reach the finest level of a direction, and that few samples cannot explain."""
        standstills = []
        for direction, axis in enumerate(self._axes):
            for output in np.flatnonzero(self._vanishes(axis[-1])).tolist() if axis else ():
                changing = (level for level, i in enumerate(axis, start=1) if not self._vanishes(i)[output])
                if first := max(changing, default=0):
                    share = self._statistics[axis[first - 1]].nonzero[output]
                    if share * self._statistics[axis[first]].samples < constants.SURPRISING_MISSES:
                        continue
                standstills.append(Standstill(output, direction, first, len(axis)))
        return standstills

    def behind_late_starts(self, indicators: Sequence[int]) -> list[Index]:
        """Return the next indices behind each level above 1 that is the first of its axis to change some output.

        The first round takes all indices one step behind level 1, since one mean may be small by chance. A late start
        needs the same. The `indicators` do not count.
        """
        wanted: set[Index] = set()
        for axis in self._axes:
            all_vanished = ~np.isin(range(len(self._noise)), indicators)
            for index in axis:
                if sum(index) > 1 and (all_vanished & ~self._vanishes(index)).any():
                    for direction in range(len(index)):
                        wanted.update(box_indices(self._origin, step(index, direction, 1)))
                all_vanished &= self._vanishes(index)
        return self._within_reach(wanted)

    def shows_in_mixed(self, standstill: Standstill) -> bool:
        """Whether the levels of a standstill do change the output, together with those of another direction."""
        mixed = (index for index in self._statistics if index[standstill.direction] > standstill.first)
        return not all(self._vanishes(index)[standstill.output] for index in mixed)

    def behind_vanished_pairs(self) -> list[Index]:
        """Return the next mixed indices behind each (1, 1) that vanishes: up to (2, 2), and (1, 1, 1)."""
        origin, wanted = self._origin, set()
        for one, other in itertools.combinations(range(len(origin)), 2):
            pair = step(step(origin, one, 1), other, 1)
            if pair in self._statistics and self._vanishes(pair).any():
                wanted.update(box_indices(pair, tuple(constants.MIXED_LOOK_AHEAD_LEVEL * n for n in pair)))
                wanted.update(step(pair, third, 1) for third, level in enumerate(pair) if not level)
        return self._within_reach(wanted)

    def _within_reach(self, wanted: set[Index]) -> list[Index]:
        """Return those of some indices that are new, and one step outside the set."""
        new = in_order(wanted.difference(self._statistics))
        return [index for index in new if all(below in self._statistics for below in backward(index))]

    def fresh_starts(self, has_atom: np.ndarray) -> set[Index]:
        """Return the indices along the axes about which the levels below them say nothing.

        An output with an atom can have differences that are 0 in most samples, also once its levels differ.
        """
        fresh = set()
        for axis in self._axes:
            all_vanished = np.ones(len(has_atom), bool)
            for index in axis:
                if (all_vanished & (has_atom | ~self._vanishes(index))).any():
                    fresh.add(index)
                all_vanished &= self._vanishes(index)
        return fresh

    @cached_property
    def _sizes(self) -> list[np.ndarray]:
        """By direction, the size of the mean differences as (levels, outputs), from level 1."""
        rows = [[abs(self._statistics[index].mean) for index in axis] for axis in self._axes]
        return [np.reshape(row, (len(row), len(self._noise))) for row in rows]

    @cached_property
    def _envelopes(self) -> list[np.ndarray]:
        """`_sizes`, with each raised to the largest at any finer level."""
        return [np.maximum.accumulate(sizes[::-1])[::-1] for sizes in self._sizes]

    @cached_property
    def _scale(self) -> np.ndarray:
        """The size of a change along one direction that is expected to double the differences along the others."""
        largest = np.max([sizes.max(axis=0, initial=0.0) for sizes in self._envelopes], axis=0)
        least = constants.DOUBLING_CHANGE_MARGIN * largest
        coarsest = self._statistics[self._origin]
        scale = np.maximum(np.minimum(np.sqrt(coarsest.variance), abs(coarsest.mean)), least)
        return np.where(scale > 0, scale, 1.0)

    def product(self, index: Index) -> np.ndarray:
        """Return the size that the axes suggest for a mixed difference. They must reach as far as the index does.

        It is s * product over the refined directions j of (e_j / s), for the `_scale` s and the `_envelopes` e_j.
        """
        shares = [self._envelopes[j][level - 1] / self._scale for j, level in enumerate(index) if level]
        return self._scale * np.prod(shares, axis=0)

    def _is_largest_onwards(self, direction: int, level: int) -> np.ndarray:
        """Whether the difference at a level of an axis is at least as large as all finer ones."""
        return self._sizes[direction][level - 1] >= self._envelopes[direction][level - 1]

    def expected(self, index: Index) -> np.ndarray | float:
        """Return the `product` for an index outside the set, or 0 once measured mixed differences say more."""
        directions = [j for j, level in enumerate(index) if level]
        if len(directions) < 2 or any(index[j] > len(self._axes[j]) for j in directions):
            return 0.0
        shown = {j: [self._is_largest_onwards(j, n + 1) for n in range(index[j])] for j in directions}
        late = np.any([~shown[j][0] | self._vanishes(self._axes[j][0]) for j in directions], axis=0)
        if len(directions) > (constants.MOST_LATE_DIRECTIONS if late.any() else 2):
            return 0.0
        measured = np.zeros(len(late), int)
        for below in box_indices(tuple(min(level, 1) for level in index), index):
            if below in self._statistics:
                measured += np.all([shown[j][below[j] - 1] for j in directions], axis=0)
                if measured.min() >= constants.MIXED_DIFFERENCES_NEEDED:
                    return 0.0
        too_few = measured < constants.MIXED_DIFFERENCES_NEEDED
        return np.where(too_few & (late | (len(directions) == 2)), self.product(index), 0.0)
