"""When the result file is written, and whether a run may continue from it."""

import os
import time

import numpy as np

from ..catalogue.identity import first_difference
from ..catalogue.reading import read_study
from ..errors import InputError
from ..estimator.units import Units
from ..results import file
from ..results.output import Output
from ..results.restart import RestartData
from ..results.result import Result
from .problem import Problem


def _changed_parts(restart: RestartData, problem: Problem) -> list[str]:
    """Return the parts of the sampling scheme in which a file's sums differ from those that this run would add."""
    parts = [
        part
        for part in {**restart.scheme, **problem.scheme}
        if restart.scheme.get(part) != problem.scheme.get(part)
    ]
    # A file of version 1 has plain units, also where its squares have lost their digits in them.
    if (
        restart.binning
        and restart.units.is_plain
        and not any(each.magnitudes for each in restart.sums.values())
    ):
        varies = np.ptp(restart.binning.pilot, axis=0) > 0
        parts += ["units of the sums"] * (not Units.of_pilot(restart.binning.pilot[:, varies]).is_plain)
    return sorted(parts)


class Checkpoints:
    def __init__(self, path: str | os.PathLike[str], problem: Problem, overwrite: bool) -> None:
        study = problem.study
        self.output = Output(path)
        self.seconds = 0.0  # spent writing
        self._longest_pause = study.estimator.checkpoint_seconds
        self._pause, self._written = 0.0, time.perf_counter()
        self.result: Result | None = None  # of an earlier run of this study
        self.restart: RestartData | None = None  # likewise, if its sums can be continued
        self.warnings: list[str] = []
        try:
            if not overwrite and self.output.path.exists() and self.output.path.stat().st_size:
                self._read(path, problem)
        except InputError as error:
            self.output.close()
            raise InputError(f"{error}. Pick another file, or replace it with --overwrite") from None

    def _read(self, path: str | os.PathLike[str], problem: Problem) -> None:
        self.result, restart = file.read(path)
        if difference := first_difference(read_study(self.result.study), problem.study):
            raise InputError(f"{path}: holds another study ({difference})")
        if parts := _changed_parts(restart, problem):
            self.warnings.append(
                f"{path} was sampled by another version of miqmc, which differs in: {', '.join(parts)}. Its samples "
                f"cannot be mixed with new ones, so this run starts afresh. The old file is kept as "
                f"{self.output.keep_copy().name}"
            )
            return
        for key, digest in problem.fingerprints.items():
            if restart.fingerprints.get(key) != digest:
                raise InputError(f"{path}: holds another study (what {key} names has changed)")
        self.restart = restart

    @property
    def due(self) -> bool:
        return time.perf_counter() - self._written >= self._pause

    def write(self, result: Result, restart: RestartData) -> None:
        started = time.perf_counter()
        self.output.write(file.encode(result, restart))
        self._written = time.perf_counter()
        self.seconds += self._written - started
        # The first comes at once and the next soon after, so that a new run can be watched.
        self._pause = min(self._longest_pause, max(2.0, 2 * self._pause))
