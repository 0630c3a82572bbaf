"""The next round of samples. It follows from the sums so far alone, and never from a measured time."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .. import constants
from ..assessment import Assessment
from ..error.bias import Extrapolation
from ..indices import Index, backward, in_order
from .allocation import SampledIndex, allocate, least_variance


@dataclass(frozen=True)
class Round:
    """The samples that are taken between two assessments."""

    points: dict[Index, int]  # the totals to reach, per shift
    work_after: float = 0.0  # a guess at the nominal seconds of all later rounds


def next_round(state: Assessment) -> Round | None:
    """Return the next round, or None if the tolerance is met, or if the grids that it needs cannot be solved.

    The *goal* is the error at which the run ends. It is the tolerance, unless a bias that cannot be removed is larger.
    The *aim* is the error that this round is to reach: a share of the present one, but no less than the goal.
    """
    if state.needed_first:
        return Round(state.needed_first)
    method, terms, tails = state.method, state.statistics, state.tails
    unsolvable = [index for index in tails if math.isinf(method.seconds(index))]
    lasting_bias = sum(tails[index] for index in unsolvable)
    out_of_reach = lasting_bias > constants.UNREACHABLE_BIAS_SHARE * state.tolerance
    goal = np.where(out_of_reach, constants.UNREACHABLE_BIAS_MARGIN * lasting_bias, state.tolerance)
    distance = float(np.max(state.rmse / goal))
    if distance <= 1:
        close = not state.converged and (goal < constants.SECOND_LOOK_NEAR_GOAL * state.tolerance).all()
        points = _second_look(state, goal, unsolvable, state.work) if close else {}
        return Round(points) if points else None
    if points := _noise_first(state, goal):
        return Round(points)
    looseness = max(1.0, distance / method.error_cut)
    aim = goal * looseness
    points, cost = _cheapest_plan(state, aim, _enlargements(state, aim))
    if not points:
        return None
    added = [index for index in points if index not in terms]
    if (leap := sum(map(method.warm_up_seconds, added))) > constants.LEAP_COST * state.work:
        points = _second_look(state, aim, added, leap / constants.SECOND_LOOK_COST_DIVISOR) or points
    spent = [min(method.seconds(index), constants.HUGE) * term.samples for index, term in terms.items()]
    rate = np.average([term.rate for term in terms.values()], weights=spent)
    growth = min(looseness, constants.LARGEST_LOOSENESS) ** (2 / rate)
    return Round(points, float((state.work + cost) * (growth - 1)))


def _noise_first(state: Assessment, goal: np.ndarray) -> dict[Index, int]:
    """Return more points at the present indices, while the noise of the model's own probabilities is too large.

    A few samples that change from 0 to 1 look like a large bias, and at some point of a map they always do. New
    indices only add noise, so these samples are needed in any case.
    """
    shares, allowed = list(state.method.shares), constants.NOISE_FIRST_SHARE * goal
    if (distance := np.max((state.standard_error / allowed)[shares], initial=0)) <= 1:
        return {}
    aim = allowed * max(1.0, distance / state.method.error_cut)
    return _cheapest_plan(state, aim, [([], np.zeros_like(aim))])[0]


def _cheapest_plan(
    state: Assessment, aim: np.ndarray, enlargements: Iterable[tuple[list[Index], np.ndarray]]
) -> tuple[dict[Index, int], float]:
    """Return the points and the nominal seconds of the cheapest way to split the aim between bias and variance.

    Each enlargement of the set leaves some bias, and the error variance gets the budget aim^2 - bias^2.
    """
    method = state.method
    have = {index: term.points for index, term in state.statistics.items()}
    best, least_cost = {}, math.inf
    for added, bias in enlargements:
        if sum(map(method.warm_up_seconds, added)) >= least_cost:
            break
        sampled = _sampled_indices(state, added)
        has_room = bias < constants.CROWDING_BIAS_SHARE * aim
        budget = np.where(has_room, aim**2 - bias**2, constants.CROWDED_BUDGET_SHARE * aim**2)
        budget *= 1.0 if method.quasi else constants.MONTE_CARLO_BUDGET_SHARE
        reachable = constants.REACHABLE_VARIANCE_MARGIN * least_variance(list(sampled.values()))
        shortfall = np.maximum(reachable / budget, 1)
        allocated = allocate(list(sampled.values()), budget * shortfall, method.quasi).tolist()
        points = {index: n for index, n in zip(sampled, allocated, strict=True) if n > have.get(index, 0)}
        cost = sum((n - have.get(index, 0)) * sampled[index].seconds for index, n in points.items())
        cost = cost * float(shortfall.max()) + sum(map(method.setup, added))
        if points and cost < least_cost:
            best, least_cost = points, cost
    return best, least_cost


def _second_look(state: Assessment, aim: np.ndarray, added: list[Index], seconds: float) -> dict[Index, int]:
    """Return more points for the noisy means that call for the indices `added`, at up to `seconds` for each.

    That is worth while if the new indices would cost far more than all work so far, or cannot be solved.
    """
    last = {below for index in added for below in backward(index)}
    points = {}
    for index in in_order(last.union(*map(backward, last)).intersection(state.statistics)):
        term = state.statistics[index]
        limit = np.maximum(constants.NOISY_SHARE_OF_MEAN * abs(term.mean), constants.NOISY_SHARE_OF_AIM * aim)
        cost = (constants.SECOND_LOOK_GROWTH - 1) * term.samples * state.method.seconds(index)
        if (np.sqrt(term.error_variance) > limit).any() and cost < seconds:
            points[index] = constants.SECOND_LOOK_GROWTH * term.points
    return points


def _profits(state: Assessment, extrapolation: Extrapolation, aim: np.ndarray) -> dict[Index, float]:
    """Return the profit of each index of the margin that can be solved: the bias behind it over its cost.

    At the optimal allocation, an index with the mean E, the variance V and W seconds per sample costs about
    sqrt(V W) * sqrt(all work) / aim. That gives the profit of Robbe, Nuyens and Vandewalle,

        profit ~ E / sqrt(V W).

    Here E includes the terms behind the index, and no index costs less than its warm-up. Of several outputs, each
    counts by how large its bias is beside its aim.
    """
    method, profits = state.method, {}
    urgency = (state.bias / aim) / max(np.max(state.bias / aim), constants.TINY)
    for index, tail in state.tails.items():
        if math.isfinite(seconds := method.seconds(index)):
            cost = np.max(extrapolation.term(index).deviation / aim) * math.sqrt(seconds * state.work)
            profits[index] = float(np.max(urgency * tail / aim)) / max(cost, method.warm_up_seconds(index))
    return profits


def _enlargements(state: Assessment, aim: np.ndarray) -> Iterator[tuple[list[Index], np.ndarray]]:
    """Yield ever longer lists of new indices that leave room for the variance, with the bias that they leave."""
    method, extrapolation, bias = state.method, state.extrapolation, state.bias
    if extrapolation is None:
        yield [], bias
        return
    profits = _profits(state, extrapolation, aim)
    removable = sum(map(state.removed_by, profits))
    enough = np.maximum(constants.MOST_BIAS_SHARE * aim, bias - constants.REMOVABLE_BIAS_SHARE * removable)
    added: list[Index] = []
    steps = method.index_set.steps(state.statistics, profits)
    while True:
        if (bias <= enough).all():
            yield added, bias
            if np.max(bias / aim) < constants.LEAST_BIAS_SHARE:
                return
            enough = np.minimum(enough, constants.BIAS_STEP * np.max(bias / aim) * aim)
        if (new := next(steps, None)) is None:
            return
        solvable = [index for index in new if math.isfinite(method.seconds(index))]
        added = added + solvable
        bias = bias - sum(map(state.removed_by, solvable))


def _sampled_indices(state: Assessment, added: list[Index]) -> dict[Index, SampledIndex]:
    """Return the indices so far, and the `added` ones as they are expected to be after their warm-up."""
    method, variances, sampled = state.method, state.error_variances(added), {}
    for index, term in state.statistics.items():
        # An index that a larger machine sampled before a restart may be out of reach now.
        seconds = min(method.seconds(index), constants.HUGE) * method.shifts
        sampled[index] = SampledIndex(term.points, seconds, variances[index], term.rate)
    for index in added:
        seconds = method.seconds(index) * method.shifts
        rate = constants.ASSUMED_QMC_RATE if method.quasi else 1.0
        sampled[index] = SampledIndex(method.warm_up(index), seconds, variances[index], rate)
    return sampled
