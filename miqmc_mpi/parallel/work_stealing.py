"""Work stealing: idle workers take over work from busy ones, which makes up for wrong costs and slow nodes.

There is no master. A worker answers messages between its chunks. The end is found with a non-blocking
barrier, which a worker enters once all that it sent has been received.
"""

import time
from collections.abc import Callable, Iterator
from typing import Any

from .dealing import Job, Queue, partners
from .world import mpi

_ASK, _GIVE, _HALT = 1, 2, 3  # the tags of messages
POLL_SECONDS = 1e-4  # between looks at a message. MPI's own waits spin, which slows ranks that share a core


def wait_until(condition: Callable[[], bool]) -> None:
    """Sleep until a condition holds."""
    while not condition():
        time.sleep(POLL_SECONDS)


class WorkStealing:
    """One worker's part in one batch of jobs. `comm` joins the workers, and is None if there is only one."""

    def __init__(self, comm: Any, queue: Queue) -> None:
        self._comm, self._queue = comm, queue
        self._partners = partners(comm.rank, comm.size) if comm else []
        self._sent: list[Any] = []
        self._received_jobs: list[Job] | None = None
        self._may_send = True
        self.halted = False

    def chunks(self) -> Iterator[Job]:
        """Yield this worker's chunks, and then those that it can get from its partners."""
        while not self.halted and (self._queue.jobs or any(map(self._ask, self._partners))):
            chunk = self._queue.next_chunk()
            self._answer()
            if not self.halted:
                yield chunk

    def halt(self) -> None:
        """Drop the jobs that are left, and tell the partners to do the same."""
        if not self.halted and self._may_send:
            self._sent += [self._comm.issend(None, partner, _HALT) for partner in self._partners]
        self.halted = True
        self._queue.jobs.clear()

    def finish(self) -> None:
        """Keep answering until every worker has finished."""
        if self._comm:
            wait_until(lambda: self._answer() and mpi().Request.Testall(self._sent))
            self._may_send = False
            barrier = self._comm.Ibarrier()
            wait_until(lambda: self._answer() and barrier.Test())

    def _ask(self, partner: int) -> bool:
        """Ask a partner for half of its jobs, and return whether there is now any work."""
        if self.halted:
            return False
        self._received_jobs = None
        request = self._comm.isend(None, partner, _ASK)
        wait_until(lambda: self._answer() and self._received_jobs is not None)
        request.wait()
        if not self.halted:
            self._queue.jobs.extend(self._received_jobs or [])
        return bool(self._queue.jobs)

    def _answer(self) -> bool:
        """Handle the messages that have arrived. Always return True, so that it can start a condition to wait for."""
        if not self._comm:
            return True
        status = mpi().Status()
        # Twice, because a probe may only start to receive a message that has arrived.
        while message := self._comm.improbe(status=status) or self._comm.improbe(status=status):
            content = message.recv()
            if status.tag == _ASK:
                self._comm.send(self._queue.give_half(), status.source, _GIVE)
            elif status.tag == _GIVE:
                self._received_jobs = content
            else:
                self.halt()
        return True
