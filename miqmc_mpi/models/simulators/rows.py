"""What simulators that take one sample at a time share."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import Interrupted, SampleError
from ...parallel.signals import stop_requested

_POLL_SECONDS = 0.1


class Failure(Exception):
    """Its text is the whole cause."""


def row_by_row(simulate: Callable[[np.ndarray], Any], inputs: np.ndarray) -> np.ndarray:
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
    """`finished` waits for up to some seconds. Return False if the time runs out first."""
    deadline = time.monotonic() + (timeout or float("inf"))
    while not finished(max(0.0, min(_POLL_SECONDS, deadline - time.monotonic()))):
        if stop_requested():
            raise Interrupted
        if time.monotonic() >= deadline:
            return False
    return True


def last_lines(text: str, count: int = 12) -> str:
    """Indented, and without control characters, which could drive the terminal."""
    lines = [line[-300:] for line in text.splitlines() if line.strip()][-count:]
    lines = ["".join(c if c.isprintable() else " " for c in line) for line in lines]
    return "".join(f"\n  | {line}" for line in lines)
