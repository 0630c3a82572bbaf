"""The few samples on the coarsest grid that come before a run. They are not part of its estimate."""

import numpy as np

from ..errors import InputError
from ..estimator.frames import Frames
from ..estimator.sums import Sums
from ..parallel.execution import Tally
from ..results.ledger import Ledger
from .problem import Problem
from .scheduling import Scheduler


class Pilot:
    """They give the frames. When a simulator's run is continued, they show whether it still gives the same."""

    def __init__(self, problem: Problem, ledger: Ledger) -> None:
        self._problem, self._ledger, self._own = problem, ledger, Ledger()
        self.scheduler = Scheduler(problem, self._own)
        needed = ledger.frames is None or problem.study.model.is_simulator
        self.points = {problem.sampler.first_stream: 1} if needed else {}

    def record(self, tally: Tally) -> None:
        Tally(self._own.sums, self._own.effort).merge(tally)
        sampler, before = self._problem.sampler, self._ledger.frames
        if (sums := self._own.sums.get(sampler.first_stream, Sums(sampler.stride))).missing(1):
            return
        node, self.points = sums.nodes[0, sums.stride][..., : sampler.own_outputs], {}
        values = node[:, 0, 0]
        if sampler.tilt is not None:  # the weight cancels in the ratio of the square to the value
            values = node[:, 1, 1] / np.where(node[:, 0, 1] == 0, 1.0, node[:, 0, 1])
        if before is None:
            self._ledger.frames = Frames(values)
        elif not (abs(values - before.pilot) <= 1e-5 * abs(before.pilot).max(axis=0)).all():
            change = np.max(abs(values - before.pilot))
            raise InputError(
                f"the result file holds another study: the simulator's outputs have changed, by up to {change:.3g}. "
                "Pick another file, or replace it with --overwrite"
            )
