"""Fields that the user writes as a series in functions psi_j of the place."""

import math
from collections.abc import Callable

import numpy as np

from .expansion import Expansion
from .protocol import Lengths

OfPlace = Callable[[np.ndarray], np.ndarray]
OfTermAndPlace = Callable[[np.ndarray, np.ndarray], np.ndarray]


class NotPositive(ArithmeticError):
    """The coefficient of a series can reach zero at some place."""

    def __init__(self, what: str, place: np.ndarray) -> None:
        super().__init__(f"the coefficient can reach zero: {what}")
        self._place = place

    def describe(self, origin: np.ndarray) -> str:
        """Return the message with the place, in the coordinates of a box whose corner is at `origin`."""
        return f"{self} at [{', '.join(f'{x:.3g}' for x in origin + self._place)}]"


class Series(Expansion):
    """The logarithm of k = a0 + sum of y_j psi_j, or of k = a0 exp(sum of y_j psi_j).

    Parameters
    ----------
    a0
        Maps points (dim, n) to (n,).
    psi
        Maps the numbers j, which start at 1, and points to (len(j), n).
    affine
        True for the first form, where y_j is uniform on [-1/2, 1/2]. In the second, y_j is standard normal.
    size
        The sides of the box.
    trial
        Points (dim, n) at which k is checked to be positive at once. It is checked again wherever it is used.
    terms
        The number of terms.
    """

    variance_kept = None

    def __init__(
        self, a0: OfPlace, psi: OfTermAndPlace, affine: bool, size: Lengths, trial: np.ndarray, terms: int
    ) -> None:
        self._a0, self._psi = a0, psi
        self.uniform, self.size, self.terms = affine, size, terms
        self.feature_size = [math.inf] * len(size)
        largest, least = np.zeros(terms), math.inf
        for points in np.array_split(trial, min(trial.shape[1], 1 + terms * trial.shape[1] // 2**22), axis=1):
            _, modes, lowest = self._checked(points)
            largest, least = np.maximum(largest, abs(modes).max(axis=1)), min(least, lowest.min())
        self.amplitudes = largest / least if affine else largest

    def _checked(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a0, the psi_j and a lower bound of k at the points (a0 for the second form), or raise NotPositive."""
        base, modes = self._a0(points), self._psi(np.arange(1, self.terms + 1), points)
        lowest = base - abs(modes).sum(axis=0) / 2 if self.uniform else base
        if not lowest.min() > 1e-12 * base.max():
            what = f"a0 - sum |psi_j| / 2 over {self.terms} terms" if self.uniform else "a0"
            raise NotPositive(f"{what} is {lowest.min():.3g}", points[:, lowest.argmin()])
        return base, modes, lowest

    def offsets_and_modes(self, points: np.ndarray, spreads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        base, modes, _ = self._checked(points)
        if self.uniform:
            return base - modes.sum(axis=0) / 2, modes  # the inputs lie in [0, 1], not in [-1/2, 1/2]
        return np.log(base), modes
