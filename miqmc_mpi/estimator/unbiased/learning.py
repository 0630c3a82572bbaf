"""Learns the next stage's distribution over the indices from all stages so far.

An index that is sure to be drawn wants points in proportion to sqrt(V / W), as in MIMC. One that may be missed adds
the variance (E^2 + V) / chance, so its chance goes with sqrt((E^2 + V) / W).
"""

import math
from collections.abc import Mapping

import numpy as np

from ..indices import Index, backward, in_order, margin
from .assessment import UnbiasedAssessment
from .stages import Stage, expected_draws

_FIRST_RATIO = 2**-2.5  # of the chances from level to level: the paper's first guess, beta = 4 and gamma = 1
_LEAST_CHANCE = 1e-6  # rarer indices are never drawn
_MOST_INDICES = 2000
_COST_RATIO = 0.7  # beyond what has been sampled, the expected cost of an index falls at least so fast
_CONTINUATION = 2.0  # a stage aims to cut the error by this factor
_MOST_GROWTH = 256  # of a stage's work over all before it
_SURE = 0.1  # an index whose mean is more than this share of the aim is always drawn
_LEAST_GAIN = 0.8  # on the variance


def _first_wanted(state: UnbiasedAssessment) -> dict[Index, float]:
    method = state.method
    wanted: dict[Index, float] = dict(method.first_round())
    layer = list(wanted)
    while layer and len(wanted) < _MOST_INDICES:
        layer = [
            index for index in margin(layer) if index not in wanted and math.isfinite(method.seconds(index))
        ]
        for index in layer:
            chances = [
                min(1.0, wanted.get(each, 0.0)) * _ratio(state, each, index) for each in backward(index)
            ]
            wanted[index] = min(
                max(chances), _FIRST_RATIO * max(min(1.0, wanted.get(i, 0.0)) for i in backward(index))
            )
        layer = [index for index in layer if wanted[index] > _LEAST_CHANCE]
    return wanted


def _ratio(state: UnbiasedAssessment, low: Index, high: Index) -> float:
    """The largest ratio of two neighbours' chances."""
    return _COST_RATIO * min(1.0, state.method.seconds(low) / state.method.seconds(high))


class _Forecast:
    """The variance of a stage as a function of its effort, in units of the aim. Arrays are (indices, outputs)."""

    def __init__(self, state: UnbiasedAssessment, indices: list[Index], aim: np.ndarray) -> None:
        assert state.extrapolation
        method, last, terms = state.method, state.outcomes[-1], list(map(state.extrapolation.term, indices))
        self.indices = indices
        self._means = np.array(list(map(state.size, indices))) / aim
        self._variances = (
            np.array([term.deviation for term in terms]) / aim
        ) ** 2 / method.shifts  # of a point
        for number, index in enumerate(indices):
            if method.quasi and last.points.get(index, 0) >= 8:
                self._variances[number] = last.noise[index] / last.points[index] / aim**2
        self._new = np.array([index not in state.statistics for index in indices])
        seconds = np.array([min(method.seconds(index), 1e100) for index in indices])
        self._solvable, self._seconds = seconds < 1e100, seconds * method.shifts
        self._points = np.sqrt(self._variances.max(axis=1) / seconds)
        self._chances = np.sqrt((4 * self._means**2 + self._variances).max(axis=1) / seconds)
        place = {index: number for number, index in enumerate(indices)}
        for number in np.flatnonzero(self._new & self._solvable):
            lows = [each for each in backward(indices[number]) if each in place]
            most = max(self._chances[place[each]] * _ratio(state, each, indices[number]) for each in lows)
            if most > 0:  # differences that vanish set no limit to those behind them
                self._chances[number] = min(self._chances[number], most)
        self._points = np.minimum(self._points, self._chances)
        first = method.first_round()
        self._least = 1.0 * (np.array([i in first for i in indices]) | (self._means.max(axis=1) > _SURE))

    def wanted(self, effort: float) -> np.ndarray:
        chances = np.clip(effort * self._chances, np.maximum(self._least, 1e-300), 1)
        return np.maximum(effort * self._points, chances) * self._solvable

    def variance(self, wanted: np.ndarray) -> np.ndarray:
        wanted = np.where(wanted > 0, wanted, np.inf)[:, None]
        return (self._variances / wanted + self._means**2 * np.maximum(1 / wanted - 1, 0)).sum(axis=0)

    def missed(self, wanted: np.ndarray) -> np.ndarray:
        """The sum of the terms that will not come up."""
        return (self._means * (self._solvable * np.maximum(1 - wanted, 0))[:, None]).sum(axis=0)

    def seconds(self, wanted: np.ndarray) -> float:
        """The nominal time of the indices that are sure to be drawn."""
        return float(self._seconds @ np.where(wanted >= 1, wanted, 0))

    def sampled(self, points: Mapping[Index, int]) -> np.ndarray:
        return np.array([points.get(index, 0) for index in self.indices], float)


def _effort(state: UnbiasedAssessment, forecast: _Forecast, aim: np.ndarray) -> tuple[float, float]:
    """Return the least effort that meets the aim, and the new stage's share."""
    pairs = list(zip(state.weights, state.outcomes, strict=True))
    modelled = np.sum([w**2 * forecast.variance(forecast.sampled(each.points)) for w, each in pairs], axis=0)
    measured = sum(w**2 * each.variance for w, each in pairs) / aim**2
    # Correlations and rare draws make the true variance differ from that of the model. The weights go by the model,
    # since weights from the measured variances would favour stages that missed the large values.
    worst = int(np.argmax(state.standard_error / aim))
    excess = np.clip(measured / np.maximum(modelled, 1e-300), 0.5, 2.0)
    missed, low, high = state.missed / aim, -400.0, 400.0
    for _ in range(30):
        wanted = forecast.wanted(2.0 ** (middle := (low + high) / 2))
        new = forecast.variance(wanted)
        old = max(modelled[worst], measured[worst] / 4, 1e-300) + missed[worst] ** 2
        share = old / (old + new[worst])
        total = (1 - share) ** 2 * measured + share**2 * excess * new
        total += ((1 - share) * missed + share * forecast.missed(wanted)) ** 2
        # Where the means fall too slowly for any effort to meet the aim, the stages still grow step by step.
        enough = total.max() <= 1 or forecast.seconds(wanted) > _MOST_GROWTH * state.work
        low, high = (low, middle) if enough else (middle, high)
    return 2.0**high, float(share)


def next_stage(state: UnbiasedAssessment, reuse: bool) -> tuple[Stage, float] | None:
    """Return a stage, and the work after it over its own, or None if there is nothing to gain."""
    method = state.method
    if not state.outcomes:
        return Stage(1.0, expected_draws(_first_wanted(state), reuse, method.quasi)), 0.0
    # More samples are of little use once the variance is well below a bias that cannot be removed.
    goal = np.sqrt(np.maximum(state.tolerance**2 - state.bias**2, 0.1 * state.bias**2))
    distance = float(np.max(state.standard_error / goal))
    if distance <= 1 and not state.needed_first:
        return None
    distance = max(distance, 1.0)
    looser = (
        distance / _CONTINUATION if distance > 1.3 * _CONTINUATION else min(0.95, _LEAST_GAIN**0.5 * distance)
    )
    aim, indices = goal * looser, in_order({*state.statistics, *state.unseen})
    while True:  # until the indices reach as far as any chance is worth having
        forecast = _Forecast(state, indices, aim)
        effort, share = _effort(state, forecast, aim)
        wanted = dict(zip(indices, forecast.wanted(effort).tolist(), strict=True))
        likely = [index for index, each in wanted.items() if each > _LEAST_CHANCE]
        more = {index for index in margin(likely) if index not in wanted}
        if not more or len(indices) > _MOST_INDICES:
            break
        for _ in range(2):
            more.update(each for each in margin([i for i in more if math.isfinite(method.seconds(i))]))
        indices = in_order({*indices, *more})
    wanted = {index: each for index, each in wanted.items() if each > _LEAST_CHANCE}
    wanted |= {index: max(wanted.get(index, 0.0), n) for index, n in state.least_points(aim).items()}
    return Stage(share, expected_draws(wanted, reuse, method.quasi)), max(0.0, min(looser, 1e50) ** 2 - 1)
