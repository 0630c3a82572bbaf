"""Deals the samples of a batch out to workers. These are pure functions, so any number of ranks can be tested."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ..estimator.indices import Index
from ..estimator.sums import node_size

_LONG_SOLVE = 1 / 64  # of a worker's share; pieces longer than this would leave the shares uneven


@dataclass(frozen=True)
class Job:
    """Consecutive samples of one index."""

    index: Index
    samples: range
    seconds: float  # predicted, per sample
    chunk: int  # the most samples to evaluate at once; a power of two
    grain: int = 1  # cut only at multiples of this; a power of two
    team: int = 1  # ranks per solve
    kept: bool = False  # whether the samples are also kept singly, which needs chunks within one point

    @property
    def size(self) -> int:
        return self.samples.stop - self.samples.start  # `len` overflows in far-fetched predictions

    @property
    def cost(self) -> float:
        """The predicted seconds of all its samples."""
        return self.seconds * self.size

    @property
    def longest(self) -> float:
        """The seconds of the longest piece that cannot be cut."""
        return self.seconds * min(self.grain, self.size)


def between(jobs: Sequence[Job], low: float, high: float) -> list[Job]:
    """Lay the jobs end to end by cost, and return what lies from `low` to `high` seconds.

    Intervals that meet share their cut, so each sample falls into exactly one.

    Examples
    --------
    >>> jobs = [Job((1,), range(4), seconds=2.0, chunk=1), Job((0,), range(8), seconds=1.0, chunk=1)]
    >>> [(job.index, job.samples) for job in between(jobs, 4.0, 11.0)]
    [((1,), range(2, 4)), ((0,), range(0, 3))]
    """
    pieces, before = [], 0.0

    def cut(job: Job, cost: float) -> int:
        if cost >= before + job.cost:
            return job.samples.stop
        nearest = job.grain * round((job.samples.start + (cost - before) / job.seconds) / job.grain)
        return job.samples.start if cost <= before else min(max(nearest, job.samples.start), job.samples.stop)

    for job in jobs:
        if low < before + job.cost and high > before and (samples := range(cut(job, low), cut(job, high))):
            pieces.append(replace(job, samples=samples))
        before += job.cost
    return pieces


def total_cost(jobs: Iterable[Job]) -> float:
    return sum(job.cost for job in jobs)


def share(jobs: Sequence[Job], worker: int, workers: int) -> list[Job]:
    """Return one worker's equal share of some jobs. A worker is a rank or a team.

    Each index gets a group of neighbouring workers, sized by its cost, and cheap indices share a worker.
    Solves so long that they would leave the shares uneven are spread over all workers first. The other jobs
    then fill each share up, so that the batch ends on short chunks, which are easy to take over.

    Parameters
    ----------
    jobs
        The batch, with the slowest samples first.
    worker, workers
        The worker's number, and how many there are.

    Returns
    -------
    list of Job
        The worker's pieces of the jobs. Every sample is in the share of exactly one worker.

    Examples
    --------
    The first index costs twice as much as the second, so it gets two of the three workers:

    >>> jobs = [Job((1,), range(512), seconds=4.0, chunk=8), Job((0,), range(1024), seconds=1.0, chunk=8)]
    >>> for worker in range(3):
    ...     print([(job.index, job.samples) for job in share(jobs, worker, 3)])
    [((1,), range(0, 256))]
    [((1,), range(256, 512))]
    [((0,), range(0, 1024))]
    """
    fair_share = total_cost(jobs) / workers
    room = workers * (fair_share - 1.01 * max(job.longest for job in jobs))
    count = 0
    while count < len(jobs) and jobs[count].longest > fair_share * _LONG_SOLVE and jobs[count].cost <= room:
        room -= jobs[count].cost
        count += 1
    coarse, fine = jobs[:count], jobs[count:]

    def borders(number: int) -> tuple[float, float]:
        if number == workers:
            return math.inf, math.inf
        border = total_cost(coarse) * number / workers
        return border, fair_share * number - total_cost(between(coarse, 0.0, border))

    low, high = borders(worker), borders(worker + 1)
    return between(coarse, low[0], high[0]) + between(fine, low[1], high[1])


def partners(worker: int, workers: int) -> list[int]:
    """Return whom an idle worker asks for work: first its neighbours, who are mostly of its own group.

    Examples
    --------
    >>> partners(0, 8)
    [1, 7, 2, 6, 4]
    """
    distances = [sign * 2**power for power in range((workers - 1).bit_length()) for sign in (1, -1)]
    return list(dict.fromkeys((worker + distance) % workers for distance in distances))


class Queue:
    """One worker's jobs. It takes chunks from the front, and gives work away from the back."""

    def __init__(self, jobs: Iterable[Job], stride: int) -> None:
        self.jobs, self._stride = deque(jobs), stride

    def next_chunk(self) -> Job:
        """Remove and return the first samples, as many as form one node of the sums."""
        job = self.jobs.popleft()
        size = node_size(job.samples.start, job.samples.stop, job.chunk, self._stride)
        if job.samples[size:]:
            self.jobs.appendleft(replace(job, samples=job.samples[size:]))
        return replace(job, samples=job.samples[:size])

    def give_half(self) -> list[Job]:
        """Remove and return the later half of the jobs, by cost."""
        jobs = list(self.jobs)
        half = 0.499 * total_cost(jobs)  # just under half, so that a last grain goes to the idle worker
        self.jobs = deque(between(jobs, 0.0, half))
        return between(jobs, half, math.inf)
