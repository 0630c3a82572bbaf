"""The bias of a map of probabilities, such as a capture zone. Its points are judged together.

At each point the mean of a difference is mostly noise. Among hundreds of points some always look large, or as if they
did not fall, and judged alone those would ask for finer grids without end.

A difference of a probability is mostly 0 and else 1 or -1, so its mean m is some share of its mean square s. That share
is taken to be normal, with a variance t^2 that all points of the map tell together. With e as the error variance of m,

    w = t^2 s^2 / (t^2 s^2 + e),        expected m^2 = (w m)^2 + w e.

A point whose mean stands out from the noise of all points is still judged alone.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..constants import MODERATE_RATIO, RATIO_WITHOUT_DECAY
from ..indices import Index, step
from ..method import Method
from ..statistics import Statistics, StatisticsByIndex
from .bias import Extrapolation, divide


def expected_sizes(mean: np.ndarray, square: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return the root of the expected m^2 at each point, from the measured m, s and e.

    Examples
    --------
    Means that are no larger than their noise count for little.

    >>> mean, square, noise = np.tile([0.01, -0.01], 200), np.full(400, 0.05), np.full(400, 1e-4)
    >>> round(float(expected_sizes(mean, square, noise).max()), 4)
    0.0027
    """
    signal = max(np.sum(mean**2 - noise), 0) + math.sqrt(2 * np.sum(noise**2))  # one standard error high
    prior = signal * divide(square**2, np.full_like(square, np.sum(square**2)))
    weights = divide(prior, prior + noise)
    return np.sqrt((weights * mean) ** 2 + weights * noise)


class MapExtrapolation(Extrapolation):
    """The extrapolation for a method that has `maps`. `measured` are the statistics as the samples give them."""

    def __init__(
        self,
        method: Method,
        statistics: StatisticsByIndex,
        measured: StatisticsByIndex,
        expected: Callable[[Index], np.ndarray] | None,
    ) -> None:
        self._maps: Sequence[slice] = method.maps
        self._measured = measured
        super().__init__(statistics, method.orders, method.diagonal_ridge, expected)

    def _stands_out(self, index: Index, at: slice) -> np.ndarray:
        term = self._statistics[index]
        return term.mean[at] ** 2 > 2 * math.log(at.stop - at.start) * term.error_variance[at]

    def _magnitude(self, index: Index, measured: Statistics) -> np.ndarray:
        magnitude, raw = super()._magnitude(index, measured), self._measured[index]
        below = [
            self._fastest[j] * self._terms[step(index, j, -1)].magnitude for j, n in enumerate(index) if n > 1
        ]
        for at in self._maps if any(index) else ():
            sizes = expected_sizes(raw.mean[at], raw.mean[at] ** 2 + raw.variance[at], raw.error_variance[at])
            sizes = np.max([sizes, *(floor[at] for floor in below)], axis=0)
            magnitude[at] = np.where(self._stands_out(index, at), magnitude[at], sizes)
        return magnitude

    def _pooled_ratio(self, pairs: list[tuple[Index, Index]], before: np.ndarray | float) -> np.ndarray:
        ratios = super()._pooled_ratio(pairs, before)
        for at in self._maps:
            finer, coarser = np.sum(
                [[np.hypot.reduce(self._terms[i].magnitude[at]) for i in p] for p in pairs], 0
            )
            # The end of a zone converges only at first order, so no faster fall is believed.
            common = np.clip(finer / coarser if coarser else 0.0, MODERATE_RATIO, RATIO_WITHOUT_DECAY)
            stands_out = np.any([self._stands_out(index, at) for index, _ in pairs], axis=0)
            ratios[at] = np.where(stands_out, np.maximum(ratios[at], common), common)
        return ratios
