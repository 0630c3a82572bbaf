"""Extrapolates the differences beyond the index set. Their sum is the bias.

On rough fields the first differences can grow, vanish by chance or change sign. So no mean is believed to
fall faster than the scheme's order allows, decay that has not been seen is not assumed, and magnitudes are
added, since terms that cancel on coarse grids need not cancel on fine ones.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..indices import Index, margin, step
from ..statistics import Statistics

_CAUTION = 1.2  # on the fastest ratio: the layers beyond the margin have ever more indices
NO_DECAY_YET = 0.75  # the ratio between levels that is assumed where none below it has been seen
_SLOWEST = 0.9  # the largest ratio that two levels in a row can establish
_MODERATE = 0.5  # the ratio where the signs are mixed, and for an index that has no level above 1
_AFTER_FLIP = 0.6  # the least after a change of sign, since a mean that passes through 0 is small by chance


@dataclass(frozen=True)
class Term:
    """The size of one difference, measured or predicted, per output."""

    magnitude: np.ndarray  # of its mean
    deviation: np.ndarray  # of one sample
    tail: np.ndarray  # its magnitude together with those of the terms behind it


def divide(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.divide(a, b, out=np.where(a > 0, np.inf, 0.0), where=b > 0)


class Extrapolation:
    """`statistics` is in order and downward closed, and has level 1 in every direction.

    `expected` gives the least magnitude of an index beyond it, where the measured ones may say too little.
    """

    _clear_size, _clear_sign = 2.0, 1.0  # the standard errors by which a mean must stand out to show either

    def __init__(
        self,
        statistics: Mapping[Index, Statistics],
        orders: Sequence[float],
        diagonal_ridge: bool,
        expected: Callable[[Index], np.ndarray] | None = None,
    ) -> None:
        self._statistics, self._expected = statistics, expected
        self._fastest, self._diagonal_ridge = [2.0**-order for order in orders], diagonal_ridge
        self._terms: dict[Index, Term] = {}
        for index, each in statistics.items():
            magnitude = self._magnitude(index, each)
            self._terms[index] = Term(magnitude, np.sqrt(each.variance), magnitude)
        self._ratios = self._measure_ratios(statistics)
        self._diagonal_ratios = self._measure_diagonals(statistics) if diagonal_ridge else {}
        self.tails = {index: self.term(index).tail for index in margin(statistics)}
        self.bias: np.ndarray = np.sum(list(self.tails.values()), axis=0)

    def removed_by(self, index: Index) -> np.ndarray | float:
        """Return the most that adding an index takes off the bias."""
        return (1 - self._fastest[int(np.argmax(index))]) * self.tails.get(index, 0.0)

    def _magnitude(self, index: Index, own: Statistics) -> np.ndarray:
        below = [
            self._fastest[j] * self._terms[step(index, j, -1)].magnitude
            for j, level in enumerate(index)
            if level > 1
        ]
        if not below:
            return np.sqrt(own.mean**2 + own.error_variance)
        # A mean counts for more than this floor only as far as it stands out from its noise. Otherwise the
        # noise of many small terms would add up, and make the set grow without end.
        floor = np.max(below, axis=0)
        signal = np.maximum(floor**2, own.mean**2 - self._clear_size**2 * own.error_variance)
        return floor + divide(signal, signal + own.error_variance) * np.maximum(abs(own.mean) - floor, 0)

    def _measure_ratios(self, statistics: Mapping[Index, Statistics]) -> dict[int, list[np.ndarray]]:
        """Return for each direction the ratios of level 2 to 1, 3 to 2 and so on, pooled over the indices."""
        pairs = defaultdict(list)
        for index in statistics:
            for j, level in enumerate(index):
                if level > 1:
                    pairs[j, level].append((index, step(index, j, -1)))
        ratios: dict[int, list[np.ndarray]] = defaultdict(list)
        for (direction, _), members in sorted(pairs.items()):
            before = ratios[direction][-1] if ratios[direction] else 0.0
            seen = self._pooled_ratio(statistics, members, before)
            ratios[direction].append(np.maximum(seen, _CAUTION * self._fastest[direction]))
        return ratios

    def _pooled_ratio(
        self,
        statistics: Mapping[Index, Statistics],
        pairs: list[tuple[Index, Index]],
        before: np.ndarray | float,
    ) -> np.ndarray:
        terms = [[self._terms[index] for index in pair] for pair in pairs]
        sizes = [
            [(t.magnitude, t.deviation, np.hypot(t.magnitude, t.deviation)) for t in pair] for pair in terms
        ]
        of_means, of_deviations, of_norms = divide(*np.sum(sizes, axis=0))
        seen = np.maximum(of_means, np.minimum(of_deviations, _MODERATE))
        signs = np.prod(
            [[_clear_mean(statistics[index], self._clear_sign) for index in pair] for pair in pairs], axis=1
        )
        flipped = signs.sum(axis=0) < 0
        seen = np.where(flipped, np.inf, seen)  # a change of sign is no decay
        most = np.where((before >= NO_DECAY_YET) & (seen < 1), _SLOWEST, NO_DECAY_YET)
        # A mean is at most the root mean square, so it cannot lag far behind one that is falling fast.
        most = np.minimum(most, np.maximum(np.where(flipped, _AFTER_FLIP, _MODERATE), 2 * of_norms))
        return np.minimum(seen, most)

    def _measure_diagonals(self, statistics: Mapping[Index, Statistics]) -> dict[int, np.ndarray]:
        """Return the ratio for a step along all of an index's refined directions at once, by their number.

        Where the field has no mixed smoothness, the large terms lie on a ridge along the diagonal. The ratios by
        direction miss it, since most of their pairs lead away from it.
        """
        pairs = defaultdict(list)
        for index in statistics:
            if (below := _diagonally_below(index)) and tuple(n + (n > 0) for n in index) not in statistics:
                pairs[np.count_nonzero(index)].append(
                    [self._terms[each].magnitude for each in (index, below)]
                )
        return {
            count: np.minimum(divide(*np.sum(each, axis=0)), NO_DECAY_YET) for count, each in pairs.items()
        }

    def term(self, index: Index) -> Term:
        """Return the measured term, or else what the directions predict."""
        if index not in self._terms:
            directions = [j for j, level in enumerate(index) if level > 1]
            rows = [
                self._guess(index, j) for j in directions or [j for j, level in enumerate(index) if level]
            ]
            if (
                not self._diagonal_ridge
            ):  # where the terms are near a product, each direction estimates the same
                rows = [tuple(np.mean(rows, axis=0))]
            count, below = np.count_nonzero(index), _diagonally_below(index)
            if below and count in self._diagonal_ratios:
                ratio = self._diagonal_ratios[count]
                magnitude = self.term(below).magnitude * ratio
                rows.append((magnitude, 0 * magnitude, magnitude / (1 - ratio ** (1 / count))))
            if self._expected:
                magnitude = self._expected(index)
                rows.append((magnitude, 0 * magnitude, magnitude / (1 - _MODERATE)))
            self._terms[index] = Term(*np.max(rows, axis=0))
        return self._terms[index]

    def _guess(self, index: Index, direction: int) -> tuple[np.ndarray, ...]:
        """Return the parts of a Term, from the index below along one direction."""
        below, level = self.term(step(index, direction, -1)), index[direction]
        ratio = self._ratio(direction, level) if level > 1 else _MODERATE
        series = self._series(direction, level + 1) if level > 1 else 1 / (1 - _MODERATE)
        magnitude = below.magnitude * ratio
        return magnitude, below.deviation * np.minimum(ratio, _MODERATE), magnitude * series

    def _series(self, direction: int, level: int) -> np.ndarray | float:
        """Return the sum of the terms from the one below `level` on, over that one."""
        ratio = self._ratio(direction, level)
        if level > len(self._ratios[direction]):
            return 1 / (1 - ratio)
        return 1 + ratio * self._series(direction, level + 1)

    def _ratio(self, direction: int, level: int) -> np.ndarray | float:
        known = self._ratios[direction]
        return known[min(level - 2, len(known) - 1)] if known else max(NO_DECAY_YET, self._fastest[direction])


def _diagonally_below(index: Index) -> Index | None:
    """The index one step down in each refined direction, if there are several and all stay refined."""
    return tuple(max(n - 1, 0) for n in index) if np.count_nonzero(index) > 1 and 1 not in index else None


def _clear_mean(each: Statistics, errors: float) -> np.ndarray:
    """The mean where it exceeds so many standard errors, and else 0."""
    return np.where(each.mean**2 > errors**2 * each.error_variance, each.mean, 0.0)
