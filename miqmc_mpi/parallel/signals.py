"""Turns SIGUSR1, SIGTERM and SIGINT into a request to save and stop.

A child that a simulator forks gets SIGTERM back as it was, since that is how a pool ends its workers. It keeps the
other two: they go to a whole process group, and the child has to finish its task for the run to be saved.
"""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_received: list[int] = []
_old_handlers: dict[int, Any] = {}  # by signal, those that were there before ours
_forking = threading.local()


def _record_signal(number: int, _: Any) -> None:
    _received.append(number)
    if number == signal.SIGINT:  # a second Ctrl-C does not wait
        signal.signal(signal.SIGINT, signal.SIG_DFL)


def stop_requested() -> bool:
    """Return whether a signal has come since the start of the outermost `catching_stops`."""
    return bool(_received)


@contextmanager
def catching_stops() -> Iterator[None]:
    """Catch the signals inside the block. Blocks may nest. Outside the main thread this does nothing."""
    if threading.current_thread() is not threading.main_thread() or _old_handlers:
        yield
        return
    for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
        handler = signal.signal(number, _record_signal)
        _old_handlers[number] = signal.SIG_DFL if handler is None else handler
    try:
        yield
    finally:
        while _old_handlers:
            signal.signal(*_old_handlers.popitem())
        _received.clear()


def _before_fork() -> None:
    """Hold SIGTERM back, or one that reaches the child before it has its handler would be lost."""
    _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM]) if _old_handlers else None


def _after_fork() -> None:
    if _forking.mask is not None:
        signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _in_child() -> None:
    if signal.SIGTERM in _old_handlers and signal.getsignal(signal.SIGTERM) is _record_signal:
        signal.signal(signal.SIGTERM, _old_handlers[signal.SIGTERM])
    _old_handlers.clear()
    _received.clear()
    _after_fork()


os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)
