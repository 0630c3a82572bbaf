"""The fit of a rate to values by level, for `miqmc rates` and for the report."""

import math

import numpy as np

_FITTED_LEVELS = 3  # the finest ones, since decay sets in late on rough fields


def growth_rate(levels: np.ndarray, values: np.ndarray) -> float:
    """Return r in values ~ 2^(r level), fitted to the finest levels whose values are positive, or NaN for too few.

    Examples
    --------
    >>> round(growth_rate(np.array([1, 2, 3, 4]), np.array([16.0, 4.0, 0.0, 0.25])), 6)
    -2.0
    """
    fitted = np.flatnonzero(values > 0)[-_FITTED_LEVELS:]
    return float(np.polyfit(levels[fitted], np.log2(values[fitted]), 1)[0]) if len(fitted) > 1 else math.nan
