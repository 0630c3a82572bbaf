"""Extrapolates the differences of a model about which nothing is known, such as a user's simulator.

Its true orders may be far below the stated ones, and its errors may have several orders and signs. Where its output
jumps, most means are lost in their noise. The spread of the differences is known far better than their means, so
it serves as a second witness of how fast they fall.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..indices import Index, step
from ..statistics import FEW_SAMPLES, Statistics
from .bias import NO_DECAY_YET, Extrapolation, divide
from .blind_levels import BlindLevels

_MEAN_BY_SPREAD = (
    1.5  # means fall like the deviations where the output is smooth, and like their squares at a jump
)


class BlackBoxExtrapolation(Extrapolation):
    _clear_size, _clear_sign = 3.0, 2.0  # of hundreds of noisy means, some stand out by chance

    def __init__(
        self,
        statistics: Mapping[Index, Statistics],
        orders: Sequence[float],
        expected: Callable[[Index], np.ndarray],
        blind: BlindLevels,
    ) -> None:
        self._blind = blind
        super().__init__(statistics, orders, False, expected)

    def _fall_of_spread(self, direction: int, level: int) -> np.ndarray | float:
        """Return the ratio of a level's deviation to that of the one below, or else that of the nearest known."""
        origin = (0,) * len(self._fastest)
        for known in range(max(level, 2), 1, -1):
            if finer := self._statistics.get(step(origin, direction, known)):
                coarser = self._statistics[step(origin, direction, known - 1)]
                return np.minimum(np.sqrt(divide(finer.variance, coarser.variance)), 1.0)
        return 1.0

    def _fall_of_mean(self, direction: int, level: int) -> np.ndarray:
        return np.minimum(self._fall_of_spread(direction, level) ** _MEAN_BY_SPREAD, NO_DECAY_YET)

    def _expected_fall(self, direction: int, level: int) -> np.ndarray:
        """Return the ratio of a level's mean to that below it, by the spread or by the two levels before."""
        origin, by_spread = (0,) * len(self._fastest), self._fall_of_mean(direction, level)
        if level < 3:
            return by_spread
        finer, coarser = (self._terms[step(origin, direction, level - n)].magnitude for n in (1, 2))
        return np.maximum(by_spread, np.minimum(divide(finer, coarser), NO_DECAY_YET))

    def _magnitude(self, index: Index, own: Statistics) -> np.ndarray:
        """A mean that is lost in its noise gets the size that its neighbours suggest."""
        if sum(index) <= 1:
            return super()._magnitude(index, own)
        if max(index) == 1:
            guess = self._blind.product(index)
            least = np.sqrt(np.maximum(own.mean**2 - self._clear_size**2 * own.error_variance, 0))
        else:
            below = [
                (j, level, self._terms[step(index, j, -1)]) for j, level in enumerate(index) if level > 1
            ]
            guess = np.mean(
                [self._expected_fall(j, level) * term.magnitude for j, level, term in below], axis=0
            )
            least = super()._magnitude(index, own)
        # Few samples that have missed the rare values look precise, though they say next to nothing.
        noise = np.maximum(own.error_variance, own.variance / own.samples * (own.samples < FEW_SAMPLES))
        trust = np.where(noise > 0, divide(guess**2, guess**2 + noise), 1.0)
        size = np.sqrt(np.maximum(own.mean**2 - own.error_variance / 2, 0))  # less what its noise adds
        return np.maximum(least, guess + trust * (size - guess))

    def _pooled_ratio(
        self,
        statistics: Mapping[Index, Statistics],
        pairs: list[tuple[Index, Index]],
        before: np.ndarray | float,
    ) -> np.ndarray:
        direction = int(np.argmax(np.subtract(*pairs[0])))
        seen = super()._pooled_ratio(statistics, pairs, before)
        seen = np.maximum(seen, self._fall_of_mean(direction, pairs[0][0][direction]))
        # Where errors of two signs cancel, the ratio drops just before the slower of them takes over.
        return np.maximum(seen, np.sqrt(seen * before))

    def _guess(self, index: Index, direction: int) -> tuple[np.ndarray, ...]:
        magnitude, _, tail = super()._guess(index, direction)
        below = self.term(step(index, direction, -1))
        return magnitude, below.deviation * self._fall_of_spread(direction, index[direction]), tail
