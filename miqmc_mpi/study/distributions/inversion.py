"""Quick quantiles for those of SciPy's continuous distributions that have no formula for them.

SciPy then finds each by a search of its own, which takes milliseconds. Here all are searched for at once.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

_BRACKETS = np.array([1e-4, 0.5, 1 - 1e-4])  # the probabilities beyond which SciPy's own search is left to it
_HALVINGS = 56  # of a bracket, which leave less than a double's precision of its width


def quick_ppf(law: Any) -> Callable[[np.ndarray], np.ndarray]:
    """Return the method `ppf` of any object, or one that gives the same values sooner."""
    methods = (getattr(type(getattr(law, "dist", law)), name, None) for name in ("ppf", "_ppf", "_cdf"))
    names = (getattr(method, "__qualname__", "") for method in methods)
    has_ppf, has_inverse, has_cdf = (not name.startswith(("rv_continuous.", "rv_generic.")) for name in names)
    if has_ppf or has_inverse or not has_cdf:  # without a formula for the cdf, SciPy's search is the faster
        return law.ppf
    return functools.partial(_by_halving, law, functools.cache(lambda: law.ppf(_BRACKETS)))


def _by_halving(law: Any, brackets: Callable[[], np.ndarray], probabilities: np.ndarray) -> np.ndarray:
    """Return the quantiles by bisection of the distribution function, for all probabilities at once."""
    probabilities = np.asarray(probabilities)
    lowest, median, highest = brackets()
    low, high = (np.where(probabilities < 0.5, *pair) for pair in ((lowest, median), (median, highest)))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_below = law.cdf(middle) < probabilities
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    if (in_tails := (probabilities < _BRACKETS[0]) | (probabilities > _BRACKETS[-1])).any():
        high[in_tails] = law.ppf(probabilities[in_tails])
    return high
