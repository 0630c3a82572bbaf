"""Measures how the time of a simulator's calls grows per level, for `model.measure_growth`.

The planner may never read a clock, since a run has to give the same bits after a restart. So this is measured once,
in the first round, whose samples do not depend on it. It is then stored in the result file.
"""

from ...catalogue.problem import Problem
from ...estimator.indices import step
from ...results.restart import RestartData
from .spending import samples_taken

_LEAST, _MOST = 1.0, 1e3  # as for a growth that the study gives
_DIGITS = 2  # more would be noise


def measured_growth(problem: Problem, restart: RestartData) -> tuple[float, ...]:
    """Return the factor by which the time of a call grows per level, for each of the simulator's directions.

    With the growth g, a difference at level 2 takes g times as long as one at level 1. Where there is no level 2, a
    difference at level 1 takes 1 + g times as long as a call at level 0, or g times if it is one call.
    """
    sampler, samples = problem.sampler, samples_taken(problem, restart)
    seconds = {stream: restart.effort[stream][1] / count for stream, count in samples.items() if count}
    origin, factors = sampler.first_stream, []
    for direction in range(sampler.directions):
        first, second = (step(origin, direction, level) for level in (1, 2))
        if second in seconds:
            factors.append(seconds[second] / seconds[first])
        elif first in seconds:
            factors.append(seconds[first] / seconds[origin] - (problem.budget.price(first)[0] - 1))
        else:
            factors.append(_LEAST)
    merged = sampler.model.directions // sampler.directions  # a multilevel method sees only their product
    roots = (max(factor, _LEAST) ** (1 / merged) for factor in factors * merged)
    return tuple(float(f"{min(root, _MOST):.{_DIGITS}g}") for root in roots)
