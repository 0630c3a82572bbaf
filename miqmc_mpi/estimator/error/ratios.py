"""The signed ratios of the mean differences from level to level along one direction, measured and predicted.

A *line* holds the indices that differ in this direction alone, and the *axis* is the line through the origin.
A multilevel method has only the axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import constants
from ..constants import HUGE, TINY
from ..indices import Index, step
from ..method import Method
from ..statistics import StatisticsByIndex


@dataclass(frozen=True)
class Uncertain:
    """A number for each output, with its root mean square error. An unknown number is 0 with the error `HUGE`."""

    value: np.ndarray
    error: np.ndarray

    @property
    def known(self) -> np.ndarray:
        return self.error < HUGE

    def where(self, known: np.ndarray | bool) -> "Uncertain":
        """Return the same numbers where they are `known`, and unknown ones elsewhere."""
        return Uncertain(np.where(known, self.value, 0.0), np.where(known, self.error, HUGE))

    def widened(self, error: np.ndarray | float) -> "Uncertain":
        """Return the same numbers with a further, independent error."""
        return Uncertain(self.value, np.hypot(self.error, error))


def _pooled_ratio(
    statistics: StatisticsByIndex, indices: Sequence[Index], direction: int, scatter: np.ndarray
) -> tuple[Uncertain, np.ndarray]:
    """Return the ratio that the `indices` of one level show together, with its sampling error, and their scatter.

    The first index is that on the axis. `scatter` is that of the level below, which counts as much as one line.
    """
    finer = [statistics[index] for index in indices]
    coarser = [statistics[step(index, direction, -1)] for index in indices]
    above, below = (np.array([term.mean for term in terms]) for terms in (finer, coarser))
    of_above, of_below = (np.array([term.error_variance for term in terms]) for terms in (finer, coarser))
    clear = abs(below) > constants.CLEAR_DIVISOR * np.sqrt(of_below) + constants.ROUND_OFF * abs(above)
    divisors = np.where(clear, below, np.inf)
    ratios = above / divisors
    noise = (np.sqrt(of_above + constants.MODERATE_RATIO**2 * of_below) / divisors) ** 2
    counts = clear / (1 + noise / constants.PRECISE_RATIO**2)
    # The finest lines lie next to the indices that are to be predicted, so they count most.
    weights = counts * np.array([[2.0 ** sum(index)] for index in indices])
    weights /= np.maximum(weights.sum(axis=0), TINY)
    ratio = Uncertain((weights * ratios).sum(axis=0), np.sqrt((weights**2 * noise).sum(axis=0)))
    squares = np.maximum((counts * ((ratios - ratio.value) ** 2 - noise)).sum(axis=0), 0)
    return ratio.where(clear.any(axis=0)), np.sqrt((scatter**2 + squares) / (1 + counts[1:].sum(axis=0)))


def _filtered(measured: Uncertain, predicted: Uncertain) -> tuple[Uncertain, np.ndarray]:
    """Return the weighted mean of a noisy ratio and its prediction, and the weight of the measured one.

    The prediction counts less if it has missed by more than the noise.
    """
    miss = measured.value - predicted.value
    doubt = predicted.error**2 + np.maximum(miss**2 - measured.error**2, 0)
    trust = doubt / (doubt + measured.error**2)
    return Uncertain(predicted.value + trust * miss, np.sqrt(trust) * measured.error).where(
        measured.known
    ), trust


def next_ratio(
    earlier: Uncertain, before: Uncertain, last: Uncertain, fastest: float, black_box: bool
) -> Uncertain:
    """Return the ratio that stands for all further levels. It is unknown unless the last ones are regular.

    Ratios that converge *settle*: they drift one way, in ever smaller steps. So half of the last step is taken to be
    still to come. A step that turns back or grows is a surprise, as before two errors cancel, and widens the error.

    Parameters
    ----------
    earlier, before, last : Uncertain
        The last three ratios, with their sampling errors. The result's error leaves out that of the `last`.
    fastest : float
        The least ratio that the scheme's order allows in the limit.
    black_box : bool
        Whether the last two ratios must also agree closely.

    Examples
    --------
    >>> def after(*ratios):
    ...     exact = [Uncertain(np.array([ratio]), np.zeros(1)) for ratio in ratios]
    ...     ratio = next_ratio(*exact, fastest=0.25, black_box=False)
    ...     return round(float(ratio.value[0]), 2) if ratio.known[0] else None
    >>> after(0.5, 0.5, 0.5), after(0.7, 0.6, 0.56), after(0.5, 0.5, 0.3), after(0.5, -0.3, 0.3)
    (0.5, 0.54, None, None)
    """
    drift = last.value - before.value
    has_three = (earlier.value > 0) & (earlier.value < constants.LARGEST_EARLIER_RATIO)
    previous = np.where(
        has_three, before.value - earlier.value, constants.UNCONFIRMED_FALL * np.minimum(drift, 0)
    )
    settling = np.clip(drift, np.minimum(previous, 0), np.maximum(previous, 0))
    surprise = abs(drift - settling) * (1 + (drift * previous < 0))
    surprise -= constants.CLEAR_SURPRISE * np.hypot(last.error, before.error)
    too_fast = fastest - last.value - constants.CLEAR_SURPRISE * last.error
    rise, fall = np.maximum(drift, 0), np.maximum(np.minimum(-settling, last.value - fastest), 0)
    value = np.maximum(last.value, fastest) + constants.FURTHER_DRIFT * (rise - fall)
    errors = [
        rise + constants.FURTHER_DRIFT * fall,
        constants.FURTHER_DRIFT * before.error,
        constants.UNCONFIRMED_ERROR * ~has_three,
        constants.SURPRISE_ERROR * np.maximum(surprise, 0),
        constants.TOO_FAST_ERROR * np.maximum(too_fast, 0),
    ]
    least = constants.BLACK_BOX_RATIO_ERROR if black_box else constants.LEAST_RATIO_ERROR
    error = np.sqrt(least**2 + np.sum(np.square(errors), axis=0))
    regular = (before.value > 0) & (before.value < 1) & (last.value > 0)
    regular &= np.hypot(error, (1 + constants.FURTHER_DRIFT) * last.error) < constants.MOST_RATIO_ERROR
    regular &= np.maximum(value + error, last.value) < constants.SLOWEST_SIGNED_RATIO
    if black_box:
        regular &= abs(drift) + last.error + before.error < constants.BLACK_BOX_DRIFT
    return Uncertain(value, error).where(regular)


def _geometric_sum(ratio: Uncertain) -> Uncertain:
    """Return r + r^2 + ... for the ratio r. Its error is what a ratio larger by its own error would add."""
    rest = 1 - ratio.value
    least_rest = np.maximum(rest - ratio.error, 1 - constants.SLOWEST_RATIO)
    return Uncertain(ratio.value / rest, ratio.error / (rest * np.sqrt(rest * least_rest))).where(ratio.known)


class Decay:
    """How the mean differences fall along one direction, at each level from 2 on.

    Nothing is predicted beyond the finest level until that is past the one which resolves the inputs.

    Parameters
    ----------
    method : Method
    statistics : mapping of Index to Statistics
        In order and downward closed.
    direction : int
    bound : ndarray
        A bound on the sum of all differences beyond the finest level, over that level's.

    Attributes
    ----------
    leverage : ndarray
        The change of that sum per change of the axis's finest difference, through the ratio that is predicted from it.
    """

    def __init__(
        self, method: Method, statistics: StatisticsByIndex, direction: int, bound: np.ndarray
    ) -> None:
        fastest = min(2.0 ** -method.orders[direction], constants.SECOND_ORDER_RATIO)
        resolving = method.resolving[direction] if method.resolving else 0
        zero, black_box = np.zeros_like(bound), method.black_box
        earlier = before = last = predicted = on_axis = Uncertain(zero, zero).where(False)
        scatter, trust, ratios = zero + constants.FIRST_SCATTER, zero, []
        for level in sorted({index[direction] for index in statistics} - {0, 1}):
            indices = [index for index in statistics if index[direction] == level]
            measured, scatter = _pooled_ratio(statistics, indices, direction, scatter)
            earlier, before, (last, trust) = before, last, _filtered(measured, predicted)
            on_axis = next_ratio(earlier, before, last, fastest, black_box).where(level > resolving)
            predicted = on_axis.widened((1 + constants.FURTHER_DRIFT) * last.error)
            falls = predicted.known if black_box else last.value < constants.SLOWEST_SIGNED_RATIO
            ratios.append(
                last.widened(np.hypot(scatter, constants.LEAST_RATIO_ERROR)).where(falls & (last.value > 0))
            )
        self._on_axis = on_axis, _geometric_sum(on_axis)
        self.leverage = (1 + constants.FURTHER_DRIFT) * trust * last.value / (1 - on_axis.value) ** 2

        beyond = _geometric_sum(predicted.widened(scatter))
        self._by_level = [(predicted.widened(scatter), beyond)]
        behind = Uncertain(beyond.value, np.where(beyond.known, beyond.error, bound))
        for ratio in reversed(ratios):
            error = ratio.error * (1 + behind.value) + ratio.value * behind.error
            behind = Uncertain(ratio.value * (1 + behind.value), error).where(ratio.known & behind.known)
            self._by_level.insert(0, (ratio, behind))

    def at(self, level: int, on_axis: bool) -> tuple[Uncertain, Uncertain]:
        """Return the difference at an unsampled index, and its sum with all behind it, over the difference below it.

        On the axis, the errors leave out the noise that the `leverage` passes on.
        """
        return self._on_axis if on_axis else self._by_level[level - 2]
