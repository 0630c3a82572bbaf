"""The rounds that a tighter tolerance would take, found by running the planner on extrapolated statistics."""

from collections.abc import Iterator
from dataclasses import replace

from ..assessment import Assessment
from ..indices import Index
from ..statistics import Statistics
from ..tolerance import Tolerance
from .planner import next_round

_OPTIMISM = 0.1  # the planner's rates lean high, since it can always take another round


def _after(state: Assessment, index: Index, points: int) -> Statistics:
    samples = points * state.method.shifts
    if known := state.measured.get(index):
        fall = (points / known.points) ** max(1.0, known.rate - _OPTIMISM)
        return replace(known, points=points, samples=samples, error_variance=known.error_variance / fall)
    assert state.extrapolation
    term, rate = state.extrapolation.term(index), 1.25 if state.method.quasi else 1.0
    variance = term.deviation**2
    return Statistics(points, samples, term.magnitude, variance, variance / samples, rate, 0 * variance)


def forecast(state: Assessment, tolerance: Tolerance) -> Iterator[dict[Index, int]]:
    state = Assessment(state.method, tolerance, state.measured, state.units)
    while planned := next_round(state):
        yield planned.points
        grown = {index: _after(state, index, points) for index, points in planned.points.items()}
        state = Assessment(state.method, tolerance, {**state.measured, **grown}, state.units)
