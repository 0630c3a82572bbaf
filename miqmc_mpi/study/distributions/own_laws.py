"""Distributions that the user gives as Python objects, and what a result file keeps of them."""

import hashlib
import math
from typing import Any

import numpy as np

from .inversion import quick_ppf

OWN = "<Python distribution>"  # in place of a distribution's name
TINY = 2.0**-53  # the least probability of a tail that is sampled
_INVERSES = ("ppf", "icdf", "inv_cdf")
_OTHER_METHODS = ("rvs", "sample", "pdf", "pmf", "cdf")  # which mark an object as meant for a distribution
_TAILS = np.array([1e-6, 1e-4, 1e-3])
# The probabilities at which it is checked and recognised. None is a round fraction, at which a discrete law may jump.
_PROBES = np.concatenate([_TAILS, (np.arange(127) + math.sqrt(0.5)) / 127.5, 1 - _TAILS[::-1]])
SEVERAL = (
    "is multivariate, but each input needs a distribution of one number. Give a list of those, and make the "
    "inputs dependent in your own function"
)


def is_law_object(value: Any) -> bool:
    """Whether a user's object is meant as a distribution, judging by the names of its methods."""
    return any(callable(getattr(value, name, None)) for name in (*_INVERSES, *_OTHER_METHODS))


class Quantiles:
    """The inverse distribution function of an object, for arrays of any shape. Raises ValueError if it has none."""

    def __init__(self, law: Any) -> None:
        name = next((name for name in _INVERSES if callable(getattr(law, name, None))), None)
        if name is None:
            if type(law).__module__.endswith("._multivariate"):
                raise ValueError(SEVERAL)
            raise ValueError("has no inverse distribution function, as a method called ppf or icdf")
        if isinstance(law, type):
            raise ValueError(f"is a class; call it with its parameters, as in {law.__name__}(...)")
        self._inverse: Any = quick_ppf(law) if name == "ppf" else getattr(law, name)
        try:
            self._takes_arrays = np.size(self._inverse(np.array([0.25, 0.5, 0.75]))) == 3
        except Exception:
            self._takes_arrays = False
        try:
            middle: Any = np.array([0.5]) if self._takes_arrays else 0.5
            size = np.size(self._inverse(middle))
        except Exception as error:
            raise ValueError(f"its {name} fails: {type(error).__name__}: {error}") from None
        if size != 1:
            raise ValueError(SEVERAL)

    def __call__(self, probabilities: np.ndarray) -> np.ndarray:
        flat = np.clip(probabilities, TINY, 1 - TINY).ravel()
        values = self._inverse(flat) if self._takes_arrays else list(map(self._inverse, flat.tolist()))
        return np.array(values, float).reshape(np.shape(probabilities))


def own_table(law: Any) -> dict[str, Any]:
    """Return the table that stands for a distribution object. Raises ValueError if its quantiles are unusable.

    The entry "quantiles" is its `Quantiles`. The others are plain values that a result file can hold, and that tell
    distributions apart.
    """
    quantiles = Quantiles(law)
    try:
        values, median = quantiles(_PROBES), float(quantiles(np.array(0.5)))
        has_support = callable(getattr(law, "support", None))
        support = law.support() if has_support else quantiles(np.array([0.0, 1.0]))
        low, high = (float(np.ravel(end)[0]) for end in support)
    except Exception as error:
        raise ValueError(f"its quantiles cannot be found: {type(error).__name__}: {error}") from None
    if not np.isfinite(values).all() or (np.diff(values) < -1e-9 * np.ptp(values)).any():
        raise ValueError("its quantiles should be finite, and rise with the probability")
    numbers = {"median": median, "low": low, "high": high}
    return {
        "distribution": OWN,
        "type": type(getattr(law, "dist", law)).__name__,
        # The numbers are rounded, since machines differ in their last digits.
        **{key: float(f"{value:.13g}") for key, value in numbers.items() if math.isfinite(value)},
        "digest": _digest([*(values - median), *_probabilities(law, values)]),
        "quantiles": quantiles,
    }


def _probabilities(law: Any, values: np.ndarray) -> np.ndarray:
    """Return the distribution function at the values, if the object has one. It shows the weights of a discrete law."""
    try:
        return np.ravel(np.asarray(law.cdf(values), float))
    except Exception:
        return np.empty(0)


def _digest(numbers: list[float]) -> str:
    return hashlib.sha256(" ".join(f"{number:.6e}" for number in numbers).encode()).hexdigest()[:16]
