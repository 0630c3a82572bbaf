"""An external program as a simulator. Each sample has a process and a scratch folder of its own, and no shell."""

import contextlib
import functools
import os
import re
import shutil
import signal
import subprocess
import tempfile
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, Interrupted
from ...parallel.guardian import guarding, kill_session, start_guardian
from ...parallel.launch import users_environment
from ...parallel.signals import raise_if_stopping
from ...study.paths import EXCHANGE_FILES
from ...study.text import decoded
from ..protocol import Index, Team
from .printed_numbers import read_numbers
from .waiting import Failure, last_lines, wait

_PLACEHOLDER = re.compile(r"\{(index|inputs|seed)(?:\.(\d+))?\}")
_TAIL_BYTES = 2**16  # only the end of a program's output is read


def _tail(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _TAIL_BYTES) // 2 * 2)
        return decoded(file.read())


def _expanded(word: str, values: Mapping[str, list[str]]) -> list[str]:
    """Return the arguments that one word of the command stands for.

    Examples
    --------
    >>> values = {"index": ["2", "3"], "inputs": ["0.5"]}
    >>> [_expanded(word, values) for word in ("{index}", "--levels={index}", "-x{inputs.0}")]
    [['2', '3'], ['--levels=2,3'], ['-x0.5']]
    """
    if (whole := _PLACEHOLDER.fullmatch(word)) and whole[2] is None:
        return values[whole[1]]
    return [_PLACEHOLDER.sub(lambda m: values[m[1]][int(m[2])] if m[2] else ",".join(values[m[1]]), word)]


class Program:
    """A `Simulator` that runs a command once for each sample.

    Parameters
    ----------
    command
        The program and its arguments, which may hold the placeholders {index}, {inputs}, {index.N}, {inputs.N}
        and {seed}.
    sizes
        The lengths of "index" and "inputs".
    outputs
        How many numbers the program gives.
    timeout
        The seconds that one sample may take, or None.
    scratch
        The folder in which the samples' folders are made, or None for the system's.
    """

    batched = False

    def __init__(
        self,
        command: Sequence[str],
        sizes: Mapping[str, int],
        outputs: int,
        timeout: float | None,
        scratch: str | None,
    ) -> None:
        if (path := shutil.which(command[0])) is None:
            problem = "executable" if os.path.isfile(command[0]) else "on the PATH or beside the study"
            raise InputError(f"model.command: {command[0]!r} is not {problem}")
        self.takes_seed = any("{seed}" in word for word in command)
        for name, number in (match for word in command for match in _PLACEHOLDER.findall(word)):
            if number and name == "seed":
                raise InputError(f"model.command: {{seed.{number}}} should be {{seed}}")
            if number and int(number) >= sizes[name]:
                raise InputError(f"model.command: {{{name}.{number}}} should be from 0 to {sizes[name] - 1}")
        if scratch and not (os.path.isdir(scratch) and os.access(scratch, os.W_OK)):
            raise InputError(f"model.scratch: {scratch} should be a folder that can be written")
        self._command, self._outputs = [os.path.abspath(path), *command[1:]], outputs
        self._timeout, self._scratch = timeout, scratch
        self._environment = users_environment()

    def __call__(self, index: Index, inputs: np.ndarray, seed: int | None, team: Team | None) -> list[float]:
        values = {"index": list(map(str, index)), "inputs": list(map(repr, inputs.tolist()))}
        if seed is not None:
            values["seed"] = [str(seed)]
        folder = Path(tempfile.mkdtemp(prefix="miqmc-", dir=self._scratch))
        (folder / EXCHANGE_FILES[0]).write_text("".join(" ".join(line) + "\n" for line in values.values()))
        try:
            self._execute([part for word in self._command for part in _expanded(word, values)], folder)
            outputs = self._read(folder)
        except Failure as error:
            ends = {name: last_lines(_tail(folder / f"{name}.log")) for name in ("stdout", "stderr")}
            printed = "".join(f"\nThe end of its {name}:{end}" for name, end in ends.items() if end)
            cause = f"at the levels {index}, {error}{printed}\nIts folder is kept: {folder}"
            raise Failure(cause, tidy_up=functools.partial(shutil.rmtree, folder, True)) from None
        except Interrupted:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        shutil.rmtree(folder, ignore_errors=True)
        return outputs

    def _execute(self, words: list[str], folder: Path) -> None:
        """Run the program to its end, or raise Failure with the cause."""
        start_guardian()
        with (folder / "stdout.log").open("wb") as out, (folder / "stderr.log").open("wb") as errors:
            streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": errors}
            try:
                process = subprocess.Popen(
                    words, cwd=folder, env=self._environment, start_new_session=True, **streams
                )
            except OSError as error:
                raise Failure(f"the program cannot be started: {error.strerror}") from None
        # `process.wait(timeout)` polls, and so loses up to half the time of a quick program.
        (waiter := threading.Thread(target=process.wait, daemon=True)).start()

        def finished(seconds: float) -> bool:
            waiter.join(seconds)
            return not waiter.is_alive()

        with guarding(process.pid):
            try:
                in_time = wait(finished, self._timeout)
            finally:  # kill the program and all that it has started. The thorough way is too slow for every sample
                if process.returncode != 0:
                    kill_session(process.pid)
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                waiter.join()
        raise_if_stopping(process.returncode)
        if not in_time:
            raise Failure(f"the program took more than model.timeout, {self._timeout:g} s, and was killed")
        if (code := process.returncode) < 0:
            raise Failure(f"the program died of signal {-code} ({signal.strsignal(-code)})")
        if code:
            raise Failure(f"the program ended with exit code {code}")

    def _read(self, folder: Path) -> list[float]:
        """Return the numbers in the program's output file, or else in the last line that it printed."""
        if (path := folder / EXCHANGE_FILES[1]).exists():
            where, text = path.name, _tail(path)
        else:
            where = "the last line of its stdout"
            text = _tail(folder / "stdout.log").strip().rpartition("\n")[2]
        try:
            if np.isfinite(numbers := read_numbers(text, self._outputs)).all():
                return numbers
            cause = ""
        except ValueError as error:
            cause = f". {error}" if error.args else ""
        start = text.strip()[:200]
        raise Failure(f"{where} should be {self._outputs} finite number(s), but is {start!r}{cause}")
