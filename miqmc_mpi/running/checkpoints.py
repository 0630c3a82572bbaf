"""When the result file is written, and whether a run may continue from it."""

import os
import time

from ..errors import InputError
from ..results import file
from ..results.ledger import Ledger
from ..results.output import Output
from ..results.result import Result
from ..study.identity import first_difference
from ..study.reading import read_study
from .problem import Problem


class Checkpoints:
    def __init__(self, path: str | os.PathLike[str], problem: Problem, overwrite: bool) -> None:
        study = problem.study
        self.output = Output(path)
        self.seconds = 0.0  # spent writing
        self._longest_pause = study.estimator.checkpoint_seconds
        self._pause, self._written = 0.0, time.perf_counter()
        self.saved: tuple[Result, Ledger] | None = None
        try:
            if not overwrite and self.output.path.exists() and self.output.path.stat().st_size:
                self.saved = file.read(path)
                if difference := first_difference(read_study(self.saved[0].study), study):
                    raise InputError(f"{path}: holds another study ({difference})")
                for key, digest in problem.fingerprints.items():
                    if self.saved[1].fingerprints.get(key) != digest:
                        raise InputError(f"{path}: holds another study (what {key} names has changed)")
        except InputError as error:
            self.output.close()
            raise InputError(f"{error}. Pick another file, or replace it with --overwrite") from None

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
