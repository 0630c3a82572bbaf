"""Ends a rank's external programs when the rank itself is killed, as by an abort of MPI or for lack of memory.

The guardian is a small process that runs this file. The rank tells it through a pipe which programs are running.
The kernel closes that pipe however the rank ends, and the guardian then kills them.
"""

import contextlib
import functools
import os
import signal
import subprocess
import sys
from collections.abc import Iterator


def kill_session(leader: int) -> None:
    """Kill a program that leads a session, and all that it has started, even in process groups of their own."""
    with contextlib.suppress(OSError):
        os.killpg(leader, signal.SIGKILL)
    for name in filter(str.isdecimal, os.listdir("/proc") if os.path.isdir("/proc") else ()):
        with contextlib.suppress(OSError):
            if os.getsid(int(name)) == leader:
                os.killpg(os.getpgid(int(name)), signal.SIGKILL)


@functools.cache
def _guardian_of(process: int) -> "subprocess.Popen[bytes]":
    """Start the guardian of this process. It inherits blocked signals, since SLURM signals all processes of a step."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1, signal.SIGTERM, signal.SIGINT])
    try:
        return subprocess.Popen(
            [sys.executable, "-I", "-S", __file__],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def start_guardian() -> None:
    """Start the guardian ahead of the first program, so that the program is not unguarded meanwhile."""
    _tell(0)


def _tell(number: int) -> None:
    with contextlib.suppress(OSError):  # a run can do without its guardian
        if pipe := _guardian_of(os.getpid()).stdin:
            pipe.write(b"%d\n" % number)


@contextlib.contextmanager
def guarding(leader: int) -> Iterator[None]:
    """Have the session that this process id leads killed, if we die inside the block."""
    _tell(leader)
    try:
        yield
    finally:
        _tell(-leader)


def _guard() -> None:
    running = set()
    for number in map(int, sys.stdin):
        if number > 0:
            running.add(number)
        else:
            running.discard(-number)
    for leader in running:
        kill_session(leader)


if __name__ == "__main__":
    _guard()
