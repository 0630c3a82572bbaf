"""What is noted while a study is built: warnings, fingerprints of its files and functions, and sampling schemes."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..study.functions import of_place


@dataclass
class Notes:
    """The fingerprints and the scheme go into the result file, so that a run is continued only with the same ones.

    Attributes
    ----------
    warnings
        For the user.
    fingerprints
        By the study's key, a hash of what its file or function held.
    scheme
        By part of the program, the revision of each whose samples have changed between releases.
    title
        The comment with which the study's file begins.
    """

    warnings: list[str] = field(default_factory=list)
    fingerprints: dict[str, str] = field(default_factory=dict)
    scheme: dict[str, int] = field(default_factory=dict)
    title: str = ""

    def warn(self, *warnings: str) -> None:
        self.warnings += warnings

    def use_scheme(self, part: str, revision: int) -> None:
        """Declare that this study's samples come from a later revision of a part than its first.

        Sums of two revisions do not telescope, so they are never mixed. Declare it only for the studies whose
        samples differ: for those, an older result file starts afresh.
        """
        self.scheme[part] = revision

    def fingerprint(self, key: str, data: bytes) -> None:
        """Add data to the fingerprint of a key."""
        self.fingerprints[key] = hashlib.sha256(self.fingerprints.get(key, "").encode() + data).hexdigest()

    def fingerprint_values(self, key: str, values: np.ndarray) -> None:
        """Add computed numbers, to five digits of the largest, since machines differ in the last ones."""
        largest = abs(values).max()
        # The irrational factor keeps round numbers away from the places where the rounding flips.
        digits = np.rint(values / max(largest, 1e-300) * 1e5 * np.sqrt(2))
        self.fingerprint(key, digits.astype(np.int64).tobytes())
        self.fingerprint(key, f"{largest:.5e}".encode())

    def function(self, key: str, value: Any, trial: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return a number, formula or Python function as a function of points (dim, n), with its fingerprint.

        It is tried at the points `trial`, so that a mistake in it shows before the run.
        """
        function = of_place(key, value, len(trial))
        values = function(trial)
        if not isinstance(value, float):
            self.fingerprint_values(key, values[-64:])
        return function
