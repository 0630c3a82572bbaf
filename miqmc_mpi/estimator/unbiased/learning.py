"""The next stage's distribution over the indices, which is learned from all stages so far.

Let an index have the mean E, the variance V and the cost W. One that is sure to be drawn wants points in proportion
to sqrt(V / W), as in MIMC. One that may be missed adds the variance (E^2 + V) / chance, so its chance goes with
sqrt((E^2 + V) / W). The *effort* is the common factor of both. What an index *wants* is its points or, below 1, its
chance.
"""

import math
from collections.abc import Mapping

import numpy as np

from .. import constants
from ..indices import Index, backward, in_order, margin
from .assessment import UnbiasedAssessment
from .stages import Stage, expected_draws


def _first_wanted(state: UnbiasedAssessment) -> dict[Index, float]:
    """Return what each index wants in the first stage: its warm-up, or a chance that falls from level to level."""
    method = state.method
    wanted: dict[Index, float] = dict(method.first_round())
    layer = list(wanted)
    while layer and len(wanted) < constants.MOST_INDICES:
        layer = [i for i in margin(layer) if i not in wanted and math.isfinite(method.seconds(i))]
        for index in layer:
            chances = {below: min(1.0, wanted.get(below, 0.0)) for below in backward(index)}
            affordable = max(chance * _ratio(state, below, index) for below, chance in chances.items())
            wanted[index] = min(affordable, constants.FIRST_CHANCE_RATIO * max(chances.values()))
        layer = [index for index in layer if wanted[index] > constants.LEAST_CHANCE]
    return wanted


def _ratio(state: UnbiasedAssessment, low: Index, high: Index) -> float:
    """Return the most that the chance of `high` may be over that of `low`, its neighbour below."""
    return constants.EXPECTED_COST_RATIO * min(1.0, state.method.seconds(low) / state.method.seconds(high))


class _Forecast:
    """The variance of a stage as a function of its effort, in units of the aim. Arrays are (indices, outputs)."""

    def __init__(self, state: UnbiasedAssessment, indices: list[Index], aim: np.ndarray) -> None:
        assert state.extrapolation
        method, last = state.method, state.outcomes[-1]
        self.indices = indices
        self._means = np.array(list(map(state.size, indices))) / aim
        deviations = np.array([state.extrapolation.term(index).deviation for index in indices])
        self._variances = (deviations / aim) ** 2 / method.shifts  # of a point
        for number, index in enumerate(indices):
            if method.quasi and last.points.get(index, 0) >= constants.QMC_POINTS_FOR_NOISE:
                self._variances[number] = last.noise[index] / last.points[index] / aim**2
        seconds = np.array([min(method.seconds(index), constants.HUGE) for index in indices])
        self._solvable = seconds < constants.HUGE
        self._seconds = seconds * method.shifts
        mean_squares = constants.MISSED_MEAN_WEIGHT * self._means**2 + self._variances
        self._chances = np.sqrt(mean_squares.max(axis=1) / seconds)
        place = {index: number for number, index in enumerate(indices)}
        for number, index in enumerate(indices):
            if self._solvable[number] and index not in state.statistics:
                below = filter(place.__contains__, backward(index))
                most = max(self._chances[place[low]] * _ratio(state, low, index) for low in below)
                if most > 0:  # differences that vanish set no limit to those behind them
                    self._chances[number] = min(self._chances[number], most)
        self._points = np.minimum(np.sqrt(self._variances.max(axis=1) / seconds), self._chances)
        first = method.first_round()
        sure = np.array([i in first for i in indices]) | (self._means.max(axis=1) > constants.SURE_MEAN_SHARE)
        self._least_chances = np.where(sure, 1.0, constants.TINY)

    def wanted(self, effort: float) -> np.ndarray:
        """Return what each index wants at this effort."""
        chances = np.clip(effort * self._chances, self._least_chances, 1)
        return np.maximum(effort * self._points, chances) * self._solvable

    def variance(self, wanted: np.ndarray) -> np.ndarray:
        """Return the variance of a stage: the sum of V / m + E^2 max(1 / m - 1, 0) over indices that want m."""
        wanted = np.where(wanted > 0, wanted, np.inf)[:, None]
        return (self._variances / wanted + self._means**2 * np.maximum(1 / wanted - 1, 0)).sum(axis=0)

    def missed(self, wanted: np.ndarray) -> np.ndarray:
        """Return the expected sum of the means of the indices that will not be drawn."""
        return (self._means * (self._solvable * np.maximum(1 - wanted, 0))[:, None]).sum(axis=0)

    def seconds(self, wanted: np.ndarray) -> float:
        """Return the nominal time of the indices that are sure to be drawn."""
        return float(self._seconds @ np.where(wanted >= 1, wanted, 0))

    def sampled(self, points: Mapping[Index, int]) -> np.ndarray:
        """Return the points of a finished stage in the form of `wanted`."""
        return np.array([points.get(index, 0) for index in self.indices], float)


def _effort(state: UnbiasedAssessment, forecast: _Forecast, aim: np.ndarray) -> tuple[float, float]:
    """Return the least effort that meets the aim, and the new stage's share in the estimate.

    The share is old / (old + new), for the variances of the earlier stages together and of the new one.
    """
    pairs = list(zip(state.weights, state.outcomes, strict=True))
    modelled = np.sum([w**2 * forecast.variance(forecast.sampled(done.points)) for w, done in pairs], axis=0)
    measured = sum(w**2 * done.variance for w, done in pairs) / aim**2
    # Correlations and rare draws make the true variance differ from that of the model. The weights go by the model,
    # since weights from the measured variances would favour stages that missed the large values.
    worst = int(np.argmax(state.standard_error / aim))
    excess = np.clip(measured / np.maximum(modelled, constants.TINY), *constants.VARIANCE_CORRECTION)
    missed = state.missed / aim
    floor = measured[worst] / constants.MEASURED_VARIANCE_DIVISOR
    old = max(modelled[worst], floor, constants.TINY) + missed[worst] ** 2
    low, high = -constants.LOG2_EFFORT_RANGE, constants.LOG2_EFFORT_RANGE
    for _ in range(constants.EFFORT_BISECTIONS):
        wanted = forecast.wanted(2.0 ** (middle := (low + high) / 2))
        new = forecast.variance(wanted)
        share = old / (old + new[worst])
        total = (1 - share) ** 2 * measured + share**2 * excess * new
        total += ((1 - share) * missed + share * forecast.missed(wanted)) ** 2
        enough = total.max() <= 1 or forecast.seconds(wanted) > constants.MOST_STAGE_GROWTH * state.work
        low, high = (low, middle) if enough else (middle, high)
    return 2.0**high, float(share)


def next_stage(state: UnbiasedAssessment, reuse: bool) -> tuple[Stage, float] | None:
    """Return the next stage and the work of all later ones over its own, or None if there is nothing to gain."""
    method = state.method
    if not state.outcomes:
        return Stage(1.0, expected_draws(_first_wanted(state), reuse, method.quasi)), 0.0
    least_variance = constants.LEAST_VARIANCE_BESIDE_BIAS * state.bias**2
    goal = np.sqrt(np.maximum(state.tolerance**2 - state.bias**2, least_variance))
    distance = float(np.max(state.standard_error / goal))
    if distance <= 1 and not state.needed_first:
        return None
    if distance > constants.LAST_STAGE_MARGIN * constants.ERROR_CUT:
        looseness = distance / constants.ERROR_CUT
    else:
        looseness = min(constants.LAST_STAGE_AIM, constants.LEAST_VARIANCE_GAIN**0.5 * max(distance, 1.0))
    aim = goal * looseness
    indices = in_order({*state.statistics, *state.unseen})
    while True:  # until the indices reach as far as any chance is worth having
        forecast = _Forecast(state, indices, aim)
        effort, share = _effort(state, forecast, aim)
        wanted = dict(zip(indices, forecast.wanted(effort).tolist(), strict=True))
        likely = {index: wish for index, wish in wanted.items() if wish > constants.LEAST_CHANCE}
        more = set(margin(likely)).difference(wanted)
        if not more or len(indices) > constants.MOST_INDICES:
            break
        for _ in range(constants.FURTHER_LAYERS):
            more.update(margin([i for i in more if math.isfinite(method.seconds(i))]))
        indices = in_order({*indices, *more})
    likely |= {index: max(likely.get(index, 0.0), n) for index, n in state.least_points(aim).items()}
    work_after = max(0.0, min(looseness, constants.LARGEST_LOOSENESS) ** 2 - 1)
    return Stage(share, expected_draws(likely, reuse, method.quasi)), work_after
