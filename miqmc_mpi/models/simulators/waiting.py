"""What the simulators share: their failures, waiting for a call, and quoting what it printed."""

import time
from collections.abc import Callable

from ...errors import Interrupted
from ...parallel.signals import stop_requested

_POLL_SECONDS = 0.1  # between two looks for a request to stop
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 60.0  # seconds before a retry; they double each time
_LONGEST_LINE = 300  # characters that are quoted


class Failure(Exception):
    """A simulator has failed. The message gives the whole cause, in words for the user.

    Attributes
    ----------
    timed_out
        Whether the call took too long.
    needs_pause
        Whether a retry should wait, as for a server that is starting again.
    tidy_up
        Removes what the call has left for the user to look at, if it is tried again.
    """

    def __init__(
        self,
        cause: str,
        timed_out: bool = False,
        needs_pause: bool = False,
        tidy_up: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(cause)
        self.timed_out, self.needs_pause, self.tidy_up = timed_out, needs_pause, tidy_up


def wait(finished: Callable[[float], bool], timeout: float | None) -> bool:
    """Wait for some work to finish, and return False if the time runs out first.

    `finished(seconds)` waits for up to that long, and says whether the work is done. If the run is asked to stop
    meanwhile, Interrupted is raised.
    """
    deadline = time.monotonic() + (timeout or float("inf"))
    while not finished(max(0.0, min(_POLL_SECONDS, deadline - time.monotonic()))):
        if stop_requested():
            raise Interrupted
        if time.monotonic() >= deadline:
            return False
    return True


def pause(attempt: int) -> None:
    """Sleep before a retry, for longer after each attempt."""

    def never(seconds: float) -> bool:
        time.sleep(seconds)
        return False

    wait(never, min(_FIRST_PAUSE * 2**attempt, _LONGEST_PAUSE))


def last_lines(text: str, count: int = 12) -> str:
    """Return the last lines of a text, indented and without control characters, which could drive the terminal."""
    lines = [line[-_LONGEST_LINE:] for line in text.splitlines() if line.strip()][-count:]
    lines = ["".join(c if c.isprintable() else " " for c in line) for line in lines]
    return "".join(f"\n  | {line}" for line in lines)
