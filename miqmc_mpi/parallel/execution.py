"""Runs one batch of jobs on all ranks, and reduces the sums to rank 0."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..errors import MOST_FAILED_CALLS, ChunkFailed, Interrupted
from ..estimator.binning import Binning
from ..estimator.collocation.design import Design
from ..estimator.indices import Index
from ..estimator.magnitudes import Magnitudes
from ..estimator.sums import Sums, empty_sums
from ..estimator.units import Units
from .dealing import Job, Queue, share
from .signals import stop_requested
from .teams import MpiTeam, form_teams
from .work_stealing import WorkStealing, wait_until
from .world import World, as_shared_error, mpi

FailedChunk = tuple[Job, ChunkFailed]


class Work(Protocol):
    """What the executor needs from a sampler. `sampling.sampler.Sampler` describes the members."""

    stride: int

    @property
    def retries(self) -> int: ...

    @property
    def saved_seconds(self) -> float: ...

    def adopt(self, binning: Binning | None, units: Units | None, design: Design | None) -> None: ...

    def sums(
        self, index: Index, start: int, size: int, team: MpiTeam | None
    ) -> tuple[np.ndarray, np.ndarray | None, Magnitudes | None]:
        """Return a node of the sums, and perhaps a histogram of the outputs and the differences' magnitudes."""

    def destroy(self) -> None: ...


@dataclass(frozen=True)
class Batch:
    """The samples that all ranks take before rank 0 next looks at the sums."""

    jobs: Sequence[Job]  # all with the same size of team
    seconds_left: float = math.inf
    binning: Binning | None = None  # None for the pilot
    units: Units | None = None  # likewise
    design: Design | None = None  # of the sparse rule, if the run has one


@dataclass
class Tally:
    """What some ranks did in one batch, by stream."""

    sums: dict[Index, Sums] = field(default_factory=dict)
    effort: dict[Index, np.ndarray] = field(default_factory=dict)  # sample numbers, core seconds, retries
    counts: dict[Index, np.ndarray] = field(default_factory=dict)  # the histograms
    error: Exception | None = None
    failed: list[FailedChunk] = field(default_factory=list)  # the batch went on without these
    signalled: bool = False

    def merge(self, other: "Tally") -> "Tally":
        """Add another tally to this one, and return this one."""
        for index, sums in other.sums.items():
            self.sums.setdefault(index, empty_sums(index, sums.stride)).update(sums)
        for totals, added in ((self.effort, other.effort), (self.counts, other.counts)):
            for index, values in added.items():
                totals[index] = totals.get(index, 0) + values
        self.error = self.error or other.error
        self.failed += other.failed
        self.signalled |= other.signalled
        return self


class Executor:
    """One rank's part in sampling batches, with a record of where its time goes."""

    def __init__(self, world: World, work: Work) -> None:
        self._world, self._work = world, work
        self._sampling = self._waiting = 0.0
        self._started = time.perf_counter()

    def times(self) -> np.ndarray:
        """Return, on rank 0, each rank's seconds so far in sampling, in waiting, and in all the rest."""
        rest = time.perf_counter() - self._started - self._sampling - self._waiting
        row = np.array([self._sampling, self._waiting, rest])
        table = np.tile(row, (self._world.size if self._world.rank == 0 else 1, 1))
        if comm := self._world.comm:
            comm.Gather(row, table if comm.rank == 0 else None)
        return table

    def run(self, batch: Batch) -> Tally:
        """Sample a batch, and return the whole tally on rank 0. This is collective.

        A failure, a signal or the deadline leaves samples undone.
        """
        world, team_size, tally = self._world, batch.jobs[0].team, Tally()
        started, sampled_before = time.perf_counter(), self._sampling
        self._work.adopt(batch.binning, batch.units, batch.design)
        with form_teams(world, team_size) as (team, control, leaders), ExitStack() as emergency:
            jobs = []
            if team is None or team.rank == 0:
                jobs = share(batch.jobs, leaders.rank, leaders.size) if leaders else list(batch.jobs)
            stealing = WorkStealing(leaders, Queue(jobs, self._work.stride))
            if team:
                self._work.destroy()
            for chunk in _for_whole_team(stealing.chunks(), control):
                try:
                    self._sample(chunk, team, tally)
                except Interrupted:
                    pass
                except ChunkFailed as error:
                    tally.failed += [(chunk, error)] * (team is None or team.rank == 0)
                except Exception as error:
                    tally.error = as_shared_error(error, world.rank)
                    emergency.enter_context(world.abort_if_stuck(tally.error))
                late = time.perf_counter() - started > batch.seconds_left
                broken = sum(len(failure.calls) for _, failure in tally.failed) >= MOST_FAILED_CALLS
                if _any_member(bool(tally.error) or broken or stop_requested() or late, control):
                    stealing.halt()
            stealing.finish()
            if team:
                self._work.destroy()
                wait_until(world.comm.Ibarrier().Test)
        self._waiting += time.perf_counter() - started - (self._sampling - sampled_before)
        tally.signalled = stop_requested()
        return world.reduce(tally, Tally.merge)

    def _sample(self, chunk: Job, team: MpiTeam | None, tally: Tally) -> None:
        """Add one chunk to the tally. Only the first rank of a team adds its sums, but all add their time."""
        started, retries, saved = time.perf_counter(), self._work.retries, self._work.saved_seconds
        start, size = chunk.samples.start, len(chunk.samples)
        node, counts, magnitudes = self._work.sums(chunk.index, start, size, team)
        seconds = time.perf_counter() - started
        self._sampling += seconds
        leads = team is None or team.rank == 0
        if leads:
            tally.sums.setdefault(chunk.index, empty_sums(chunk.index, self._work.stride)).add(
                start, size, node
            )
            tally.sums[chunk.index].count(magnitudes)
            if chunk.kept:
                tally.sums[chunk.index].keep(start, size, node)
        if leads and counts is not None:
            tally.counts[chunk.index] = tally.counts.get(chunk.index, 0) + counts
        effort = np.array(
            [size * leads, seconds + self._work.saved_seconds - saved, self._work.retries - retries]
        )
        tally.effort[chunk.index] = tally.effort.get(chunk.index, 0) + effort


def _for_whole_team(chunks: Iterator[Job], control: Any) -> Iterator[Job]:
    """Yield the leader's chunks on every member of its team."""
    while chunk := control.bcast(next(chunks, None)) if control else next(chunks, None):
        yield chunk


def _any_member(flag: bool, control: Any) -> bool:
    """Return whether the flag is set on any member of a team."""
    votes = np.array([int(flag)])
    if control:  # with a buffer: the call for objects can hold the GIL, which would block `abort_if_stuck`
        control.Allreduce(mpi().IN_PLACE, votes)
    return bool(votes[0])
