"""Whether the sparse rule or sampling gives the answer, and which of the two gets the next round.

Neither can be known to be the faster before it has been tried. So a run begins with a round of samples, and then gives
its work to the one whose error is falling faster for its cost.
"""

import numpy as np

from .. import constants
from ..assessment import Assessment
from ..indices import backward, in_order
from ..planning.planner import Round, next_round
from .assessment import CollocatedEstimate
from .method import CollocationMethod


def _distance(state: Assessment) -> float:
    """Return the factor by which the error has yet to fall."""
    return float(np.max(state.rmse / state.tolerance))


def _is_believed(collocated: CollocatedEstimate) -> bool:
    """Whether the samples bear out the rule's estimate. They see the whole space, and the nodes do not."""
    sampled = collocated.sampled
    gap, error = abs(collocated.mean - sampled.mean), np.hypot(collocated.rmse, sampled.rmse)
    return bool((gap <= constants.DISAGREEMENT * error + constants.SOLVER_NOISE * abs(sampled.mean)).all())


def better(collocated: CollocatedEstimate) -> Assessment:
    """Return the assessment that gives the run's answer: this one, or that of its samples."""
    sampled = collocated.sampled
    if collocated.needed_first or sampled.needed_first or not _is_believed(collocated):
        return sampled
    if sampled.converged and not collocated.converged:
        return sampled
    return collocated if _distance(collocated) < _distance(sampled) else sampled


def trial_round(method: CollocationMethod, sampled: Assessment) -> Round | None:
    """Return the round that tries each input of a black box, if the samples have enough work left for a rule to pay."""
    if sampled.needed_first or sampled.converged or method.first_nodes > method.most_nodes:
        return None
    origin = (0,) * method.directions
    checking = (1 + method.directions) * method.check_samples * sampled.method.seconds(origin)
    if _work_left(sampled, constants.SAMPLING_COST_POWER) < constants.CHECK_COST_MARGIN * checking:
        return None
    return Round({method.stream(origin): method.first_nodes // method.shifts})


def next_mixed_round(collocated: CollocatedEstimate) -> Round | None:
    """Return the next round, with streams of the rule, of samples or of both. None if the run is over."""
    sampled = collocated.sampled
    if (best := better(collocated)).converged:
        return None
    if best is collocated and _distance(collocated) <= 1:
        return Round(collocated.unchecked)
    if sampled.needed_first or not _rule_is_due(collocated):
        return next_round(sampled) or _next_nodes(collocated)
    if (planned := _next_nodes(collocated)) is None:
        return next_round(sampled)
    # The distributions come from the samples, and should gain from a longer run too.
    if sampled.work < constants.SAMPLING_WORK_SHARE * collocated.work and (beside := next_round(sampled)):
        points = {stream: max(n, planned.points.get(stream, 0)) for stream, n in beside.points.items()}
        return Round(planned.points | points, planned.work_after)
    return planned


def _work_left(state: Assessment, power: float) -> float:
    """Return the nominal seconds until the tolerance is met, if the work grows like error^-power."""
    return state.work * (min(_distance(state), constants.LARGEST_LOOSENESS) ** power - 1)


def _rule_is_due(collocated: CollocatedEstimate) -> bool:
    """Whether the rule should get the next round.

    It should if it has less work left than the samples. But that is a rough forecast, so the one that is behind gets
    a share of the work too: the nearer it is, the more.
    """
    sampled, method = collocated.sampled, collocated.method
    by_samples = _work_left(sampled, constants.SAMPLING_COST_POWER)
    if collocated.needed_first:
        first_round = sum(map(method.warm_up_seconds, collocated.needed_first))
        return first_round < by_samples
    if (by_rule := _work_left(collocated, 1.0)) <= 0:
        return False  # it has met the tolerance, but the samples do not bear it out
    if by_rule < by_samples and _is_believed(collocated):
        return not _deserves_a_round(sampled.work, by_samples, collocated.work, by_rule)
    is_new = collocated.work < min(constants.RULE_TRIAL_SECONDS, by_samples)
    return is_new or _deserves_a_round(collocated.work, by_rule, sampled.work, by_samples)


def _deserves_a_round(work: float, left: float, leaders_work: float, leaders_left: float) -> bool:
    """Whether the one that is behind has had less than its share, and one more round could still pay."""
    share = min(constants.TRAILING_WORK_SHARE, leaders_left / left)
    return work < share * min(leaders_work, leaders_left)


def _next_nodes(state: CollocatedEstimate) -> Round | None:
    """Return the rule's next round. Each grid needs the nodes of all finer ones, for their differences."""
    method = state.method
    if method.first_nodes > method.most_nodes or (planned := next_round(state)) is None:
        return None
    have = {index: term.points for index, term in state.statistics.items()}
    points = have | planned.points
    for index in reversed(in_order(points)):
        points[index] = min(points[index], method.most_nodes // method.shifts)
        for below in backward(index):
            points[below] = max(points[below], points[index])
    grown = {index: n for index, n in points.items() if n > have.get(index, 0)}
    streams = {method.stream(index): n for index, n in grown.items()} | state.samples_for(grown)
    return Round(streams, planned.work_after) if grown else None
