"""From the sums so far to the next round. Nothing else goes in, least of all a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..assessment import Assessment
from ..indices import Index, backward, in_order
from .allocation import SampledIndex, allocate, least_variance

_CONTINUATION = 2.0  # a round aims to cut the error by this factor
_ROOM = 1.5  # a round aims at no less than this multiple of the least variance that it can reach
_MOST_BIAS = 0.9  # of the tolerance


@dataclass(frozen=True)
class Round:
    points: dict[Index, int]  # the totals to reach, per shift
    work_after: float = 0.0  # a guess at the nominal seconds of all later rounds


def next_round(state: Assessment) -> Round | None:
    """Return None if the tolerance is met, or if the grids that it needs cannot be solved."""
    method = state.method
    have = {index: each.points for index, each in state.statistics.items()}
    if state.needed_first:
        return Round(state.needed_first)
    tails = state.extrapolation.tails if state.extrapolation else {}
    beyond = [index for index in tails if math.isinf(method.seconds(index))]
    out_of_reach = sum(tails[index] for index in beyond)
    # More samples are of little use once the variance is well below a bias that cannot be removed.
    goal = np.where(out_of_reach > 0.97 * state.tolerance, 1.05 * out_of_reach, state.tolerance)
    distance = float(np.max(state.rmse / goal))
    if distance <= 1:
        close = not state.converged and (goal < 2 * state.tolerance).all()
        again = _second_look(state, goal, beyond, state.work) if close else None
        return Round(again) if again else None
    looser = max(1.0, distance / _CONTINUATION)
    aim = goal * looser

    # The split between bias and variance is whichever costs least.
    best, least = {}, math.inf
    for added, bias in _enlargements(state, aim):
        if sum(map(method.warm_up_seconds, added)) >= least:
            break
        stocks = _stocks(state, added)
        budget = np.where(bias < 0.98 * aim, aim**2 - bias**2, 0.3 * aim**2)
        budget *= 1.0 if method.quasi else 0.9  # small steps do not overshoot, so they need some slack
        # A budget that no single round can meet would make every index grow as fast as it may.
        shortfall = np.maximum(_ROOM * least_variance(list(stocks.values())) / budget, 1)
        allocated = allocate(list(stocks.values()), budget * shortfall, method.quasi)
        points = dict(zip(stocks, allocated.tolist(), strict=True))
        points = {index: n for index, n in points.items() if n > have.get(index, 0)}
        cost = sum((n - have.get(index, 0)) * stocks[index].seconds for index, n in points.items())
        cost = cost * float(shortfall.max()) + sum(map(method.setup, added))
        if points and cost < least:
            best, least = points, cost
    if not best:
        return None
    added = [index for index in best if index not in have]
    if (leap := sum(map(method.warm_up_seconds, added))) > 4 * state.work:
        best = _second_look(state, aim, added, leap / 8) or best
    spent = [min(method.seconds(index), 1e100) * each.samples for index, each in state.statistics.items()]
    rate = np.average([each.rate for each in state.statistics.values()], weights=spent)
    return Round(best, float((state.work + least) * (min(looser, 1e50) ** (2 / rate) - 1)))


def _second_look(state: Assessment, aim: np.ndarray, added: list[Index], most: float) -> dict[Index, int]:
    """Sharpen the noisy means that call for the indices `added`, where that takes at most `most` seconds.

    For when those indices would cost far more than all so far, or cannot be solved.
    """
    last = {below for index in added for below in backward(index)}
    points = {}
    for index in in_order(last.union(*map(backward, last)).intersection(state.statistics)):
        each = state.statistics[index]
        noisy = np.sqrt(each.error_variance) > np.maximum(0.1 * abs(each.mean), 0.05 * aim)
        if noisy.any() and 3 * each.samples * state.method.seconds(index) < most:
            points[index] = 4 * each.points
    return points


def _enlargements(state: Assessment, aim: np.ndarray) -> Iterator[tuple[list[Index], np.ndarray]]:
    """Yield ever longer lists of new indices that leave room for the variance, with the bias they leave."""
    method, extrapolation, bias = state.method, state.extrapolation, state.bias
    if extrapolation is None:
        yield [], bias
        return
    # An index costs about sqrt(V W) at the optimal allocation, which gives the paper's profit E / sqrt(V W).
    # But it never costs less than its warm-up.
    profit, pressing = {}, (bias / aim) / max(np.max(bias / aim), 1e-300)
    for index, tail in extrapolation.tails.items():
        if math.isfinite(seconds := method.seconds(index)):
            sampling = np.max(extrapolation.term(index).deviation / aim) * math.sqrt(seconds * state.work)
            profit[index] = float(np.max(pressing * tail / aim)) / max(
                sampling, method.warm_up_seconds(index)
            )

    removable = sum(map(extrapolation.removed_by, profit))
    enough = np.maximum(_MOST_BIAS * aim, bias - 0.9 * removable)
    added: list[Index] = []
    steps = method.index_set.steps(state.statistics, profit)
    while True:
        if (bias <= enough).all():
            yield added, bias
            if np.max(bias / aim) < 0.1:
                return
            enough = np.minimum(enough, 0.85 * np.max(bias / aim) * aim)
        if (new := next(steps, None)) is None:
            return
        solvable = [index for index in new if math.isfinite(method.seconds(index))]
        added = added + solvable
        bias = bias - sum(map(extrapolation.removed_by, solvable))


def _stocks(state: Assessment, added: list[Index]) -> dict[Index, SampledIndex]:
    method, stocks = state.method, {}
    for index, each in state.statistics.items():
        # An index that a larger machine sampled before a restart may be out of reach now.
        seconds = min(method.seconds(index), 1e100) * method.shifts
        stocks[index] = SampledIndex(each.points, seconds, each.error_variance, each.rate)
    for index in added:
        assert state.extrapolation
        points = method.warm_up(index)
        variance = state.extrapolation.term(index).deviation ** 2 / (points * method.shifts)
        stocks[index] = SampledIndex(
            points, method.seconds(index) * method.shifts, variance, 1.5 if method.quasi else 1.0
        )
    return stocks
