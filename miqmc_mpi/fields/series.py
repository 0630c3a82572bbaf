"""A user's own series: k = a0 + sum of y_j psi_j with y_j uniform on [-1/2, 1/2], or a0 exp(sum) with y_j normal."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .expansion import Expansion


class NotPositive(ArithmeticError):
    def __init__(self, what: str, place: np.ndarray) -> None:
        super().__init__(f"the coefficient can reach zero: {what}")
        self._place = place

    def describe(self, origin: np.ndarray) -> str:
        return f"{self} at [{', '.join(f'{x:.3g}' for x in origin + self._place)}]"


class Series(Expansion):
    """`a0` maps points (dim, n) to (n,), and `psi` maps the numbers j and points to (len(j), n).

    The coefficient is checked at the `trial` points at once, and later at every point where it is used.
    """

    variance_kept = None

    def __init__(
        self,
        a0: Callable[[np.ndarray], np.ndarray],
        psi: Callable[[np.ndarray, np.ndarray], np.ndarray],
        affine: bool,
        size: Sequence[float],
        trial: np.ndarray,
        terms: int,
    ) -> None:
        self._a0, self._psi, self.uniform, self.size, self.terms = a0, psi, affine, size, terms
        self.feature_size = [math.inf] * len(size)
        largest, least = np.zeros(terms), math.inf
        for points in np.array_split(trial, min(trial.shape[1], 1 + terms * trial.shape[1] // 2**22), axis=1):
            _, modes, lowest = self._checked(points)
            largest, least = np.maximum(largest, abs(modes).max(axis=1)), min(least, lowest.min())
        self.amplitudes = largest / least if affine else largest

    def _checked(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        base, modes = self._a0(points), self._psi(np.arange(1, self.terms + 1), points)
        lowest = base - abs(modes).sum(axis=0) / 2 if self.uniform else base
        if not lowest.min() > 1e-12 * base.max():
            what = f"a0 - sum |psi_j| / 2 over {self.terms} terms" if self.uniform else "a0"
            raise NotPositive(f"{what} is {lowest.min():.3g}", points[:, lowest.argmin()])
        return base, modes, lowest

    def parts(self, points: np.ndarray, spreads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        base, modes, _ = self._checked(points)
        return base - modes.sum(axis=0) / 2 if self.uniform else np.log(
            base
        ), modes  # its inputs lie in [0, 1]
