"""A distribution in a study: a table with the name of one of SciPy's, and its keyword arguments."""

import functools
import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from .text import suggestion

# Those that read better with other keys than SciPy's. They also spare the import of scipy.stats.
_PLAIN = {"uniform": {"low", "high"}, "loguniform": {"low", "high"}, "normal": {"mean", "std"}}
_TINY = 2.0**-53


@functools.cache
def _frozen(name: str, keywords: tuple[tuple[str, float], ...]) -> Any:
    from scipy import stats

    kinds = (stats.rv_continuous, stats.rv_discrete)
    if not isinstance(family := getattr(stats, name, None), kinds):
        known = [*_PLAIN, *(each for each in dir(stats) if isinstance(getattr(stats, each), kinds))]
        hint = suggestion(name, known)
        raise ValueError(f"{name!r} is no distribution of scipy.stats" + f"; {hint}" * hint.endswith("?"))
    try:
        frozen = family(**dict(keywords))
    except TypeError:
        keys = ", ".join(_parameter_names(family))
        also = f", or else {' and '.join(sorted(_PLAIN[name], reverse=True))}" if name in _PLAIN else ""
        raise ValueError(f"the distribution {name!r} takes the keys {keys}{also}") from None
    if math.isnan(frozen.support()[0]):
        raise ValueError(f"the distribution {name!r} is not defined for these values")
    return frozen


def _parameter_names(family: Any) -> list[str]:
    return [*(family.shapes or "").replace(",", " ").split(), "loc", *["scale"] * hasattr(family, "pdf")]


class Law:
    """Raises ValueError if the table is no distribution."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        self._values = dict(table)
        if not isinstance(name := self._values.pop("distribution", None), str):
            raise ValueError(
                'should name a distribution, as in {distribution = "uniform", low = 1, high = 2}'
            )
        for key, value in self._values.items():
            if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
                raise ValueError(f"{key} should be a number")
        self._name, self._scipy = name.strip().lower(), None
        if self._name == "norm" and set(self._values) <= {"loc", "scale"}:
            self._name = "normal"
            self._values = {"mean": self._values.get("loc", 0.0), "std": self._values.get("scale", 1.0)}
        if self._name == "normal" and set(self._values) <= _PLAIN["normal"]:
            self._values = {"mean": 0.0, "std": 1.0} | self._values
            if not (0 < self._values["std"] < math.inf and math.isfinite(self._values["mean"])):
                raise ValueError("mean should be finite, and std positive")
            self.support = (-math.inf, math.inf)
        elif set(self._values) == _PLAIN.get(self._name):
            low, high = self.support = self._values["low"], self._values["high"]
            if not (0 if self._name == "loguniform" else -math.inf) < low < high < math.inf:
                raise ValueError(f"should have {'0 < ' * (self._name == 'loguniform')}low < high")
        elif self._name == "normal":
            raise ValueError("the distribution 'normal' takes the keys mean and std")
        else:
            self._scipy = _frozen(self._name, tuple(self._values.items()))
            self.support = self._scipy.support()

    @property
    def table(self) -> dict[str, Any]:
        return {"distribution": self._name} | {key: float(value) for key, value in self._values.items()}

    @property
    def median(self) -> float:
        return float(self.of_normal(np.zeros(1))[0])

    @property
    def is_normal(self) -> bool:
        return self._name == "normal"

    def of_normal(self, normals: np.ndarray) -> np.ndarray:
        """Return its quantiles at the probabilities of standard normal values."""
        if self.is_normal:
            values = self._values["std"] * normals
            return values + self._values["mean"] if self._values["mean"] else values
        from scipy.special import ndtr

        return self.of_uniform(np.clip(ndtr(normals), _TINY, 1 - _TINY))

    def of_uniform(self, uniform: np.ndarray) -> np.ndarray:
        """Return its quantiles, unless it `is_normal`."""
        if self._scipy:
            return self._scipy.ppf(uniform)
        low, high = self.support
        if self._name == "loguniform":
            return low * (high / low) ** uniform
        values = (high - low) * uniform
        return np.add(values, low, out=values) if low else values

    def of_natural(self, inputs: np.ndarray) -> np.ndarray:
        """Return a new array, from standard normal values if it `is_normal`, and else from uniform ones."""
        return self.of_normal(inputs) if self.is_normal else self.of_uniform(inputs)

    def __str__(self) -> str:
        return f"{self._name}({', '.join(f'{key} {value:g}' for key, value in self._values.items())})"


def as_table(value: Any) -> dict[str, Any] | None:
    """Return the checked table of a table or of a frozen SciPy distribution, and None for anything else."""
    if hasattr(value, "dist") and hasattr(value, "kwds"):
        keywords = dict(zip(_parameter_names(value.dist), value.args, strict=False)) | value.kwds
        value = {"distribution": value.dist.name} | keywords
    return Law(value).table if isinstance(value, Mapping) else None


def number_or_law(value: Any, as_number: Callable[[Any], Any]) -> Any:
    if (table := as_table(value)) is None:
        return as_number(value)
    try:
        as_number(median := Law(table).median)
    except ValueError:
        raise ValueError(f"its median, {median:g}, is out of range") from None
    return table


def input_law(value: Any) -> dict[str, Any]:
    """Return the table of a simulator's input. A name alone stands for the standard form."""
    if isinstance(value, str):
        value = {"distribution": value} | (
            {"low": 0, "high": 1} if value.strip().lower() == "uniform" else {}
        )
    if (table := as_table(value)) is None:
        raise ValueError('should be "normal", "uniform" or the table of a distribution')
    return table
