"""How the sums in a ledger become an estimate and a next round: by a growing index set, or by random stages."""

from collections.abc import Iterable
from typing import Any, Protocol

from ..estimator.assessment import Assessment
from ..estimator.indices import Index
from ..estimator.planning.planner import Round, next_round
from ..estimator.statistics import summarise_all
from ..estimator.tolerance import Tolerance
from ..estimator.unbiased.assessment import Outcome, UnbiasedAssessment, outcome_of
from ..estimator.unbiased.learning import next_stage
from ..estimator.unbiased.stages import draw
from ..results.restart import RestartData
from ..sampling.staged_sampler import StagedSampler
from .problem import Problem


class Strategy(Protocol):
    def note(self, streams: Iterable[Index]) -> None:
        """The sums of these have changed."""

    def assess(self, tolerance: Tolerance | None = None) -> Assessment: ...

    def plan(self, state: Any) -> Round | None:
        """The caller appends the round to the ledger."""

    def resume(self, solvable: bool, same_goal: bool) -> None:
        """Decide what becomes of an earlier run's last round."""


class Growing:
    def __init__(self, problem: Problem, restart: RestartData) -> None:
        self._problem, self._restart = problem, restart
        self._measured = summarise_all(restart.sums, problem.method.quasi)

    def note(self, streams: Iterable[Index]) -> None:
        changed = {index: self._restart.sums[index] for index in streams}
        self._measured = self._measured | summarise_all(changed, self._problem.method.quasi)

    def assess(self, tolerance: Tolerance | None = None) -> Assessment:
        problem = self._problem
        return Assessment(problem.method, tolerance or problem.tolerance, self._measured, self._restart.units)

    def plan(self, state: Assessment) -> Round | None:
        return next_round(state)

    def resume(self, solvable: bool, same_goal: bool) -> None:
        if self._restart.rounds and not (solvable and same_goal):
            known = self.assess().statistics
            done = {i: min(n, known[i].points) for i, n in self._restart.rounds[-1].items() if i in known}
            self._restart.rounds[-1:] = [done] if done else []


class Randomised:
    """Only finished stages count: to stop where the costly draws are still missing would bias the mean."""

    def __init__(self, problem: Problem, restart: RestartData, reuse: bool) -> None:
        self._problem, self._restart, self._reuse = problem, restart, reuse
        self._outcomes: dict[int, Outcome] = {}
        self.note(())

    def note(self, streams: Iterable[Index]) -> None:
        sums = self._restart.sums
        for number, (stage, points) in enumerate(
            zip(self._restart.stages, self._restart.rounds, strict=True)
        ):
            if (
                points
                and number not in self._outcomes
                and all(s in sums and not sums[s].missing(n) for s, n in points.items())
            ):
                drawn = {stream[:-1]: sums[stream] for stream in points}
                self._outcomes[number] = outcome_of(stage, drawn, self._reuse)

    def assess(self, tolerance: Tolerance | None = None) -> UnbiasedAssessment:
        problem = self._problem
        return UnbiasedAssessment(
            problem.method, tolerance or problem.tolerance, list(self._outcomes.values()), self._restart.units
        )

    def plan(self, state: UnbiasedAssessment) -> Round | None:
        if (found := next_stage(state, self._reuse)) is None:
            return None
        (stage, later), problem = found, self._problem
        points = draw(stage, len(self._restart.stages), problem.study.estimator.seed)
        self._restart.stages.append(stage)
        seconds = sum(
            n * problem.sampler.shifts * problem.sampler.resolution(s).seconds for s, n in points.items()
        )
        return Round(points, later * seconds * 4 / 3)

    def resume(self, solvable: bool, same_goal: bool) -> None:
        if not solvable and len(self._restart.rounds) - 1 not in self._outcomes:
            self._restart.rounds[-1] = {}


def strategy_for(problem: Problem, restart: RestartData) -> Strategy:
    if isinstance(problem.sampler, StagedSampler):
        return Randomised(problem, restart, problem.sampler.reuse)
    return Growing(problem, restart)
