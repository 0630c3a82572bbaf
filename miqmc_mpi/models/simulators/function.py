"""A Python function as a simulator."""

import contextlib
import inspect
import io
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from ...parallel.signals import raise_if_stopping
from ...parallel.world import mpi
from ..protocol import Index, Team
from .waiting import Failure, last_lines

_KEPT_CHARACTERS = 4000  # of what the function prints, for the message if it fails


class _TimeIsUp(BaseException):
    """Interrupts a function that takes too long. It is no Exception, since the function might catch those."""


class _Echo(io.TextIOBase):
    """Sends what the function prints to standard error, apart from the results, and keeps the end of it."""

    text = ""

    def write(self, text: str) -> int:
        self.text = (self.text + text)[-_KEPT_CHARACTERS:]
        return sys.stderr.write(text)

    def fileno(self) -> int:
        return sys.stderr.fileno()


@contextlib.contextmanager
def _time_limit(seconds: float | None) -> Iterator[None]:
    """Raise _TimeIsUp in the block after some seconds. Only the main thread gets signals, so others have no limit."""
    if seconds is None or threading.current_thread() is not threading.main_thread():
        yield
        return

    def ring(*_: Any) -> None:
        raise _TimeIsUp

    handler = signal.signal(signal.SIGALRM, ring)
    timer = signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, handler)


def _end_child(error: BaseException) -> NoReturn:
    """End a process that the function has forked, which would otherwise go on as a second copy of the run."""
    if isinstance(error, SystemExit) and isinstance(error.code, int | None):
        os._exit(error.code or 0)
    traceback.print_exception(error)
    os._exit(1)


def _parameters(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except ValueError:  # a compiled function
        return {}


def takes_comm(function: Callable[..., Any]) -> bool:
    """Return whether a function has a parameter `comm`, through which a team of ranks can share a sample."""
    return "comm" in _parameters(function)


@dataclass(frozen=True)
class Function:
    """A `Simulator` that calls function(index, inputs), and checks what it returns.

    Attributes
    ----------
    outputs
        How many numbers the function gives for a sample.
    batched
        Whether it takes the inputs of many samples at once, one row for each.
    all_levels
        Whether it returns its outputs at all indices up to the given one.
    timeout
        The seconds that one call may take, or None.
    """

    function: Callable[..., Any]
    outputs: int
    batched: bool
    all_levels: bool
    timeout: float | None

    @cached_property
    def _parallel(self) -> bool:
        return takes_comm(self.function)

    @cached_property
    def takes_seed(self) -> bool:
        """Whether it has a parameter `seed` after the index and the inputs. One with a default is left alone."""
        later = list(_parameters(self.function).values())[2:]
        return any(parameter.name == "seed" and parameter.default is parameter.empty for parameter in later)

    def __call__(self, index: Index, inputs: np.ndarray, seed: Any, team: Team | None) -> np.ndarray:
        levels = [level + 1 for level in index] if self.all_levels else []
        values = self._call(index, inputs, seed, team, (*inputs.shape[:-1], *levels, self.outputs))
        return team.sum(values) if team else values

    def _call(
        self, index: Index, inputs: np.ndarray, seed: Any, team: Team | None, shape: tuple[int, ...]
    ) -> np.ndarray:
        """Return the function's values in the given shape, or raise Failure. In a team, only rank 0's values count."""
        keywords = {"comm": team.comm if team else mpi().COMM_SELF} if self._parallel else {}
        if seed is not None:
            keywords["seed"] = seed.copy() if self.batched else seed
        caller = os.getpid()
        try:
            with contextlib.redirect_stdout(echo := _Echo()), _time_limit(self.timeout):
                returned = self.function(index, inputs, **keywords)
        except (Exception, SystemExit, _TimeIsUp) as error:
            if os.getpid() != caller:
                _end_child(error)
            if team is None:  # the other ranks of a team would wait for this one
                raise_if_stopping(getattr(error, "returncode", 0))
            cause = f"{type(error).__name__}: {error}"
            if isinstance(error, _TimeIsUp):
                cause = f"the function took more than model.timeout, {self.timeout:g} s"
            frames = [call for call in traceback.extract_tb(error.__traceback__) if call.filename != __file__]
            where = last_lines("".join(traceback.format_list(frames)), 8)
            printed = echo.text and f"\nIts last output:{last_lines(echo.text)}"
            raise Failure(f"{cause}{where}{printed}", timed_out=isinstance(error, _TimeIsUp)) from error
        if team and team.rank:
            return np.zeros(shape)
        try:
            values = np.asarray(returned, float) if np.isrealobj(returned) and returned is not None else None
        except (TypeError, ValueError):
            values = None
        if values is None or values.shape not in (shape, shape[:-1] if self.outputs == 1 else shape):
            actual = type(returned).__name__ if values is None else f"the shape {values.shape}"
            hint = ". If it takes one sample at a time, set model.batched = false" if self.batched else ""
            wanted = f"real numbers of the shape {shape}"
            raise Failure(f"the function should return {wanted}, but gave {actual}{hint}")
        return values.reshape(shape)
