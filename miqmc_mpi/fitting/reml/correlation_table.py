"""A covariance as a table, from which its values and derivatives at many pairs of points are read quickly.

The table is a cubic spline in the logarithm of the distance. For the Matérn family, its coefficients are Chebyshev
series in the logarithm of the smoothness. Its values come from the fields' own covariances.
"""

import functools
import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy.interpolate import CubicSpline

from ...fields.covariance import Covariance, Matern
from ...simd.compiler import kernel
from .parameters import SMOOTHNESS_RANGE

PRODUCTS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))  # of the coordinates of a scaled lag
TERMS = 2 + len(PRODUCTS)  # see `contract`
_FIRST, _STEP, _INTERVALS = -25.0, 0.01, 3100  # in the logarithm of the distance
_LEAST_SQUARE = math.exp(2 * _FIRST)  # of a distance that is not 0
_DEGREE = 19  # of the series in the smoothness


def _spline(covariance: Covariance) -> np.ndarray:
    """Return the coefficients (intervals, 4) of the cubics in the position within each interval, highest first."""
    steps = np.arange(_INTERVALS + 1)
    values = covariance.correlation(np.exp(_FIRST + _STEP * steps))
    coefficients = CubicSpline(steps, values).c.T
    return np.ascontiguousarray(
        np.where(abs(coefficients) < 1e-30, 0, coefficients)
    )  # which spares subnormals


@functools.cache
def _matern_series() -> tuple[np.ndarray, np.ndarray]:
    """Return the Chebyshev series of the flattened spline, and that of its derivative in the log smoothness."""
    low, high = np.log(SMOOTHNESS_RANGE)
    nodes = chebyshev.chebpts1(_DEGREE + 1)
    splines = [_spline(Matern(math.exp(low + (high - low) * (node + 1) / 2))).ravel() for node in nodes]
    series = np.linalg.solve(chebyshev.chebvander(nodes, _DEGREE), np.array(splines))
    return series, chebyshev.chebder(series, scl=2 / (high - low))


class CorrelationTable:
    """The table of one covariance, or without one that of the Matérn family."""

    def __init__(self, covariance: Covariance | None) -> None:
        self._fixed = None if covariance is None else _spline(covariance)

    def at(self, log_smoothness: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the spline of the correlation, and that of its derivative in the logarithm of the smoothness."""
        if self._fixed is not None:
            return self._fixed, np.zeros_like(self._fixed)
        low, high = np.log(SMOOTHNESS_RANGE)
        position = np.clip(2 * (log_smoothness - low) / (high - low) - 1, -1, 1)
        polynomials = np.cos(np.arange(_DEGREE + 1) * math.acos(position))
        series, derivative = _matern_series()
        return (polynomials @ series).reshape(-1, 4), (polynomials[:-1] @ derivative).reshape(-1, 4)


@kernel("float64[:, ::1], float64[:, ::1], float64[:, ::1], float64[:, :, ::1]")
def tabulate(points: np.ndarray, spline: np.ndarray, by_smoothness: np.ndarray, out: np.ndarray) -> None:
    """Fill the lower triangles of `out` (3, n, n), which are zero, for scaled points (n, 3).

    They get the correlation, its derivative in the log smoothness, and its derivative in log r divided by r^2.
    """
    for i in range(len(points)):
        for j in range(i + 1):
            x, y, z = points[i, 0] - points[j, 0], points[i, 1] - points[j, 1], points[i, 2] - points[j, 2]
            square = x * x + y * y + z * z
            if square <= _LEAST_SQUARE:
                out[0, i, j] = 1.0
                continue
            position = (0.5 * math.log(square) - _FIRST) * (1 / _STEP)
            if position < _INTERVALS:
                k = int(position)
                t = position - k
                a, b, c = spline[k, 0], spline[k, 1], spline[k, 2]
                out[0, i, j] = ((a * t + b) * t + c) * t + spline[k, 3]
                out[2, i, j] = ((3 * a * t + 2 * b) * t + c) / (_STEP * square)
                a, b, c = by_smoothness[k, 0], by_smoothness[k, 1], by_smoothness[k, 2]
                out[1, i, j] = ((a * t + b) * t + c) * t + by_smoothness[k, 3]


@kernel("float64[:, ::1], float64[:, :, ::1], float64[:, ::1], float64[::1], float64[::1], float64[:, ::1]")
def contract(
    points: np.ndarray,
    tables: np.ndarray,
    weights: np.ndarray,
    vector: np.ndarray,
    traces: np.ndarray,
    images: np.ndarray,
) -> None:
    """Add trace(T weights) to `traces` (TERMS,) and T vector to `images` (n, TERMS), for each of the matrices T.

    Those are the first two of the `tables` from `tabulate`, and the third times each of the `PRODUCTS`. Every
    derivative of the covariance is a combination of them. The `weights` are symmetric.
    """
    for i in range(len(points)):
        traces[0] += weights[i, i]
        images[i, 0] += vector[i]
        for j in range(i):
            x, y, z = points[i, 0] - points[j, 0], points[i, 1] - points[j, 1], points[i, 2] - points[j, 2]
            s, weight, at_i, at_j = tables[2, i, j], 2 * weights[i, j], vector[i], vector[j]
            sx, sy = s * x, s * y
            terms = (tables[0, i, j], tables[1, i, j], sx * x, sy * y, s * z * z, sx * y, sx * z, sy * z)
            for term in range(TERMS):
                traces[term] += terms[term] * weight
                images[i, term] += terms[term] * at_j
                images[j, term] += terms[term] * at_i
