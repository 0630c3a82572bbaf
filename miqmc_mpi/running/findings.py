"""The warnings that only the samples can give, and what a run had to assume."""

from collections.abc import Iterator

import numpy as np

from ..estimator.assessment import Assessment
from ..results.restart import RestartData
from .problem import Problem
from .summary import estimates, positions

_INFINITE_VARIANCE = 2.0  # the tail index below which a power law has none
_SAMPLES_FOR_A_TAIL = 1024  # with fewer, the body of any skewed law can look like one
_MOST_NAMES = 5  # in one warning


def findings(problem: Problem, state: Assessment, restart: RestartData) -> list[str]:
    """Return the warnings about the tolerance and the solver."""
    warnings = []
    if retries := int(sum(effort[2] for effort in restart.effort.values())):
        warnings.append(
            f"{retries} solve(s) did not converge at first and were repeated with a sturdier solver"
        )
    if not state.statistics:
        return warnings
    places, solved = positions(problem, state), not problem.study.model.is_simulator
    for name, each in estimates(problem, state).items():
        relative, event = problem.tolerance.goal(places[name])[1], places[name] in problem.method.indicators
        vanishing = abs(each.mean) < 2 * each.rmse < (1e-4 if event else 0.02 * each.std)
        if 0 < each.tolerance < np.spacing(abs(each.mean)):
            warnings.append(
                f"the tolerance on {name!r} is below the round-off of its mean, which the error leaves out"
            )
        elif name not in problem.sampler.layout.fields and relative and vanishing:
            warnings.append(f"the mean of {name!r} may be 0, and then no relative tolerance can be met")
        elif solved and each.tolerance < 3 * problem.study.solver.tolerance * abs(each.mean):
            warnings.append(
                f"the tolerance on {name!r} is near the linear solver's error; lower solver.tolerance"
            )
    return warnings


def _listed(problem: Problem, outputs: list[int]) -> str:
    names = [repr(problem.sampler.model.outputs[each]) for each in outputs]
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + f" and {more} more" * (more > 0)


def _about_tails(problem: Problem, state: Assessment) -> Iterator[str]:
    coarsest = state.statistics[(0,) * problem.method.directions]
    if (shape := coarsest.shape) is None:
        return
    enough = shape.nonzero * coarsest.samples >= _SAMPLES_FOR_A_TAIL
    heavy = np.flatnonzero(enough & (shape.tail.index * (1 + shape.tail.error) < _INFINITE_VARIANCE)).tolist()
    if heavy := [each for each in heavy if each < problem.sampler.layout.direct]:
        yield (
            f"the samples of {_listed(problem, heavy)} have a heavy tail, as if the variance were infinite. The error "
            "bar assumes that the tail goes on as it has been seen, and falls slowly. If it is heavier still, there "
            "may be no mean; that of the logarithm, or a probability, is safer"
        )


def _about_standstills(problem: Problem, state: Assessment) -> Iterator[str]:
    groups: dict[tuple[int, int, int], list[int]] = {}
    for each in state.standstills:
        if each.output < problem.sampler.layout.direct:
            groups.setdefault((each.direction, each.first, each.last), []).append(each.output)
    for (direction, first, last), outputs in groups.items():
        where = f" of direction {direction}" * (problem.method.directions > 1)
        text = f"{_listed(problem, outputs)} did not change from level {first} to level {last}{where}, "
        text += "and finer levels are assumed to give the same. "
        if first:
            yield text + "If that is the simulator's finest mesh, the error bar leaves out its bias"
            continue
        text += "If the simulator ignores its level, the error bar leaves out the bias of its one grid"
        if problem.study.model.kind == "umbridge":
            text += '. The server gets the level under the config keys "level" and "index"'
        yield text + '. For a simulator without levels, method = "qmc" is faster' * (not where)


def assumptions(problem: Problem, state: Assessment) -> Iterator[str]:
    """Yield what no finite run can know, where the samples give cause to say it."""
    if not state.statistics:
        return
    if constant := state.constant_outputs.tolist():
        samples = state.statistics[(0,) * problem.method.directions].samples
        yield (
            f"{_listed(problem, constant)} had the same value in all {samples:,} samples of the coarsest grid, "
            f"and is assumed to be constant. An event with a probability below about {3 / samples:.0e} may have been "
            "missed"
        )
    yield from _about_tails(problem, state)
    yield from _about_standstills(problem, state)
    yield from state.cautions
