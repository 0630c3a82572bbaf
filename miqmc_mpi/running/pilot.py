"""The pilot: a few samples on the coarsest grid that come before a run, and are not part of its estimate."""

import numpy as np

from ..catalogue.problem import Problem
from ..errors import InputError
from ..estimator.binning import Binning
from ..estimator.sums import Sums
from ..estimator.units import Units
from ..parallel.dealing import Job
from ..parallel.execution import Tally
from ..results.restart import RestartData
from .scheduling import Scheduler


def _allowed_change(pilot: np.ndarray) -> np.ndarray:
    """Return, by output, the change in the pilot's values that another machine's round-off can explain.

    That is 1e-5 of their size. So that a large offset does not hide a change, it is cut to 1 % of their spread, but
    never to less than 1e-12 of their size.
    """
    size, spread = abs(pilot).max(axis=0), np.ptp(pilot, axis=0)
    return np.where(spread > 0, np.clip(1e-2 * spread, 1e-12 * size, 1e-5 * size), 1e-5 * size)


class Pilot:
    """One point per shift, whose outputs set the bins of the histograms and the units of the sums.

    A continued run has those already. It repeats the pilot only for a simulator, to see whether that still gives the
    same outputs. `points` is what the pilot has yet to reach, and is empty once it is over.
    """

    def __init__(self, problem: Problem, restart: RestartData) -> None:
        self._problem, self._restart = problem, restart
        self._samples = RestartData()  # apart from those of the run
        self.scheduler = Scheduler(problem, self._samples)
        needed = restart.binning is None or problem.model_kind.is_black_box
        self.points = {problem.sampler.first_stream: 1} if needed else {}

    def jobs(self) -> list[Job]:
        return self.scheduler.jobs(self.points)

    def record(self, tally: Tally) -> None:
        """Add a batch. With the last, set the bins and the units, or raise InputError if the outputs have changed."""
        Tally(self._samples.sums, self._samples.effort).merge(tally)
        sampler, before = self._problem.sampler, self._restart.binning
        if (sums := self._samples.sums.get(sampler.first_stream, Sums(sampler.stride))).missing(1):
            return
        self.points = {}
        values = sums.nodes[0, sums.stride][:, 0, 0, : sampler.layout.direct]  # (shifts, outputs)
        if before is None:
            self._restart.binning = Binning(values)
            has_sums = bool(self._restart.sums)  # from an old file, which was summed in plain units
            self._restart.units = Units.plain(values.shape[1]) if has_sums else Units.of_pilot(values)
        elif not (abs(values - before.pilot) <= _allowed_change(before.pilot)).all():
            change = np.max(abs(values - before.pilot))
            raise InputError(
                f"the result file holds another study: the simulator's outputs have changed, by up to {change:.3g}. "
                "Pick another file, or replace it with --overwrite"
            )
