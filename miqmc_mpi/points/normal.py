"""The inverse of the normal distribution function, in lanes, to an absolute error of 1e-10.

With w = -log(4u(1 - u)), the quantile is (2u - 1) times a smooth function of w, as in Giles,
"Approximating the erfinv function". One polynomial then serves 99.9 % of the values, so that lanes
rarely take different branches.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ..simd.arrays import LANES
from ..simd.compiler import inline, kernel
from ..simd.elementary import log
from ..simd.lanes import any_less, fma, load, polynomial, sqrt, store, where_less

_CENTRE = 6.25  # the largest w of the central polynomial
_TAIL_MIDDLE, _TAIL_RADIUS = 4.25, 1.75  # the other covers sqrt(w) from 2.5 to 6, which is u down to 2^-53
_ROWS = 64  # of lanes, whose logarithms are taken in one go


def _factor(w: float) -> float:
    """Return the quantile over 2u - 1, as a function of w."""
    signed = math.sqrt(-math.expm1(-w))
    return -NormalDist().inv_cdf(math.exp(-w) / (2 + 2 * signed)) / signed


def _interpolate(function: Callable[[float], float], degree: int) -> Any:
    """Return the polynomial, for use in kernels, that matches a function at the Chebyshev points of [-1, 1]."""
    return polynomial(list(chebyshev.cheb2poly(chebyshev.chebinterpolate(np.vectorize(function), degree))))


_central = _interpolate(lambda t: _factor(_CENTRE / 2 * (t + 1)), 15)
_tail = _interpolate(lambda t: _factor((_TAIL_MIDDLE + _TAIL_RADIUS * t) ** 2), 25)


@inline
def _quantile(u: Any, minus_w: Any) -> Any:
    factor = _central(fma(minus_w, -2 / _CENTRE, -1.0))
    if any_less(minus_w, -_CENTRE):
        in_tail = _tail((sqrt(0.0 - minus_w) - _TAIL_MIDDLE) / _TAIL_RADIUS)
        factor = where_less(minus_w, -_CENTRE, in_tail, factor)
    return fma(u, 2.0, -1.0) * factor


@kernel("float64[:, ::1]")
def _transform(values: np.ndarray) -> None:
    # Two short loops overlap in the processor better than one long chain of operations.
    logarithms = np.empty((_ROWS, LANES))
    for first in range(0, len(values), _ROWS):
        rows = min(_ROWS, len(values) - first)
        for row in range(rows):
            u = load(values, first + row)
            store(logarithms, row, log(4.0 * u * (1.0 - u)))
        for row in range(rows):
            store(values, first + row, _quantile(load(values, first + row), load(logarithms, row)))


def to_normal(uniform: np.ndarray) -> np.ndarray:
    """Return the standard normal quantiles of values in [2^-53, 1 - 2^-53]. The argument may be overwritten.

    Examples
    --------
    >>> to_normal(np.array([0.025, 0.5, 0.975])).round(6).tolist()
    [-1.959964, 0.0, 1.959964]
    """
    values = uniform.reshape(-1)
    if values.size % LANES:
        values = np.concatenate([values, np.full(-values.size % LANES, 0.5)])
    _transform(values.reshape(-1, LANES))
    return values[: uniform.size].reshape(uniform.shape)
