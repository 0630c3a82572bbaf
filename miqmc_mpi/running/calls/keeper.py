"""The files beside a result that keep a simulator's calls: the journal, and the list of those that keep failing."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...catalogue.problem import Problem
from ...errors import MOST_FAILED_CALLS, InputError, RunError
from ...estimator.indices import Index
from ...models.simulators.calls import CHEAP_SECONDS, Keeping
from ...models.simulators.journal import Journal, read_journal
from ...models.simulators.memory import KnownCall, Memory
from ...parallel.dealing import Job
from ...parallel.execution import FailedChunk
from ...results.restart import RestartData
from ...sampling.failures import listed
from .failed_file import read_supplied, write_failed


class Keeper:
    """Rank 0's record of the calls in a run of a simulator with a result file.

    The names of the journal's files hold the name of the run, which is drawn when its result file is begun, and a
    digest of the simulator's source. So the calls of another run, or of an edited simulator, are never read.

    Attributes
    ----------
    keeping : Keeping
        What all ranks need.
    checks : dict of int to ndarray
        By shift, the outputs that the pilot's samples have to give again before any old call is trusted.
    is_unsaved : bool
        Whether the result file still lacks the name of the run.
    failed : list of FailedChunk
        What has failed in this invocation.
    """

    def __init__(self, problem: Problem, restart: RestartData, result_file: Path) -> None:
        self._problem, self._notes = problem, restart.calls
        self._folder = result_file.with_name(f".{result_file.name}.calls")
        self._failed_file = result_file.with_name(f"{result_file.stem}.failed.csv")
        self._source = problem.model_kind.source_digest()
        self.failed: list[FailedChunk] = []
        self.is_unsaved = not self._notes.run
        if self.is_unsaved:
            self._notes.run = os.urandom(8).hex()
            self.tidy_up(everything=True)
        family = f"{self._notes.run}-{self._source}-"
        self._prefix = f"{family}{os.urandom(4).hex()}-"  # of the files of this invocation
        memory = Memory(self._notes.run)
        try:
            for call in read_journal(self._files(family)):
                memory.add(call)
        except OSError as error:
            raise InputError(f"{error.filename}: cannot be read: {error.strerror}") from None
        self._add_supplied(memory)
        self.keeping = Keeping(memory, Journal(self._folder, self._prefix), set())
        self.checks = self._choose_checks(restart)

    def _files(self, prefix: str) -> list[Path]:
        return sorted(self._folder.glob(f"{prefix}*"))

    def _add_supplied(self, memory: Memory) -> None:
        notes, sampler = self._notes, self._problem.sampler

        def levels(key: str) -> Index | None:
            return tuple(notes.failed[key]["index"]) if key in notes.failed else None

        if self._failed_file.exists():
            assert sampler.simulator
            names, per_output = sampler.simulator.outputs, sampler.simulator.indices_per_call
            for key, outputs in read_supplied(self._failed_file, names, levels, per_output):
                if notes.supplied.get(key, outputs) != outputs:
                    raise InputError(
                        f"{self._failed_file}: {key} was supplied as {notes.supplied[key]}, which the run has "
                        "taken already. Restore that, or start afresh with --overwrite"
                    )
                notes.supplied[key] = outputs
                self.is_unsaved = True
        for key, outputs in notes.supplied.items():
            call = notes.failed[key]
            memory.add(KnownCall(key, call["tag"], tuple(call["index"]), np.array(outputs)))

    def _choose_checks(self, restart: RestartData) -> dict[int, np.ndarray]:
        """Return one known sample of the pilot, or all of them if they are cheap or the source has been edited."""
        sampler, memory = self._problem.sampler, self.keeping.memory
        assert sampler.simulator
        keys = [memory.identify(sampler.simulator.resolving, row)[0] for row in sampler.pilot_inputs()]
        known = {shift: memory.calls[key].outputs for shift, key in enumerate(keys) if key in memory.calls}
        known = dict(enumerate(restart.binning.pilot)) if restart.binning else known
        known = {
            shift: outputs for shift, outputs in known.items() if keys[shift] not in self._notes.supplied
        }
        is_cheap = self._notes.pilot_seconds < CHEAP_SECONDS * sampler.shifts
        if known and not (restart.binning and (is_cheap or self._notes.source != self._source)):
            # An output of 0 hides a change of scale, so take the sample whose outputs are the largest.
            sizes = abs(np.array(list(known.values())))
            shift = list(known)[int(np.argmax((sizes / np.maximum(sizes.max(axis=0), 1e-300)).sum(axis=1)))]
            known = {shift: known[shift]}
        for shift in known:
            memory.calls.pop(keys[shift], None)
            self.keeping.checks.add(keys[shift])
        return known

    @property
    def has_doubt(self) -> bool:
        """Whether the simulator's source has been edited since the calls in the result file."""
        return self._notes.source != self._source

    def limit_checks(self, most: int) -> None:
        """Repeat only so many calls, those with the largest outputs, and take the others as they are known."""
        sampler, memory = self._problem.sampler, self.keeping.memory
        assert sampler.simulator
        self.is_unsaved |= bool(most)  # since they have been paid for
        for shift in sorted(self.checks, key=lambda shift: -abs(self.checks[shift]).max())[most:]:
            identity = memory.identify(sampler.simulator.resolving, sampler.pilot_inputs()[shift])
            memory.add(KnownCall(*identity, self.checks.pop(shift)))
            self.keeping.checks.discard(identity[0])

    def accept_simulator(self) -> None:
        """Take note that the simulator has passed its checks."""
        self._notes.source = self._source

    def record(self, failed: list[FailedChunk]) -> None:
        self.failed += failed
        for call in (call for _, error in failed for call in error.calls):
            self._notes.failed[call.key] = {"tag": call.tag, "index": list(call.index)}

    def without_failed(self, jobs: list[Job]) -> list[Job]:
        """Return what can still be done of some jobs, which is nothing once too many calls have failed."""
        if sum(len(error.calls) for _, error in self.failed) >= MOST_FAILED_CALLS:
            return []
        for chunk, _ in self.failed:
            jobs = [part for job in jobs for part in _around(job, chunk)]
        return jobs

    def error(self) -> RunError:
        """Write the file of the failed calls, and return the error that lists them."""
        errors = [error for _, error in sorted(self.failed, key=lambda f: (f[0].index, f[0].samples.start))]
        calls = [call for error in errors for call in error.calls]
        assert self._problem.sampler.simulator
        advice = "All other finished calls are kept. Mend the simulator or raise model.retries, and run again"
        try:
            write_failed(self._failed_file, calls, self._problem.sampler.simulator.outputs)
            advice += f". Or first supply the outputs in {self._failed_file}, which lists these calls in full"
        except OSError as error:
            advice += f". Their list {self._failed_file} cannot be written: {error.strerror}"
        return RunError(f"{errors[0].text}\n{listed(calls)}\n{advice}")

    def tidy_up(self, everything: bool = False) -> None:
        """Remove this invocation's journal, once a checkpoint holds all its calls, or else all files of the calls.

        The journals of earlier invocations stay until the end, since they may have calls that no round has used yet.
        """
        if self.failed:  # the finished corners of the failed samples are in no sum
            return
        with contextlib.suppress(OSError):
            for path in [*self._files(""), self._failed_file] if everything else self._files(self._prefix):
                path.unlink(missing_ok=True)

    def finish(self, stop_reason: str) -> None:
        """Remove what the last checkpoint has made needless."""
        if stop_reason not in ("failed", "signal", "max-seconds"):  # those may leave a sample half done
            self.tidy_up(everything=True)
        with contextlib.suppress(OSError):  # if it is not empty
            self._folder.rmdir()


def _around(job: Job, chunk: Job) -> Iterator[Job]:
    """Yield the parts of a job that lie outside a chunk."""
    if job.index != chunk.index:
        yield job
        return
    start, stop = job.samples.start, job.samples.stop
    parts = range(start, min(stop, chunk.samples.start)), range(max(start, chunk.samples.stop), stop)
    yield from (replace(job, samples=samples) for samples in parts if samples)
