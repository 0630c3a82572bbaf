"""Counts the calls that a run has made of its simulator, and their cost."""

from collections.abc import Mapping

from ...catalogue.problem import Problem
from ...estimator.indices import Index
from ...estimator.sums import is_of_rule
from ...results.restart import RestartData


def samples_before(number: int, shifts: int, stride: int) -> int:
    """Return the samples before a sample number. The numbers that pad the shifts to a power of two stand for none.

    Examples
    --------
    >>> samples_before(11, shifts=5, stride=8), samples_before(15, shifts=5, stride=8)
    (8, 10)
    """
    return number // stride * shifts + min(number % stride, shifts)


def spent(
    problem: Problem, restart: RestartData, more: Mapping[Index, int] | None = None
) -> tuple[int, float]:
    """Return the calls of all invocations so far, and their cost, with any `more` samples."""
    if not problem.model_kind.is_black_box:
        return 0, 0.0
    layout = problem.sampler.shifts, problem.sampler.stride
    samples = {stream: int(effort[0]) for stream, effort in restart.effort.items() if is_of_rule(stream)}
    for stream, sums in restart.sums.items():
        if not is_of_rule(stream):
            nodes = (
                samples_before(start + size, *layout) - samples_before(start, *layout)
                for start, size in sums.nodes
            )
            samples[stream] = sum(nodes)
    for stream, count in (more or {}).items():
        samples[stream] = samples.get(stream, 0) + count
    calls, cost = problem.budget.total(samples)
    return calls + restart.set_aside[0], cost + restart.set_aside[1]
