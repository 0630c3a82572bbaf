"""The bias of a black box: a model about which nothing is known, such as a user's simulator.

Its true orders may be far below the stated ones, and its errors may have several orders and signs. Where its output
jumps, most means are lost in their noise. The standard deviations of the differences are known far better than their
means, so they serve as a second measure of how fast the differences fall.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .. import constants
from ..indices import Index, step
from ..statistics import Statistics, StatisticsByIndex
from .bias import Extrapolation, divide
from .vanishing import VanishingDifferences


class BlackBoxExtrapolation(Extrapolation):
    """An `Extrapolation` with more caution, which does not let the means fall much faster than the deviations."""

    _clear_size, _clear_sign = constants.BLACK_BOX_CLEAR_SIZE, constants.BLACK_BOX_CLEAR_SIGN

    def __init__(
        self,
        statistics: StatisticsByIndex,
        orders: Sequence[float],
        expected: Callable[[Index], np.ndarray],
        vanishing: VanishingDifferences,
    ) -> None:
        self._vanishing = vanishing
        self._origin = (0,) * len(orders)
        super().__init__(statistics, orders, False, expected)

    def _fall_of_deviation(self, direction: int, level: int) -> np.ndarray | float:
        """Return the ratio of a level's deviation to that of the one below, or else that of the nearest known."""
        for known in range(max(level, 2), 1, -1):
            if finer := self._statistics.get(step(self._origin, direction, known)):
                coarser = self._statistics[step(self._origin, direction, known - 1)]
                return np.minimum(np.sqrt(divide(finer.variance, coarser.variance)), 1.0)
        return 1.0

    def _fall_of_mean(self, direction: int, level: int) -> np.ndarray:
        """Return the ratio of a level's mean to that below it, as the deviations suggest it."""
        fall = self._fall_of_deviation(direction, level) ** constants.MEAN_BY_DEVIATION_POWER
        return np.minimum(fall, constants.RATIO_WITHOUT_DECAY)

    def _expected_fall(self, direction: int, level: int) -> np.ndarray:
        """Return the ratio of a level's mean to that below it, by the deviations or by the two levels before."""
        by_deviations = self._fall_of_mean(direction, level)
        if level - 2 < 1:  # there are no two differences before it
            return by_deviations
        finer, coarser = (self._terms[step(self._origin, direction, level - n)].magnitude for n in (1, 2))
        return np.maximum(by_deviations, np.minimum(divide(finer, coarser), constants.RATIO_WITHOUT_DECAY))

    def _magnitude(self, index: Index, term: Statistics) -> np.ndarray:
        """Return the size of a measured mean. One that is lost in its noise gets what its neighbours suggest."""
        if sum(index) <= 1:
            return super()._magnitude(index, term)
        if max(index) == 1:
            guess = self._vanishing.product(index)
            least = np.sqrt(np.maximum(term.mean**2 - self._clear_size**2 * term.error_variance, 0))
        else:
            falls = {j: self._expected_fall(j, level) for j, level in enumerate(index) if level > 1}
            guess = np.mean([falls[j] * self._terms[step(index, j, -1)].magnitude for j in falls], axis=0)
            least = super()._magnitude(index, term)
        # Few samples that have missed the rare values look precise, though they say next to nothing.
        noise = term.error_variance
        if term.samples < constants.FEW_SAMPLES:
            noise = np.maximum(noise, term.variance / term.samples)
        trust = np.where(noise > 0, divide(guess**2, guess**2 + noise), 1.0)
        size = np.sqrt(np.maximum(term.mean**2 - term.error_variance / constants.NOISE_DISCOUNT, 0))
        return np.maximum(least, guess + trust * (size - guess))

    def _pooled_ratio(self, pairs: list[tuple[Index, Index]], before: np.ndarray | float) -> np.ndarray:
        direction = int(np.argmax(np.subtract(*pairs[0])))
        seen = super()._pooled_ratio(pairs, before)
        seen = np.maximum(seen, self._fall_of_mean(direction, pairs[0][0][direction]))
        # Where errors of two signs cancel, the ratio drops just before the slower of them takes over.
        return np.maximum(seen, np.sqrt(seen * before))

    def _guess(self, index: Index, direction: int) -> tuple[np.ndarray, ...]:
        magnitude, _, tail = super()._guess(index, direction)
        below = self.term(step(index, direction, -1))
        return magnitude, below.deviation * self._fall_of_deviation(direction, index[direction]), tail
