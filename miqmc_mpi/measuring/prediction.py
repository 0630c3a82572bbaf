"""Predicts a run's time on other rank counts, by replaying its rounds through the real scheduler and dealer.

docs/scaling.md states the model.
"""

import math
import pickle
import time
from dataclasses import dataclass, replace

from ..catalogue.problem import Machine, build_problem
from ..catalogue.reading import read_study
from ..estimator.indices import Index
from ..estimator.planning.forecast import forecast
from ..parallel.dealing import Job, partners, share, total_cost
from ..parallel.work_stealing import POLL_SECONDS
from ..running.choice import strategy_for
from ..running.scheduling import Scheduler
from .scaling import Rounds, Run, Times

_WORKERS_DEALT = 128  # shares differ only in where their ends are rounded, so this many stand for all
_TEAM_EFFICIENCY = 0.7  # assumed, for a solve that several ranks share
_SECONDS_PER_NODE = 2e-5  # to pack, unpack and add one node of the sums
_SECONDS_PER_INDEX = 2e-3  # for a rank to prepare the grids of an index


@dataclass(frozen=True)
class Network:
    """The speed of messages between ranks."""

    latency: float  # seconds
    bandwidth: float  # bytes per second


class Predictor:
    """A finished run's rounds and measured costs. With a `tolerance`, the rounds are extrapolated to reach it."""

    def __init__(self, run: Run, network: Network, tolerance: float | None = None) -> None:
        self._run, self._network = run, network
        self._problem = problem = build_problem(read_study(run.result.study), Machine())
        started = time.perf_counter()
        strategy = strategy_for(problem, replace(run.restart, stages=list(run.restart.stages)))
        state = strategy.assess()
        strategy.plan(strategy.assess(replace(problem.tolerance, value=problem.tolerance.value / 4)))
        self._planning_per_index = (time.perf_counter() - started) / len(state.statistics)
        self._later: Rounds = []  # the rounds that a tighter tolerance would add
        if tolerance:
            self._later += forecast(state, replace(problem.tolerance, value=tolerance, relative=False))
        nodes = (node for sums in run.restart.sums.values() for node in sums.nodes.values())
        self._node_bytes = max(node.nbytes for node in nodes)

    def times(self, ranks: int) -> Times:
        """Return the predicted times on a number of ranks."""
        problem = replace(self._problem, machine=replace(self._problem.machine, ranks=ranks))
        scheduler, stride = Scheduler(problem, self._run.restart), problem.sampler.stride
        slowness = scheduler.slowness()
        done: dict[Index, int] = {}
        sampling = waiting = communication = 0.0
        for points in self._run.rounds(ranks) + self._later:
            added = {index: range(done.get(index, 0) * stride, n * stride) for index, n in points.items()}
            jobs = [scheduler.job(index, samples, slowness) for index, samples in added.items() if samples]
            done |= points
            communication += self._planning_per_index * len(done)
            while jobs:
                batch = scheduler.batch(jobs)
                # The batches that one long job is cut into are all alike.
                whole = next(job for job in jobs if job.index == batch[0].index)
                repeats = max(1, whole.size // batch[0].size - 1) if len(batch) == 1 else 1
                busy, slowest = self._sampling(batch, ranks)
                sampling += repeats * busy
                waiting += repeats * (slowest - busy)
                communication += repeats * self._communication(batch, ranks)
                jobs = _without(jobs, batch, repeats)
        return Times(ranks, sampling + waiting + communication, sampling, waiting, communication)

    def _sampling(self, batch: list[Job], ranks: int) -> tuple[float, float]:
        """Return the mean time in sampling, and the time until the last worker has found that no work is left."""
        team = batch[0].team
        workers = ranks // team
        speed = 1.0 if team == 1 else _TEAM_EFFICIENCY * team
        dealt = {workers * k // _WORKERS_DEALT for k in range(_WORKERS_DEALT)}
        shares = [share(batch, worker, workers) for worker in dealt]
        # Costs are never known exactly, and taking over work evens that out only to within the last chunks.
        last = max(jobs[-1].seconds * min(jobs[-1].chunk, jobs[-1].size) for jobs in [*shares, batch] if jobs)
        even = total_cost(batch) / workers + last / 2 * (workers > 1)
        slowest = max(even, *(job.longest for job in batch), *map(total_cost, shares)) / speed
        # The measured costs have the preparation of each index in them, but only for the ranks of that run.
        preparing = 2 * _SECONDS_PER_INDEX * (ranks > self._run.result.ranks)
        asking = len(partners(0, workers)) * 2 * (self._network.latency + POLL_SECONDS)
        return total_cost(batch) * team / speed / ranks, slowest + preparing + asking

    def _communication(self, batch: list[Job], ranks: int) -> float:
        """Return the seconds of a barrier, a broadcast, a reduction and a gather, each over a binary tree."""
        network, depth = self._network, math.ceil(math.log2(ranks))
        # A rank passes on about 2 log2(samples) nodes per job, and the jobs spread out towards the leaves.
        nodes = sum(2 * job.size.bit_length() for job in batch)
        nodes = 2 * nodes + depth * nodes // len(batch)
        size = depth * len(pickle.dumps(batch)) + nodes * self._node_bytes + 24 * ranks
        latency = depth * (4 * network.latency + POLL_SECONDS)
        return latency + size / network.bandwidth + nodes * _SECONDS_PER_NODE if ranks > 1 else 0.0


def _without(jobs: list[Job], batch: list[Job], repeats: int) -> list[Job]:
    """Return the jobs that are left after `repeats` batches like this one."""
    taken = {job.index: repeats * job.size for job in batch}
    left = [replace(job, samples=job.samples[taken.get(job.index, 0) :]) for job in jobs]
    return [job for job in left if job.samples]
