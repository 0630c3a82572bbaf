"""The bias that Romberg extrapolation leaves.

On a smooth problem the extrapolated differences fall ever faster, by 1/16, 1/64 and so on. But a term of another order,
as from a corner of the domain or from a point between cell centres, may take over at any level. So the differences
are believed to have fallen fast, and are not expected to go on doing so.

Where two faces meet whose conditions do not fit together, the flow is singular. The differences along each axis then
vanish, while those along the diagonal of the index fall slowly. So a ridge there is always allowed for.
"""

import numpy as np

from .. import constants
from ..error.bias import Extrapolation, divide
from ..indices import Index, step
from ..statistics import Statistics, StatisticsByIndex


class RombergExtrapolation(Extrapolation):
    """An `Extrapolation` of differences that have next to no noise, and may fall far faster than the scheme's order."""

    def _measured_size(self, index: Index) -> np.ndarray:
        term = self._statistics[index]
        return np.sqrt(term.mean**2 + term.error_variance)

    def _magnitude(self, index: Index, measured: Statistics) -> np.ndarray:
        """Return the size of a mean, or that which the levels below it suggest if it may be small by chance."""
        magnitude = self._measured_size(index)
        for below in (step(index, j, -1) for j, level in enumerate(index) if level > 1):
            by_last = constants.FASTEST_ROMBERG_RATIO * self._measured_size(below)
            by_earlier = constants.FASTEST_ROMBERG_RATIO_TWICE * self._terms[below].magnitude
            magnitude = np.maximum(magnitude, np.maximum(by_last, by_earlier))
        return magnitude

    def _measure_diagonals(self, statistics: StatisticsByIndex) -> dict[int, np.ndarray]:
        """Until a step along the diagonal of two directions is measured, the scheme's own order stands for it."""
        unmeasured = np.full_like(next(iter(statistics.values())).mean, max(self._fastest))
        return {2: unmeasured} | super()._measure_diagonals(statistics)

    def _pooled_ratio(self, pairs: list[tuple[Index, Index]], before: np.ndarray | float) -> np.ndarray:
        terms = [[self._terms[index] for index in pair] for pair in pairs]
        means = np.array([[self._statistics[index].mean for index in pair] for pair in pairs])
        of_magnitudes = divide(*np.sum([[term.magnitude for term in pair] for pair in terms], axis=0))
        of_deviations = divide(*np.sum([[term.deviation for term in pair] for pair in terms], axis=0))
        of_means = divide(*abs(means).sum(axis=0))
        # Where the sign changes, a slower term is coming out from under a faster one, which still cancels part of it.
        of_means *= np.where(means.prod(axis=1).sum(axis=0) < 0, constants.RATIO_GROWTH_AT_SIGN_CHANGE, 1.0)
        seen = np.maximum(
            of_magnitudes, np.minimum(np.maximum(of_means, of_deviations), constants.MODERATE_RATIO)
        )
        slow_twice = (before >= constants.RATIO_WITHOUT_DECAY) & (seen < 1)
        return np.minimum(seen, np.where(slow_twice, constants.SLOWEST_RATIO, constants.RATIO_WITHOUT_DECAY))
