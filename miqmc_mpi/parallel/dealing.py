"""Who starts on which samples. Pure functions, so that any number of ranks can be tested without MPI."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ..estimator.indices import Index
from ..estimator.sums import node_size


@dataclass(frozen=True)
class Job:
    """Consecutive samples of one index."""

    index: Index
    samples: range
    seconds: float  # predicted, per sample
    chunk: int  # the most samples to evaluate at once; a power of two
    grain: int = 1  # cut only at multiples of this; a power of two
    team: int = 1  # ranks per solve

    @property
    def size(self) -> int:
        return self.samples.stop - self.samples.start  # `len` overflows in far-fetched predictions

    @property
    def cost(self) -> float:
        return self.seconds * self.size

    @property
    def longest(self) -> float:
        """The seconds of the piece that cannot be cut."""
        return self.seconds * min(self.grain, self.size)


def between(jobs: Sequence[Job], low: float, high: float) -> list[Job]:
    """Lay the jobs end to end by cost, and return what lies from `low` to `high`.

    Intervals that meet share their cut, so each sample falls into exactly one.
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
    """Return the equal share of one worker, which is a rank or a team. The slowest samples come first in `jobs`.

    Each index gets a group of neighbouring workers, sized by its cost, and cheap indices share a worker.
    Solves so long that they would leave the shares uneven are spread over all workers first. The other jobs
    then fill each share up, so that the batch ends on short chunks, which are easy to take over.
    """
    each = total_cost(jobs) / workers
    room, count = workers * (each - 1.01 * max(job.longest for job in jobs)), 0
    while count < len(jobs) and jobs[count].longest > each / 64 and jobs[count].cost <= room:
        room, count = room - jobs[count].cost, count + 1
    coarse, fine = jobs[:count], jobs[count:]

    def borders(number: int) -> tuple[float, float]:
        if number == workers:
            return math.inf, math.inf
        border = total_cost(coarse) * number / workers
        return border, each * number - total_cost(between(coarse, 0.0, border))

    low, high = borders(worker), borders(worker + 1)
    return between(coarse, low[0], high[0]) + between(fine, low[1], high[1])


def partners(worker: int, workers: int) -> list[int]:
    """Return whom an idle worker asks for work: first its neighbours, who are mostly of its own group."""
    distances = [sign * 2**power for power in range((workers - 1).bit_length()) for sign in (1, -1)]
    return list(dict.fromkeys((worker + distance) % workers for distance in distances))


class Queue:
    """One worker's jobs. It takes chunks from the front, and gives work away from the back."""

    def __init__(self, jobs: Iterable[Job], stride: int) -> None:
        self.jobs, self._stride = deque(jobs), stride

    def next_chunk(self) -> Job:
        job = self.jobs.popleft()
        size = node_size(job.samples.start, job.samples.stop, job.chunk, self._stride)
        if job.samples[size:]:
            self.jobs.appendleft(replace(job, samples=job.samples[size:]))
        return replace(job, samples=job.samples[:size])

    def give_half(self) -> list[Job]:
        jobs = list(self.jobs)
        half = 0.499 * total_cost(jobs)  # a last grain goes to the worker who is idle
        self.jobs = deque(between(jobs, 0.0, half))
        return between(jobs, half, math.inf)
