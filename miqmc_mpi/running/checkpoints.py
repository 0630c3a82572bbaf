"""When the result file is written, and whether a run may continue from it."""

import os
import time

import numpy as np

from ..errors import InputError
from ..estimator.units import Units
from ..results import file
from ..results.ledger import Ledger
from ..results.output import Output
from ..results.result import Result
from ..study.identity import first_difference
from ..study.reading import read_study
from .problem import Problem


def _changed_parts(ledger: Ledger, problem: Problem) -> list[str]:
    """Return the parts of the sampling scheme in which a file's sums differ from those that this run would add."""
    parts = [
        part
        for part in {**ledger.scheme, **problem.scheme}
        if ledger.scheme.get(part) != problem.scheme.get(part)
    ]
    # A file of version 1 has plain units, also where its squares have lost their digits in them.
    if ledger.frames and ledger.units.is_plain and not any(each.magnitudes for each in ledger.sums.values()):
        varies = np.ptp(ledger.frames.pilot, axis=0) > 0
        parts += ["units of the sums"] * (not Units.of_pilot(ledger.frames.pilot[:, varies]).is_plain)
    return sorted(parts)


class Checkpoints:
    def __init__(self, path: str | os.PathLike[str], problem: Problem, overwrite: bool) -> None:
        study = problem.study
        self.output = Output(path)
        self.seconds = 0.0  # spent writing
        self._longest_pause = study.estimator.checkpoint_seconds
        self._pause, self._written = 0.0, time.perf_counter()
        self.result: Result | None = None  # of an earlier run of this study
        self.ledger: Ledger | None = None  # likewise, if its sums can be continued
        self.warnings: list[str] = []
        try:
            if not overwrite and self.output.path.exists() and self.output.path.stat().st_size:
                self._read(path, problem)
        except InputError as error:
            self.output.close()
            raise InputError(f"{error}. Pick another file, or replace it with --overwrite") from None

    def _read(self, path: str | os.PathLike[str], problem: Problem) -> None:
        self.result, ledger = file.read(path)
        if difference := first_difference(read_study(self.result.study), problem.study):
            raise InputError(f"{path}: holds another study ({difference})")
        if parts := _changed_parts(ledger, problem):
            self.warnings.append(
                f"{path} was sampled by another version of miqmc, which differs in: {', '.join(parts)}. Its samples "
                f"cannot be mixed with new ones, so this run starts afresh. The old file is kept as "
                f"{self.output.keep_copy().name}"
            )
            return
        for key, digest in problem.fingerprints.items():
            if ledger.fingerprints.get(key) != digest:
                raise InputError(f"{path}: holds another study (what {key} names has changed)")
        self.ledger = ledger

    @property
    def due(self) -> bool:
        return time.perf_counter() - self._written >= self._pause

    def write(self, result: Result, ledger: Ledger) -> None:
        started = time.perf_counter()
        self.output.write(file.encode(result, ledger))
        self._written = time.perf_counter()
        self.seconds += self._written - started
        # The first comes at once and the next soon after, so that a new run can be watched.
        self._pause = min(self._longest_pause, max(2.0, 2 * self._pause))
