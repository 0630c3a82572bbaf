"""The distribution of one quantity, and what can be read off it."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

_FINE = np.linspace(0, 1, 16, endpoint=False)[:, None]  # where each interval is interpolated


def _refined(rising: np.ndarray) -> np.ndarray:
    """Return a rising sequence on a finer grid, by monotone cubics.

    SciPy's are less accurate, and take longer to import than most runs take.
    """
    rises = np.diff(rising)
    around = np.pad(rises, 2, "edge")
    slopes = (7 * (around[1:-2] + around[2:-1]) - around[:-3] - around[3:]) / 12
    slopes = np.clip(slopes, 0, 3 * np.minimum(around[1:-2], around[2:-1]))
    t = _FINE
    left, right = slopes[:-1] - rises, slopes[1:] - rises
    between = rising[:-1] + t * rises + t * (1 - t) * ((1 - t) * left - t * right)
    return np.maximum.accumulate(np.append(between.T, rising[-1]))


class Uncertain(NamedTuple):
    """An estimate with its error. It unpacks like a pair.

    Attributes
    ----------
    value : float
        The estimate.
    rmse : float
        Its root mean square error.

    Examples
    --------
    >>> import miqmc_mpi
    >>> settings = {"model.dim": 1, "estimator.tilt": False}
    >>> outflow = miqmc_mpi.run("smooth-3d-flow", settings=settings).distributions["outflow"]
    >>> median, error = outflow.quantile(0.5)
    >>> error < 0.05 * median
    True
    """

    value: float
    rmse: float


@dataclass(frozen=True, eq=False)
class Distribution:
    """The distribution of one quantity. Its errors cover sampling, the grids and the smoothing, but have no tolerance.

    Attributes
    ----------
    variance, variance_rmse : float
        The variance of the quantity, and the root mean square error of that.
    values : ndarray
        The rising values of the quantity at which the other arrays are given.
    cdf, cdf_rmse : ndarray
        The distribution function, which is monotone and within [0, 1], and its error.
    density, density_rmse : ndarray
        The probability density, and its error. The error is infinite where the samples cannot tell it: in thin
        tails, in gaps, and at the ends of the range.

    Examples
    --------
    >>> import miqmc_mpi
    >>> settings = {"model.dim": 1, "estimator.tilt": False}
    >>> outflow = miqmc_mpi.run("smooth-3d-flow", settings=settings).distributions["outflow"]
    >>> outflow.cdf[[0, -1]].round(2).tolist()
    [0.0, 1.0]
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
            np.array_equal(getattr(self, field.name), getattr(other, field.name)) for field in fields(self)
        )

    @cached_property
    def _fine(self) -> tuple[np.ndarray, np.ndarray]:
        return _refined(self.values), _refined(self.cdf)

    def exceedance(self, threshold: float) -> Uncertain:
        """Return the probability of a value above a threshold.

        Parameters
        ----------
        threshold : float
            A value of the quantity.

        Returns
        -------
        Uncertain
            The probability as `value`, and its `rmse`.

        Examples
        --------
        >>> import miqmc_mpi
        >>> settings = {"model.dim": 1, "estimator.tilt": False}
        >>> outflow = miqmc_mpi.run("smooth-3d-flow", settings=settings).distributions["outflow"]
        >>> round(outflow.exceedance(0.0).value, 2)
        1.0
        """
        below = np.interp(threshold, *self._fine, left=0.0, right=1.0)
        return Uncertain(1 - float(below), float(np.interp(threshold, self.values, self.cdf_rmse)))

    def quantile(self, probability: float) -> Uncertain:
        """Return the value that the quantity stays below with a given probability.

        Parameters
        ----------
        probability : float
            Between 0 and 1, without those two. Otherwise it raises ValueError.

        Returns
        -------
        Uncertain
            The quantile as `value`, and its `rmse`. That is infinite in a tail that the samples do not reach.

        Examples
        --------
        >>> import miqmc_mpi
        >>> settings = {"model.dim": 1, "estimator.tilt": False}
        >>> outflow = miqmc_mpi.run("smooth-3d-flow", settings=settings).distributions["outflow"]
        >>> high = outflow.quantile(0.95).value
        >>> round(outflow.exceedance(high).value, 2)
        0.05
        """
        if not 0 < probability < 1:
            raise ValueError(f"a quantile needs a probability between 0 and 1, not {probability}")
        values, cdf = self._fine
        error = self.exceedance(value := float(np.interp(probability, cdf, values))).rmse
        low, high = np.interp([probability - error, probability + error], cdf, values)
        return Uncertain(value, float(high - low) / 2 if error < probability < 1 - error else np.inf)
