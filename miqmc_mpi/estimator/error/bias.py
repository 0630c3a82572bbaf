"""The bias: the sum of the extrapolated magnitudes of the differences beyond the index set.

With r the ratio between levels in a direction, an index l of the margin is predicted to have |E_l| = r |E_(l-1)|,
and stands for the geometric tail |E_l| / (1 - r) behind it. The bias is the sum of those tails.

On rough fields the first differences can grow, vanish by chance or change sign. So no mean is believed to
fall faster than the scheme's order allows, decay that has not been seen is not assumed, and magnitudes are
added, since terms that cancel on coarse grids need not cancel on fine ones.
"""

import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .. import constants
from ..constants import MODERATE_RATIO, RATIO_WITHOUT_DECAY
from ..indices import Index, margin, step
from ..statistics import Statistics, StatisticsByIndex


@dataclass(frozen=True)
class Term:
    """The size of one difference, measured or predicted, per output."""

    magnitude: np.ndarray  # of its mean
    deviation: np.ndarray  # of one sample
    tail: np.ndarray  # its magnitude together with those of the terms behind it


def divide(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return a / b for arrays that are not negative, where 0 / 0 is 0 and all else over 0 is infinite."""
    return np.divide(a, b, out=np.where(a > 0, np.inf, 0.0), where=b > 0)


class Extrapolation:
    """The sizes of the differences inside and beyond an index set, and the `bias` that those beyond add up to.

    Parameters
    ----------
    statistics : mapping of Index to Statistics
        In order and downward closed, with level 1 in every direction.
    orders, diagonal_ridge
        As in `Method`.
    expected : callable, optional
        The least magnitude at an index outside the set, for where the measured ones may say too little.

    Attributes
    ----------
    tails : dict of Index to ndarray
        For each index of the margin, its magnitude together with those behind it.
    bias : ndarray
        The sum of the tails.

    Examples
    --------
    The differences 1/2, 1/4 and 1/8 leave 1/16 + 1/32 + ... = 1/8.

    >>> zero = np.zeros(1)
    >>> exact = {(level,): Statistics(1, 1, zero + 0.5**level, zero, zero, 1.0, zero) for level in range(4)}
    >>> Extrapolation(exact, orders=[2.0], diagonal_ridge=False).bias.tolist()
    [0.125]
    """

    _clear_size, _clear_sign = constants.CLEAR_SIZE, constants.CLEAR_SIGN

    def __init__(
        self,
        statistics: StatisticsByIndex,
        orders: Sequence[float],
        diagonal_ridge: bool,
        expected: Callable[[Index], np.ndarray] | None = None,
    ) -> None:
        self._statistics, self._expected = statistics, expected
        self._fastest = [2.0**-order for order in orders]  # the least ratio in each direction
        self._diagonal_ridge = diagonal_ridge
        self._terms: dict[Index, Term] = {}
        for index, measured in statistics.items():
            magnitude = self._magnitude(index, measured)
            self._terms[index] = Term(magnitude, np.sqrt(measured.variance), magnitude)
        self._ratios = self._measure_ratios(statistics)
        self._diagonal_ratios = self._measure_diagonals(statistics) if diagonal_ridge else {}
        self.tails = {index: self.term(index).tail for index in margin(statistics)}
        self.bias: np.ndarray = np.sum(list(self.tails.values()), axis=0)

    def beyond_finest(self, direction: int) -> np.ndarray | float:
        """Return the sum of the magnitudes beyond the finest level of a direction, over the magnitude at that level."""
        ratio = self._ratio(direction, sys.maxsize)
        return ratio / (1 - ratio)

    def _magnitude(self, index: Index, measured: Statistics) -> np.ndarray:
        """Return the size of a measured mean: at least what the levels below it and the scheme's order allow."""
        directions = [j for j, level in enumerate(index) if level > 1]
        if not directions:
            return np.sqrt(measured.mean**2 + measured.error_variance)
        # A mean counts for more than this floor only as far as it stands out from its noise. Otherwise the
        # noise of many small terms would add up, and make the set grow without end.
        floor = np.max([self._fastest[j] * self._terms[step(index, j, -1)].magnitude for j in directions], 0)
        signal = np.maximum(floor**2, measured.mean**2 - self._clear_size**2 * measured.error_variance)
        trust = divide(signal, signal + measured.error_variance)
        return floor + trust * np.maximum(abs(measured.mean) - floor, 0)

    def _measure_ratios(self, statistics: StatisticsByIndex) -> dict[int, list[np.ndarray]]:
        """Return for each direction the ratios of level 2 to 1, 3 to 2 and so on, pooled over the indices."""
        pairs = defaultdict(list)
        for index in statistics:
            for j, level in enumerate(index):
                if level > 1:
                    pairs[j, level].append((index, step(index, j, -1)))
        ratios: dict[int, list[np.ndarray]] = defaultdict(list)
        for (direction, _), members in sorted(pairs.items()):
            before = ratios[direction][-1] if ratios[direction] else 0.0
            least = constants.FASTEST_RATIO_MARGIN * self._fastest[direction]
            ratios[direction].append(np.maximum(self._pooled_ratio(members, before), least))
        return ratios

    def _pooled_ratio(self, pairs: list[tuple[Index, Index]], before: np.ndarray | float) -> np.ndarray:
        """Return the ratio that `pairs` (finer, coarser) show together. `before` is the ratio one level down."""
        terms = [[self._terms[index] for index in pair] for pair in pairs]
        sizes = [[(t.magnitude, t.deviation, np.hypot(t.magnitude, t.deviation)) for t in p] for p in terms]
        of_means, of_deviations, of_norms = divide(*np.sum(sizes, axis=0))
        seen = np.maximum(of_means, np.minimum(of_deviations, MODERATE_RATIO))
        means = [[self._clear_mean(index) for index in pair] for pair in pairs]
        flipped = np.prod(means, axis=1).sum(axis=0) < 0
        seen = np.where(flipped, np.inf, seen)  # a change of sign is no decay
        slow_twice = (before >= RATIO_WITHOUT_DECAY) & (seen < 1)
        most = np.where(slow_twice, constants.SLOWEST_RATIO, RATIO_WITHOUT_DECAY)
        lowest_cap = np.where(flipped, constants.RATIO_AFTER_SIGN_CHANGE, MODERATE_RATIO)
        most = np.minimum(most, np.maximum(lowest_cap, constants.MEAN_LAG_FACTOR * of_norms))
        return np.minimum(seen, most)

    def _clear_mean(self, index: Index) -> np.ndarray:
        """Return the mean where it stands out from its noise enough to show its sign, and else 0."""
        term = self._statistics[index]
        return np.where(term.mean**2 > self._clear_sign**2 * term.error_variance, term.mean, 0.0)

    def _measure_diagonals(self, statistics: StatisticsByIndex) -> dict[int, np.ndarray]:
        """Return the ratio for a step along all of an index's refined directions at once, by their number.

        Where the field has no mixed smoothness, the large terms lie on a ridge along the diagonal. The ratios by
        direction miss it, since most of their pairs lead away from it.
        """
        pairs = defaultdict(list)
        for index in statistics:
            if (below := _diagonally_below(index)) and tuple(n + (n > 0) for n in index) not in statistics:
                pairs[np.count_nonzero(index)].append([self._terms[i].magnitude for i in (index, below)])
        return {n: np.minimum(divide(*np.sum(pairs[n], axis=0)), RATIO_WITHOUT_DECAY) for n in pairs}

    def term(self, index: Index) -> Term:
        """Return the measured term, or else what the directions predict."""
        if index not in self._terms:
            refined = [j for j, level in enumerate(index) if level]
            rows = [self._guess(index, j) for j in [j for j in refined if index[j] > 1] or refined]
            if not self._diagonal_ridge:  # the terms are near a product, so each direction estimates the same
                rows = [tuple(np.mean(rows, axis=0))]
            count, below = np.count_nonzero(index), _diagonally_below(index)
            if below and count in self._diagonal_ratios:
                ratio = self._diagonal_ratios[count]
                magnitude = self.term(below).magnitude * ratio
                rows.append((magnitude, 0 * magnitude, magnitude / (1 - ratio ** (1 / count))))
            if self._expected:
                magnitude = self._expected(index)
                rows.append((magnitude, 0 * magnitude, magnitude / (1 - MODERATE_RATIO)))
            self._terms[index] = Term(*np.max(rows, axis=0))
        return self._terms[index]

    def _guess(self, index: Index, direction: int) -> tuple[np.ndarray, ...]:
        """Return the magnitude, the deviation and the tail of an index, from the one below it in one direction."""
        below, level = self.term(step(index, direction, -1)), index[direction]
        ratio = self._ratio(direction, level) if level > 1 else MODERATE_RATIO
        series = self._series(direction, level + 1) if level > 1 else 1 / (1 - MODERATE_RATIO)
        magnitude = below.magnitude * ratio
        return magnitude, below.deviation * np.minimum(ratio, MODERATE_RATIO), magnitude * series

    def _series(self, direction: int, level: int) -> np.ndarray | float:
        """Return the sum of the terms from the one below `level` on, over that one."""
        ratio = self._ratio(direction, level)
        if level > len(self._ratios[direction]):
            return 1 / (1 - ratio)
        return 1 + ratio * self._series(direction, level + 1)

    def _ratio(self, direction: int, level: int) -> np.ndarray | float:
        """Return the ratio of a level to the one below it. Beyond the measured levels it is the last measured one."""
        if known := self._ratios[direction]:
            return known[min(level - 2, len(known) - 1)]
        return max(RATIO_WITHOUT_DECAY, self._fastest[direction])


def _diagonally_below(index: Index) -> Index | None:
    """Return the index one step down in each refined direction, if there are several and all stay refined."""
    return tuple(max(n - 1, 0) for n in index) if np.count_nonzero(index) > 1 and 1 not in index else None
