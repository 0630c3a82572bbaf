"""Turns SIGUSR1, SIGTERM and SIGINT into a request to save and stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_received: list[int] = []


def _note(number: int, _: Any) -> None:
    _received.append(number)
    if number == signal.SIGINT:  # a second Ctrl-C does not wait
        signal.signal(signal.SIGINT, signal.SIG_DFL)


def stop_requested() -> bool:
    return bool(_received)


@contextmanager
def catching_stops() -> Iterator[None]:
    """Catch the signals inside the block. Blocks may nest. Outside the main thread this does nothing."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGUSR1) is _note:
        yield
        return
    before = {
        number: signal.signal(number, _note) for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _received.clear()
