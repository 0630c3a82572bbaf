"""What the simulators share: running one sample at a time, waiting for it, and quoting what it printed."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import Interrupted, SampleError
from ...parallel.signals import stop_requested

_POLL_SECONDS = 0.1  # between two looks for a request to stop
_LONGEST_LINE = 300  # characters that are quoted


class Failure(Exception):
    """A simulator has failed. The message gives the whole cause, in words for the user."""


def row_by_row(simulate: Callable[[np.ndarray], Any], inputs: np.ndarray) -> np.ndarray:
    """Return `simulate` of each row of the inputs. A failure becomes a SampleError that names the row."""
    rows = []
    for number, row in enumerate(inputs):
        try:
            rows.append(simulate(row))
            if not np.isfinite(rows[-1]).all():
                raise Failure(f"an output is not finite: {np.ravel(rows[-1])[:10].tolist()}")
        except Failure as error:
            raise SampleError(number, str(error)) from error.__cause__
    return np.array(rows)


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


def last_lines(text: str, count: int = 12) -> str:
    """Return the last lines of a text, indented and without control characters, which could drive the terminal."""
    lines = [line[-_LONGEST_LINE:] for line in text.splitlines() if line.strip()][-count:]
    lines = ["".join(c if c.isprintable() else " " for c in line) for line in lines]
    return "".join(f"\n  | {line}" for line in lines)
