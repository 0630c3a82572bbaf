"""What a study's files and functions held, so that a run is not continued after they have changed."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from ..study.functions import of_place


class Fingerprints(dict[str, str]):
    """By the study's key. `scheme` has the revision of each part whose samples have changed between releases."""

    def __init__(self) -> None:
        super().__init__()
        self.scheme: dict[str, int] = {}

    def use_scheme(self, part: str, revision: int) -> None:
        """Declare that this study's samples come from a later revision of a part than its first.

        Sums of two revisions do not telescope, so they are never mixed. Declare it only for the studies whose
        samples differ: for those, an older result file starts afresh.
        """
        self.scheme[part] = revision

    def add(self, key: str, data: bytes) -> None:
        self[key] = hashlib.sha256(self.get(key, "").encode() + data).hexdigest()

    def add_values(self, key: str, values: np.ndarray) -> None:
        """To five digits of the largest, since machines differ in the last ones."""
        self.add(
            key,
            np.rint(values / max(abs(values).max(), 1e-300) * 1e5 * np.sqrt(2)).astype(np.int64).tobytes(),
        )
        self.add(key, f"{abs(values).max():.5e}".encode())

    def function(self, key: str, given: Any, trial: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return a function of the place, after trying it at some points (dim, n)."""
        function = of_place(key, given, len(trial))
        values = function(trial)
        if not isinstance(given, float):
            self.add_values(key, values[-64:])
        return function
