"""The modes of a Karhunen-Loève expansion at points outside its box, by Nyström's extension.

A term's input is the integral of the field times the eigenfunction, scaled to a variance of 1. So its covariance
with the field at any point x is

    a(x) = mean over y in the box of correlation(x, y) mode(y) / eigenvalue,

which inside the box is the mode itself. The expansions here have a variance of 1.
"""

from collections.abc import Callable

import numpy as np

from ..protocol import Lengths
from ..stationary import Correlation
from . import legendre

_ROUND_OFF = 1e-13  # of the largest eigenvalue: smaller ones are noise, by which nothing may be divided
_NODES_FOR_KINKS = 2  # the factor on the nodes along each axis, where a kink may cross the box


def over_eigenvalues(integrals: np.ndarray, eigenvalues: np.ndarray) -> np.ndarray:
    """Divide each row of `integrals` by its eigenvalue."""
    return integrals / (eigenvalues + _ROUND_OFF * eigenvalues[0])[:, None]


def extended_line(
    modes: Callable[[np.ndarray], np.ndarray], side: float, correlation: Correlation, x: np.ndarray
) -> np.ndarray:
    """Return the `modes` of the interval from 0 to `side` at any coordinates x, as (modes, n)."""
    nearest = np.clip(x, 0, side)
    values, beyond = modes(nearest), x != nearest
    if correlation.covariance.is_exponential:  # a Markov process knows of the interval only through its end
        return values * correlation.on_lags([x - nearest])
    nodes, weights = legendre.gauss_rule(2 * len(values) + 64, side)
    on_nodes = modes(nodes)
    integrals = (on_nodes * weights) @ correlation.between(nodes[None], x[None, beyond])
    values[:, beyond] = over_eigenvalues(integrals, on_nodes**2 @ weights)
    return values


def legendre_series(
    correlation: Correlation, size: Lengths, degrees: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """Return the Legendre coefficients on the box of the correlation with each of the points (dim, n).

    They go up to the `degrees` along each axis, so the result has the shape (*(degrees + 1), n).
    """
    is_analytic = correlation.aligned and correlation.covariance.gaussian_mixture  # except at the point
    counts = (degrees + degrees // 4 + 4) * (1 if is_analytic else _NODES_FOR_KINKS)
    rules = list(map(legendre.gauss_rule, counts, size))
    transforms = [
        (legendre.basis(nodes / side, degree + 1) * weights).T
        for (nodes, weights), side, degree in zip(rules, size, degrees, strict=True)
    ]

    def coefficients(point: np.ndarray) -> np.ndarray:
        values = correlation.on_lags([nodes - x for (nodes, _), x in zip(rules, point, strict=True)])
        for transform in transforms:  # each takes the first axis and puts its degrees last
            values = values.reshape(len(transform), -1).T @ transform
        return values.reshape(degrees + 1)

    return np.stack([coefficients(point) for point in points.T], axis=-1)
