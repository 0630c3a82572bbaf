"""The strategy of the collocation methods."""

from collections.abc import Iterable

from ..catalogue.problem import Problem
from ..estimator.assessment import Assessment
from ..estimator.collocation.assessment import CollocationAssessment
from ..estimator.collocation.differences import Differences
from ..estimator.collocation.method import CollocationMethod
from ..estimator.collocation.planner import better, next_mixed_round
from ..estimator.indices import Index
from ..estimator.planning.planner import Round
from ..estimator.sums import RuleValues, stream_of_rule
from ..estimator.tolerance import Tolerance
from ..points.sparse.rule import SparseRule
from ..results.restart import RestartData
from ..sampling.collocation_sampler import CollocationSampler
from .strategies import GrowingIndexSet


class Collocation:
    """The `Strategy` that tries a sparse rule beside the samples, and goes on with the faster of the two."""

    def __init__(self, problem: Problem, restart: RestartData) -> None:
        self._problem, self._restart, self._sampling = problem, restart, GrowingIndexSet(problem, restart)
        sampler = problem.sampler
        assert isinstance(sampler, CollocationSampler)
        restart.design = restart.design or sampler.find_design()
        sizes = len(restart.design.uniform), sampler.layout.size
        self._method = CollocationMethod.beside(
            problem.method,
            sampler.stride,
            sizes,
            problem.seconds,
            lambda stream: sampler.resolution(stream).setup,
        )
        self._differences = Differences(SparseRule(restart.design), self._method.first_nodes)
        self._update_rule(restart.sums)

    def update(self, streams: Iterable[Index]) -> None:
        self._sampling.update(streams := list(streams))
        self._update_rule(streams)

    def _update_rule(self, streams: Iterable[Index]) -> None:
        for stream in streams:
            if isinstance(values := self._restart.sums[stream], RuleValues):
                self._differences.update({stream_of_rule(stream): values.whole_rule()})

    def assess(self, tolerance: Tolerance | None = None) -> Assessment:
        tolerance = tolerance or self._problem.tolerance
        sampled = self._sampling.assess(tolerance)
        self._latest = CollocationAssessment(self._method, tolerance, self._differences, sampled)
        return better(self._latest)

    def plan(self, state: Assessment) -> Round | None:
        assert state.sampled is self._latest.sampled, "only the latest assessment can be planned from"
        return next_mixed_round(self._latest)

    def resume(self, solvable: bool, same_goal: bool) -> None:
        self._sampling.resume(solvable, same_goal)
