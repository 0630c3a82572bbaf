"""The covariance of a field's means over equal cells.

Values at the centres alias short waves into long ones, which makes the differences between grids noisy. Means do not.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..protocol import Lengths
from ..stationary import Correlation
from .spectrum import one_thread

_NODES = 12  # of Gauss's rule, for each cell or panel
_PANEL_GROWTH = 4.0
_FIRST_PANEL = 1e-9  # of a cell's width: the lags within it add nothing that round-off would not


@functools.cache
def _gauss_rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    places, weights = np.polynomial.legendre.leggauss(nodes)
    return (places + 1) / 2, weights / 2


def graded_rule(least: float, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the places and weights of a rule on [0, 1] whose panels shrink towards 0, down to the width `least`.

    Examples
    --------
    >>> places, weights = graded_rule(1e-6, 8)
    >>> round(float(weights @ np.sqrt(places)), 9)
    0.666666667
    """
    places, weights = _gauss_rule(nodes)
    panels = math.ceil(-math.log(least, _PANEL_GROWTH))
    first, graded = _PANEL_GROWTH**-panels, _PANEL_GROWTH ** (np.arange(-panels, 0)[:, None] + places)
    return np.append(first * places, graded), np.append(
        first * weights, graded * weights * math.log(_PANEL_GROWTH)
    )


def _between_cells(correlation: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray:
    """Return the integrals of (1 - |u|) correlation(r + u) over |u| < 1, for the lags r = 0, ..., count - 1 in cells.

    `correlation` maps a vector of lags to an array whose last axis runs over them, and so does the result's.
    """
    places, weights = graded_rule(_FIRST_PANEL, _NODES)
    first = correlation(places) @ np.transpose([weights * (1 - places), weights * places])
    places, weights = _gauss_rule(_NODES)
    values = correlation(np.add.outer(np.arange(1, count), places).ravel())
    later = values.reshape(*first.shape[:-1], count - 1, _NODES) @ np.transpose(
        [weights * (1 - places), weights * places]
    )
    falling, rising = np.moveaxis(np.concatenate([first[..., None, :], later], axis=-2), -1, 0)
    return falling + np.concatenate([falling[..., :1], rising[..., :-1]], axis=-1)


def _gaussians_between_cells(rates: np.ndarray, count: int) -> np.ndarray:
    """Like `_between_cells`, for the correlations exp(-rate r^2). Returns (rates, lags)."""
    is_wide, values = rates < 1, np.zeros((len(rates), count))
    values[is_wide] = _between_cells(
        lambda lags: np.exp(-np.minimum(np.outer(rates[is_wide], lags**2), 100)), count
    )
    # The narrow ones are second differences of their second antiderivative, and vanish after a few cells.
    roots, reach = np.sqrt(rates[~is_wide])[:, None], min(count, 8)
    x = np.minimum(roots * abs(np.arange(-1, reach + 1)), 10)
    values[~is_wide, :reach] = np.diff(np.exp(-(x**2)) - math.sqrt(math.pi) * x * special.erfc(x), 2) / (
        2 * roots**2
    )
    values[~is_wide, :1] += math.sqrt(math.pi) / roots
    return values


@dataclass(frozen=True)
class CellAverages(Correlation):
    """The covariance of the means over cells of some `widths`, over the field's variance.

    It has values only on grids of lags that are whole cells from 0 up, and needs `can_be_averaged`.

    Examples
    --------
    >>> from miqmc_mpi.fields.covariance import Matern
    >>> means = CellAverages((1.0,), Matern(0.5), widths=(1.0,))
    >>> math.isclose(means.on_lags([np.zeros(1)])[0], 2 / math.e)
    True
    """

    widths: tuple[float, ...] = ()

    @classmethod
    def of(cls, correlation: Correlation, widths: Lengths) -> "CellAverages":
        return cls(correlation.lengths, correlation.covariance, correlation.separable, widths=tuple(widths))

    @property
    def factors(self) -> list[Correlation] | None:
        if super().factors is None:
            return None
        axes = zip(self.lengths, self.widths, strict=True)
        return [CellAverages((length,), self.covariance, widths=(width,)) for length, width in axes]

    def on_lags(self, lags: Sequence[np.ndarray]) -> np.ndarray:
        if factors := self.factors:
            lines = (factor.on_lags([line]) for factor, line in zip(factors, lags, strict=True))
            return functools.reduce(np.multiply.outer, lines)
        with one_thread():
            if len(lags) == 1:
                return _between_cells(lambda cells: self.at_lags([cells * self.widths[0]]), len(lags[0]))
            assert self.covariance.gaussian_mixture
            weights, rates = self.covariance.gaussian_mixture
            axes = zip(self.widths, self.lengths, lags, strict=True)
            *tables, before, last = (
                _gaussians_between_cells(rates * (h / length) ** 2, len(line)) for h, length, line in axes
            )
            if not tables:
                return (before.T * weights) @ last
            return np.array([(before.T * (weights * column)) @ last for column in tables[0].T])


def can_be_averaged(correlation: Correlation) -> bool:
    """Return whether a correlation is a sum of products of Gaussians along the box's axes."""
    return correlation.aligned and correlation.covariance.gaussian_mixture is not None
