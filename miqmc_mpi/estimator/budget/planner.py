"""The next round of a run with a budget: the samples that lower the error most for their price.

A *price* is the share of what is left of the budget that one sample takes, so a round may have prices that add up to 1.
"""

import itertools
import math
from collections.abc import Callable, Mapping

import numpy as np

from .. import constants
from ..assessment import Assessment
from ..indices import Index
from .assessment import BudgetAssessment

Samples = dict[Index, int]  # the totals to reach, over all shifts
Price = Callable[[Index], float]


def spread(
    samples: Samples,
    variances: Mapping[Index, float],
    rates: Mapping[Index, float],
    price: Price,
    allowance: float,
) -> tuple[Samples, float]:
    """Spend an allowance on the steps that remove most variance for their price. Return the samples and the variance.

    A step is a small power of two, since a rule of points is the better, the fewer such blocks it has.

    Examples
    --------
    Four times the variance gets twice the samples:

    >>> start, rates = {(0,): 2, (1,): 2}, {(0,): 1.0, (1,): 1.0}
    >>> spread(start, {(0,): 4.0, (1,): 1.0}, rates, lambda index: 1.0, allowance=8)[0]
    {(0,): 8, (1,): 4}
    """
    grown = dict(samples)

    def variance(index: Index, count: int) -> float:
        return float(variances[index] * (count / samples[index]) ** -rates[index])

    def step(index: Index) -> int:
        block = 1 << max(grown[index] // constants.STEPS_PER_DOUBLING, 1).bit_length() - 1
        size = block - grown[index] % block
        while size and size * price(index) > allowance:
            size >>= 1
        return size

    def gain(index: Index) -> float:
        fall = variance(index, grown[index]) - variance(index, grown[index] + steps[index])
        return fall / (steps[index] * price(index))

    while steps := {index: size for index in grown if (size := step(index))}:
        best = max(steps, key=gain)
        grown[best] += steps[best]
        allowance -= steps[best] * price(best)
    return grown, math.fsum(variance(index, count) for index, count in grown.items())


def _weights(state: Assessment) -> np.ndarray:
    """Return the weights of the outputs' squared errors. Those furthest from their tolerance count most."""
    squares = np.sum(list(state.error_variances().values()), axis=0) + state.bias**2
    distances = np.sqrt(squares) / state.tolerance
    urgency = (distances / max(distances.max(), constants.TINY)) ** constants.URGENCY_POWER
    return np.divide(urgency, squares, out=np.zeros_like(squares), where=urgency * squares > constants.TINY)


def _best_round(state: Assessment, first: Samples, price: Price, allowance: float, horizon: float) -> Samples:
    """Return the best use of the `allowance`, with the new indices that pay if all of the `horizon` is spent.

    `first` has the least samples of the coarsest index, and those with which each index of the margin would start.
    """
    weights, have = _weights(state), {index: term.samples for index, term in state.statistics.items()}
    origin = next(iter(have))
    reserved = (first[origin] - have[origin]) * price(origin)
    allowance, horizon = allowance - reserved, horizon - reserved

    def outcome(added: list[Index], spend: float) -> tuple[Samples, float]:
        variances = {i: float(weights @ variance) for i, variance in state.error_variances().items()}
        if isinstance(
            state, BudgetAssessment
        ):  # the guards of the coarsest index raise its error bar far more than its error
            guards = state.statistics[origin].error_variance - state.measured[origin].error_variance
            variances[origin] -= (1 - constants.GUARDS_IN_PLANNING) * float(weights @ guards)
        variances[origin] *= (first[origin] / have[origin]) ** -state.statistics[origin].rate
        for index in added:
            assert state.extrapolation
            variances[index] = float(weights @ state.extrapolation.term(index).deviation ** 2) / first[index]
        rates = dict.fromkeys(added, 1.0) | {index: term.rate for index, term in state.statistics.items()}
        spend -= sum(first[index] * price(index) for index in added)
        samples, variance = spread(
            have | {index: first[index] for index in (origin, *added)}, variances, rates, price, spend
        )
        bias = np.maximum(state.bias - sum(map(state.removed_by, added)), 0)
        return samples, variance + float(weights @ bias**2)

    tails = {index: tail for index, tail in state.tails.items() if first[index] * price(index) <= horizon}
    profits = {index: float(weights @ (tail * state.bias)) / price(index) for index, tail in tails.items()}
    best: list[Index] = []
    added, least = best, outcome([], horizon)[1]
    for new in itertools.islice(state.method.index_set.steps(have, profits), constants.MOST_NEW_INDICES):
        added = added + [index for index in new if math.isfinite(price(index))]
        if not set(added) <= set(first) or sum(first[index] * price(index) for index in added) > horizon:
            break
        if (error := outcome(added, horizon)[1]) < constants.NEW_INDEX_GAIN * least:
            best, least = added, error
    return outcome(best, allowance)[0]


def next_samples(state: BudgetAssessment, price: Price, spent: float) -> Samples:
    """Return the samples that each growing index is to reach, which are none if the run is over.

    `spent` is what the run has spent so far, as a price. A round at most doubles that.
    """
    method, have = state.method, {index: term.samples for index, term in state.statistics.items()}

    def total(samples: Samples) -> float:
        return sum((n - have.get(index, 0)) * price(index) for index, n in samples.items())

    if not set(method.first_round()) <= set(have):
        first = {index: method.first_samples(index) for index in state.unseen_levels}
        return first if total(first) <= 1 else {}
    unseen: Samples = {}
    for index in state.unseen_levels:
        if total(more := unseen | {index: method.first_samples(index)}) <= constants.LOOK_AHEAD_SHARE:
            unseen = more
    if unseen:
        return unseen
    judge: Assessment = state
    if (state.cautious.rmse <= state.tolerance).all() or (state.rmse <= state.tolerance).all():
        judge = state.cautious  # the rest goes into the checks that let the run end early
        needed = {index: max(n, 1) * method.shifts for index, n in judge.needed_first.items()}
        needed = {index: n for index, n in needed.items() if n > have.get(index, 0)}
        if needed and total(needed) <= 1:
            return needed
    origin = next(iter(have))
    if state.is_stuck or math.isinf(price(origin)):
        return {}
    allowance = 1.0 if spent >= constants.LAST_ROUND_SPENT else min(spent, constants.LATE_ROUND_SHARE)
    allowance = max(allowance, min(min(map(price, have)), 1.0))
    # The coarsest index is where a rare event is cheapest to find, however little its samples have varied.
    fair = constants.COARSEST_SHARE * (spent + allowance) / price(origin)
    fair = min(fair, constants.SEARCH_SAMPLES_BESIDE_OTHERS, have[origin] + allowance / price(origin))
    least = {origin: max(int(fair), have[origin])}
    starts = least | {index: method.first_samples(index) for index in judge.tails}
    samples = _best_round(judge, starts, price, allowance, min(1.0, constants.BUDGET_HORIZON * spent))
    return {index: n for index, n in samples.items() if n > have.get(index, 0)}
