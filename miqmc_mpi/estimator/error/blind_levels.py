"""Differences that vanish although finer levels still change the output.

A simulator's first levels may share one mesh, a feature may be too small for them, or two errors may cancel. A
difference that vanishes thus says nothing about those behind it. Along each direction the run looks past it, and a
mixed difference is expected to be the product of its directions' until two of its kind have been measured.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..indices import Index, backward, box_indices, in_order, step
from ..statistics import Statistics

_ROUND_OFF = 2.0**-48  # of the output's size
LEVELS_WITHOUT_CHANGE = 4  # after which a direction is taken to have no effect
_PAUSED_LEVELS = 3  # the same, where the output did change before
_SURPRISING_MISSES = 8  # samples that would be nonzero at the rate of the level below
_MOST_BLIND_DIRECTIONS = 3  # in one mixed difference that is looked at for their sake


@dataclass(frozen=True)
class Standstill:
    """An output that is the same from level `first` to level `last` of a direction."""

    output: int
    direction: int
    first: int
    last: int

    @property
    def is_settled(self) -> bool:
        return self.last - self.first >= (_PAUSED_LEVELS if self.first else LEVELS_WITHOUT_CHANGE)


class BlindLevels:
    """`statistics` is in order and downward closed. `size` is that of the outputs themselves, with any offset."""

    def __init__(self, statistics: Mapping[Index, Statistics], size: np.ndarray) -> None:
        self._statistics, self._noise = statistics, _ROUND_OFF * size
        self._origin = next(iter(statistics))
        self._axes = [list(self._axis(direction)) for direction in range(len(self._origin))]

    def _axis(self, direction: int) -> Iterator[Index]:
        indices = (step(self._origin, direction, level) for level in itertools.count(1))
        return itertools.takewhile(self._statistics.__contains__, indices)

    def _vanishes(self, index: Index) -> np.ndarray:
        own = self._statistics[index]
        return own.mean**2 + own.variance <= self._noise**2

    @property
    def constant(self) -> np.ndarray:
        """Whether each output is the same in all samples, at every index."""
        return np.max([each.variance for each in self._statistics.values()], axis=0) <= self._noise**2

    @cached_property
    def standstills(self) -> list[Standstill]:
        """Those that reach the finest level of a direction, and that few samples cannot explain."""
        found = []
        for direction, axis in enumerate(self._axes):
            for output in np.flatnonzero(self._vanishes(axis[-1])).tolist() if axis else ():
                changing = (level for level, i in enumerate(axis, start=1) if not self._vanishes(i)[output])
                if first := max(changing, default=0):
                    share = self._statistics[axis[first - 1]].nonzero[output]
                    if share * self._statistics[axis[first]].samples < _SURPRISING_MISSES:
                        continue
                found.append(Standstill(output, direction, first, len(axis)))
        return found

    def shows_in_mixed(self, each: Standstill) -> bool:
        """Whether the levels of a standstill do change the output, together with those of another direction."""
        mixed = (index for index in self._statistics if index[each.direction] > each.first)
        return not all(self._vanishes(index)[each.output] for index in mixed)

    def behind_vanished_pairs(self) -> list[Index]:
        """Return the next mixed indices behind each (1, 1) that vanishes: up to (2, 2), and (1, 1, 1)."""
        origin, wanted = self._origin, set()
        for one, other in itertools.combinations(range(len(origin)), 2):
            pair = step(step(origin, one, 1), other, 1)
            if pair in self._statistics and self._vanishes(pair).any():
                wanted.update(box_indices(pair, tuple(2 * level for level in pair)))
                wanted.update(step(pair, third, 1) for third, level in enumerate(pair) if not level)
        new = in_order(wanted.difference(self._statistics))
        return [index for index in new if all(below in self._statistics for below in backward(index))]

    def fresh_starts(self, has_atom: np.ndarray) -> set[Index]:
        """Return the indices along the axes about which the levels below them say nothing.

        An output with an atom can have differences that are 0 in most samples, also once its levels differ.
        """
        found = set()
        for axis in self._axes:
            blind = np.ones(len(has_atom), bool)
            for index in axis:
                if (blind & (has_atom | ~self._vanishes(index))).any():
                    found.add(index)
                blind &= self._vanishes(index)
        return found

    @cached_property
    def _sizes(self) -> list[np.ndarray]:
        """By direction, the size of the mean differences as (levels, outputs), from level 1."""
        rows = [[abs(self._statistics[index].mean) for index in axis] for axis in self._axes]
        return [np.reshape(each, (len(each), len(self._noise))) for each in rows]

    @cached_property
    def _envelopes(self) -> list[np.ndarray]:
        """The same, raised to the largest at any finer level."""
        return [np.maximum.accumulate(each[::-1])[::-1] for each in self._sizes]

    @cached_property
    def _scale(self) -> np.ndarray:
        """A change of this size along one direction is expected to double the differences along the others."""
        largest = np.max([each.max(axis=0, initial=0.0) for each in self._envelopes], axis=0)
        coarsest = self._statistics[self._origin]
        scale = np.maximum(np.minimum(np.sqrt(coarsest.variance), abs(coarsest.mean)), 2 * largest)
        return np.where(scale > 0, scale, 1.0)

    def product(self, index: Index) -> np.ndarray:
        """Return the size that the axes suggest for a mixed difference. They must reach as far."""
        shares = [self._envelopes[j][level - 1] / self._scale for j, level in enumerate(index) if level]
        return self._scale * np.prod(shares, axis=0)

    def _is_telling(self, direction: int, level: int) -> np.ndarray:
        """Whether a level along an axis shows as much as the finer ones."""
        return self._sizes[direction][level - 1] >= self._envelopes[direction][level - 1]

    def expected(self, index: Index) -> np.ndarray | float:
        """Return that `product` for an index outside the set, or 0 once measured ones say more."""
        directions = [j for j, level in enumerate(index) if level]
        if len(directions) < 2 or any(index[j] > len(self._axes[j]) for j in directions):
            return 0.0
        telling = {j: [self._is_telling(j, level) for level in range(1, index[j] + 1)] for j in directions}
        late = np.any([~telling[j][0] | self._vanishes(self._axes[j][0]) for j in directions], axis=0)
        if len(directions) > (_MOST_BLIND_DIRECTIONS if late.any() else 2):
            return 0.0
        measured = np.zeros(len(late), int)
        for below in box_indices(tuple(min(level, 1) for level in index), index):
            if below in self._statistics:
                measured += np.all([telling[j][below[j] - 1] for j in directions], axis=0)
                if measured.min() >= 2:
                    return 0.0
        return np.where((measured < 2) & (late | (len(directions) == 2)), self.product(index), 0.0)
