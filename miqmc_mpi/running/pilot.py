"""The few samples on the coarsest grid that come before a run. They are not part of its estimate."""

import numpy as np

from ..errors import InputError
from ..estimator.binning import Binning
from ..estimator.sums import Sums
from ..estimator.units import Units
from ..parallel.execution import Tally
from ..results.restart import RestartData
from .problem import Problem
from .scheduling import Scheduler


def _allowed_change(pilot: np.ndarray) -> np.ndarray:
    """What another machine's round-off can explain. A large offset must not hide a change."""
    size, spread = abs(pilot).max(axis=0), np.ptp(pilot, axis=0)
    return np.where(spread > 0, np.clip(1e-2 * spread, 1e-12 * size, 1e-5 * size), 1e-5 * size)


class Pilot:
    """They give the frames and the units. In a continued run they show whether a simulator still gives the same."""

    def __init__(self, problem: Problem, restart: RestartData) -> None:
        self._problem, self._restart, self._own = problem, restart, RestartData()
        self.scheduler = Scheduler(problem, self._own)
        needed = restart.binning is None or problem.study.model.is_simulator
        self.points = {problem.sampler.first_stream: 1} if needed else {}

    def record(self, tally: Tally) -> None:
        Tally(self._own.sums, self._own.effort).merge(tally)
        sampler, before = self._problem.sampler, self._restart.binning
        if (sums := self._own.sums.get(sampler.first_stream, Sums(sampler.stride))).missing(1):
            return
        node, self.points = sums.nodes[0, sums.stride][..., : sampler.layout.direct], {}
        values = node[:, 0, 0]
        if before is None:
            self._restart.binning = Binning(values)
            self._restart.units = (
                Units.plain(values.shape[1]) if self._restart.sums else Units.of_pilot(values)
            )
        elif not (abs(values - before.pilot) <= _allowed_change(before.pilot)).all():
            change = np.max(abs(values - before.pilot))
            raise InputError(
                f"the result file holds another study: the simulator's outputs have changed, by up to {change:.3g}. "
                "Pick another file, or replace it with --overwrite"
            )
