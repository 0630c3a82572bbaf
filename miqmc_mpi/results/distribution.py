"""The distribution of one quantity, and what can be read off it."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

_FINE = np.linspace(0, 1, 16, endpoint=False)[:, None]


def _refined(rising: np.ndarray) -> np.ndarray:
    """Interpolate by monotone cubics. SciPy's are less accurate, and slower to import than most runs."""
    rises = np.diff(rising)
    around = np.pad(rises, 2, "edge")
    slopes = (7 * (around[1:-2] + around[2:-1]) - around[:-3] - around[3:]) / 12
    slopes = np.clip(slopes, 0, 3 * np.minimum(around[1:-2], around[2:-1]))
    t, left, right = _FINE, slopes[:-1] - rises, slopes[1:] - rises
    between = rising[:-1] + t * rises + t * (1 - t) * ((1 - t) * left - t * right)
    return np.maximum.accumulate(np.append(between.T, rising[-1]))


class Uncertain(NamedTuple):
    value: float
    rmse: float


@dataclass(frozen=True, eq=False)
class Distribution:
    """The arrays go with `values`, which rise. `cdf` is monotone and within [0, 1].

    `density_rmse` is infinite where the samples cannot tell it: in thin tails, and at the ends of the range.
    """

    variance: float
    variance_rmse: float
    values: np.ndarray
    cdf: np.ndarray
    cdf_rmse: np.ndarray
    density: np.ndarray
    density_rmse: np.ndarray

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distribution) and all(
            np.array_equal(getattr(self, each.name), getattr(other, each.name)) for each in fields(self)
        )

    @cached_property
    def _fine(self) -> tuple[np.ndarray, np.ndarray]:
        return _refined(self.values), _refined(self.cdf)

    def exceedance(self, threshold: float) -> Uncertain:
        """Return the probability of a value above the threshold."""
        below = np.interp(threshold, *self._fine, left=0.0, right=1.0)
        return Uncertain(1 - float(below), float(np.interp(threshold, self.values, self.cdf_rmse)))

    def quantile(self, probability: float) -> Uncertain:
        """Its error is infinite in a tail that the samples do not reach."""
        if not 0 < probability < 1:
            raise ValueError(f"a quantile needs a probability between 0 and 1, not {probability}")
        values, cdf = self._fine
        error = self.exceedance(value := float(np.interp(probability, cdf, values))).rmse
        low, high = np.interp([probability - error, probability + error], cdf, values)
        return Uncertain(value, float(high - low) / 2 if error < probability < 1 - error else np.inf)
