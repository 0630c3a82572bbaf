"""The Matérn family of correlations, which runs from the exponential to the Gaussian one."""

import math

import numpy as np


def gaussian_mixture(smoothness: float) -> tuple[np.ndarray, np.ndarray]:
    """Return (weights, rates) such that the correlation at distance r is sum(weights * exp(-rates * r^2)).

    The distance is in correlation lengths, and the Matérn argument is sqrt(2 nu) r. That correlation is
    the mean of exp(-r^2 / (2v)) over v ~ Gamma(nu, rate nu), here by the trapezoidal rule in log v. Unlike
    the Bessel form this cannot overflow, and each term is a product over the axes.
    """
    if smoothness > 1e12:
        return np.ones(1), np.full(1, 0.5)
    step = 0.25 / math.sqrt(max(1.0, smoothness / 3))
    reach = math.sqrt(80 / smoothness)
    log_scale = step * np.arange(-math.ceil((40 / smoothness + reach) / step), math.ceil(reach / step) + 1)
    weights = np.exp(smoothness * (log_scale - np.expm1(log_scale)))
    weights /= weights.sum()
    # Terms narrower than 1e-13 lengths differ only at r = 0, so they become one.
    narrow = int(np.count_nonzero(log_scale < -60))
    weights[narrow] += weights[:narrow].sum()
    kept = (weights > 1e-17) & (log_scale >= -60)
    return weights[kept], 0.5 * np.exp(-log_scale[kept])


def correlation(distance: np.ndarray, smoothness: float) -> np.ndarray:
    """Return the Matérn correlation at distances that are given in correlation lengths."""
    weights, rates = gaussian_mixture(smoothness)
    return np.exp(-np.multiply.outer(np.square(distance), rates)) @ weights


def convergence_order(smoothness: float) -> float:
    """Return the order in the cell size at which means converge if the field is not truncated.

    That is 2 nu, and somewhat more on the grids that can be afforded.
    """
    return min(2.0, 2 * smoothness + 0.25)
