"""The rounds that a tighter tolerance would take, found by running the planner on extrapolated statistics."""

from collections.abc import Iterator
from dataclasses import replace

from .. import constants
from ..assessment import Assessment
from ..indices import Index
from ..statistics import Statistics
from ..tolerance import Tolerance
from .planner import next_round


def _after(state: Assessment, index: Index, points: int) -> Statistics:
    """Return the statistics that an index is expected to have with so many points."""
    samples = points * state.method.shifts
    if known := state.measured.get(index):
        fall = (points / known.points) ** max(1.0, known.rate - constants.FORECAST_RATE_DISCOUNT)
        return replace(known, points=points, samples=samples, error_variance=known.error_variance / fall)
    assert state.extrapolation
    term = state.extrapolation.term(index)
    rate = constants.FORECAST_QMC_RATE if state.method.quasi else 1.0
    variance = term.deviation**2
    return Statistics(points, samples, term.magnitude, variance, variance / samples, rate, 0 * variance)


def forecast(state: Assessment, tolerance: Tolerance) -> Iterator[dict[Index, int]]:
    """Yield the points per shift of each further round that a finished run would take to meet another tolerance."""
    state = state.revised(tolerance, state.measured)
    while planned := next_round(state):
        yield {state.method.stream(index): points for index, points in planned.points.items()}
        grown = {index: _after(state, index, points) for index, points in planned.points.items()}
        state = state.revised(tolerance, {**state.measured, **grown})
