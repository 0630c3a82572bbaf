"""Cuts a round into batches. Measured times steer this, but never which samples the round has."""

import math
from collections.abc import Mapping
from dataclasses import replace

from ..estimator.indices import Index
from ..estimator.sums import Sums
from ..parallel.dealing import Job, between, total_cost
from ..results.restart import RestartData
from ..sampling.sampler import CHUNK_SECONDS
from .problem import Problem

_TEAM_SECONDS = 1.0  # nominal; a spare rank joins a solve only if it gets this much of it
# The most that a chunk of a simulator grows to: in one call of a batched function, and in a loop over the samples
_BATCHED_CALL_SECONDS, _LOOP_SECONDS = 1.0, 0.05
_CHUNKS_PER_BATCH = 32  # per worker, since each waits for about half a chunk at the end


class Scheduler:
    def __init__(self, problem: Problem, restart: RestartData) -> None:
        self._problem, self._restart = problem, restart
        # A simulator may take hours, so it starts with single samples.
        self.first_slowness = 1e3 if problem.study.model.is_simulator else 1.5

    def slowness(self) -> float:
        """Return the measured seconds per nominal second."""
        efforts = self._restart.effort
        nominal = sum(
            effort[0] * self._problem.sampler.resolution(index).seconds for index, effort in efforts.items()
        )
        return sum(effort[1] for effort in efforts.values()) / nominal if nominal else self.first_slowness

    def job(self, index: Index, samples: range, slowness: float) -> Job:
        sampler, effort = self._problem.sampler, self._restart.effort.get(index)
        resolution = sampler.resolution(index)
        # Until it has run for a while, an index's measured time is mostly that of setting it up.
        seconds = (
            effort[1] / effort[0]
            if effort is not None and effort[1] > 0.05
            else resolution.seconds * slowness
        )
        chunk = sampler.chunk_size(index, seconds if resolution.guessed else None)
        if resolution.guessed and effort is not None:
            chunk = max(chunk, sampler.chunk_size(index, self._shared_seconds(seconds, effort[0])))
        return Job(index, samples, float(seconds), chunk, max(resolution.batch, chunk // 4))

    def _shared_seconds(self, seconds: float, samples_done: float) -> float:
        """Return the seconds per sample that give a simulator chunks which grow with the samples done.

        A call may have a cost of its own, as where it starts a pool. In short chunks that looks like slow samples.
        """
        model, ranks = self._problem.study.model, self._problem.machine.ranks
        longest = _BATCHED_CALL_SECONDS if model.function and model.batched else _LOOP_SECONDS
        return CHUNK_SECONDS * max(seconds / longest, ranks / max(samples_done, 1))

    def jobs(self, points: Mapping[Index, int]) -> list[Job]:
        """Return what is left of a round."""
        nothing, slowness = Sums(self._problem.sampler.stride), self.slowness()
        return [
            self.job(index, samples, slowness)
            for index, wanted in points.items()
            for samples in self._restart.sums.get(index, nothing).missing(wanted)
        ]

    def batch(self, jobs: list[Job]) -> list[Job]:
        """Return a few seconds of the work, the slowest samples first, all for one size of team."""
        jobs = sorted(jobs, key=lambda job: -job.seconds)
        ranks, settings = self._problem.machine.ranks, self._problem.study.estimator
        each = total_cost(jobs) / ranks
        teams = [self._team(job, each) for job in jobs]
        alike = [replace(job, team=team) for job, team in zip(jobs, teams, strict=True) if team == teams[0]]
        longest = max(job.longest for job in alike)
        # Its length grows with the time that all ranks take to agree that it is over.
        seconds = min(1 + math.log2(ranks), settings.checkpoint_seconds)
        workers = ranks // teams[0]
        cost = max(seconds * ranks, longest * workers * (_CHUNKS_PER_BATCH if workers > 1 else 1))
        return alike if total_cost(alike) < 1.5 * cost else between(alike, 0.0, cost)

    def _team(self, job: Job, seconds_per_rank: float) -> int:
        """Return enough ranks for the memory, and for one sample to take no longer than all the rest."""
        problem, resolution = self._problem, self._problem.sampler.resolution(job.index)
        spare = min(job.seconds / seconds_per_rank * (1 + 1e-9), resolution.seconds / _TEAM_SECONDS)
        wanted = max(problem.study.solver.team or int(spare), problem.ranks_needed(job.index))
        return min(wanted, resolution.most_ranks, problem.machine.ranks)
