"""A distribution in a study: a table with the name of one of SciPy's and its keyword arguments, or a Python object."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ...errors import InputError
from ..text import hint
from .inversion import quick_ppf
from .own_laws import OWN, SEVERAL, TINY, is_law_object, own_table

# The distributions that read better with other keys than SciPy's. They also spare the import of scipy.stats.
_PLAIN = {"uniform": ("low", "high"), "loguniform": ("low", "high"), "normal": ("mean", "std")}
# Other ways to write those. By name: the distribution in _PLAIN, and the keys that stand for its keys there
_ALIASES = {
    "norm": ("normal", ("loc", "scale")),
    "normal": ("normal", ("mu", "sigma")),
    "uniform": ("uniform", ("a", "b")),
}


def _family(name: str) -> Any:
    """Return the distribution of this name in scipy.stats. Raises ValueError."""
    from scipy import stats

    kinds = (stats.rv_continuous, stats.rv_discrete)
    if isinstance(family := getattr(stats, name, None), kinds):
        return family
    if type(family).__module__.endswith("._multivariate"):
        raise ValueError(f"{name!r} {SEVERAL}")
    known = [*_PLAIN, *(other for other in dir(stats) if isinstance(getattr(stats, other), kinds))]
    guess = hint(name, known)
    raise ValueError(f"{name!r} is no distribution of scipy.stats" + (f"; {guess}" if guess else ""))


@functools.cache
def _frozen(name: str, keywords: tuple[tuple[str, float], ...]) -> Any:
    """Return SciPy's distribution with these parameters. Raises ValueError."""
    family = _family(name)
    try:
        frozen = family(**dict(keywords))
    except TypeError:
        keys = ", ".join(_parameter_names(family))
        also = f", or else {' and '.join(_PLAIN[name])}" if name in _PLAIN else ""
        raise ValueError(f"the distribution {name!r} takes the keys {keys}{also}") from None
    if math.isnan(frozen.support()[0]):
        raise ValueError(f"the distribution {name!r} is not defined for these values")
    return frozen


_quantiles_of = functools.cache(quick_ppf)


def _parameter_names(family: Any) -> list[str]:
    shapes = (family.shapes or "").replace(",", " ").split()
    return [*shapes, "loc", "scale"] if hasattr(family, "pdf") else [*shapes, "loc"]


def _respelt(table: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Return the table with its keys spelt like the `names`. The letter case counts only where two differ by it."""
    names, respelt = list(names), {}
    for written, value in table.items():
        key = str(written).strip().replace("-", "_")
        if key not in names:
            key = next((name for name in names if name.lower() == key.lower()), key)
        if key in respelt:
            raise ValueError(f"{key} is given twice")
        respelt[key] = value
    return respelt


def _number(key: str, value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool) or not isinstance(value, Real | str) else float(value)
    except (ValueError, OverflowError):
        number = math.nan
    if math.isnan(number):
        raise ValueError(f"{key} should be a number")
    return number


class Law:
    """The probability distribution that a table describes. Raises ValueError if it describes none.

    Parameters
    ----------
    table : mapping
        The key "distribution" has its name, and the others are its parameters.

    Attributes
    ----------
    support : (float, float)
        Its least and its largest value, which may be infinite.

    Examples
    --------
    >>> law = Law({"distribution": "loguniform", "low": 1, "high": 100})
    >>> law.of_uniform(np.array([0.0, 0.5, 1.0])).tolist()
    [1.0, 10.0, 100.0]
    >>> str(law)
    'loguniform(low 1, high 100)'
    """

    def __init__(self, table: Mapping[str, Any]) -> None:
        self._values = _respelt(table, ["distribution"])
        if not isinstance(name := self._values.pop("distribution", None), str):
            example = '{distribution = "uniform", low = 1, high = 2}'
            raise ValueError(f"should name a distribution, as in {example}")
        self._quantiles: Callable[[np.ndarray], np.ndarray] | None = None
        self.support: tuple[float, float]
        if name == OWN:
            self._from_object()
        else:
            self._from_name(name.strip().lower())

    def _from_object(self) -> None:
        self._name, self._quantiles = OWN, self._values.get("quantiles")
        self._values["median"] = _number("median", self._values.get("median"))
        low, high = self._values.get("low", -math.inf), self._values.get("high", math.inf)
        self.support = _number("low", low), _number("high", high)

    def _from_name(self, name: str) -> None:
        values = {key: _number(key, value) for key, value in self._values.items()}
        plain, others = _ALIASES.get(name, (name, ()))
        keys = {key.lower() for key in values}
        if others and keys <= set(others):
            name, keys = plain, {_PLAIN[plain][others.index(key)] for key in keys}
            values = {_PLAIN[plain][others.index(key)]: v for key, v in _respelt(values, others).items()}
        self._name = name
        if name == "normal":
            if not keys <= set(_PLAIN[name]):
                raise ValueError("the distribution 'normal' takes the keys mean and std")
            self._values = {"mean": 0.0, "std": 1.0} | _respelt(values, keys)
            if not (0 < self._values["std"] < math.inf and math.isfinite(self._values["mean"])):
                raise ValueError("mean should be finite, and std positive")
            self.support = (-math.inf, math.inf)
        elif name in _PLAIN and keys == set(_PLAIN[name]):
            self._values = _respelt(values, keys)
            low, high = self.support = self._values["low"], self._values["high"]
            if not (0 if name == "loguniform" else -math.inf) < low < high < math.inf:
                raise ValueError(f"should have {'0 < low' if name == 'loguniform' else 'low'} < high")
        else:
            self._values = _respelt(values, _parameter_names(_family(name)))
            frozen = _frozen(name, tuple(self._values.items()))
            self._quantiles, self.support = _quantiles_of(frozen), frozen.support()

    @property
    def table(self) -> dict[str, Any]:
        """Its table, with the keys in their standard spelling."""
        return {"distribution": self._name} | self._values

    @property
    def median(self) -> float:
        return self._values["median"] if self._name == OWN else float(self.of_normal(np.zeros(1))[0])

    @property
    def is_normal(self) -> bool:
        return self._name == "normal"

    @property
    def is_flat(self) -> bool:
        """Whether its quantiles are known to be smooth right up to the probabilities 0 and 1."""
        return self._name in ("uniform", "loguniform")

    def check_available(self, key: str) -> None:
        """Raise InputError if it is only what a result file kept of a Python object."""
        if self._name == OWN and not callable(self._quantiles):
            raise InputError(f"{key}: was a Python distribution, which a result cannot hold; give it again")

    def of_normal(self, normals: np.ndarray) -> np.ndarray:
        """Return its quantiles at the probabilities of standard normal values."""
        if self.is_normal:
            values = self._values["std"] * normals
            return values + self._values["mean"] if self._values["mean"] else values
        from scipy.special import ndtr

        return self.of_uniform(np.clip(ndtr(normals), TINY, 1 - TINY))

    def of_uniform(self, uniform: np.ndarray) -> np.ndarray:
        """Return its quantiles at these probabilities. Not for a distribution that `is_normal`."""
        if self._quantiles:
            return self._quantiles(uniform)
        low, high = self.support
        if self._name == "loguniform":
            return low * (high / low) ** uniform
        values = (high - low) * uniform
        return np.add(values, low, out=values) if low else values

    def of_natural(self, inputs: np.ndarray) -> np.ndarray:
        """Return its values in a new array, from standard normal inputs if it `is_normal`, else from uniform ones."""
        return self.of_normal(inputs) if self.is_normal else self.of_uniform(inputs)

    def __str__(self) -> str:
        if self._name == OWN:
            return f"{self._values.get('type')}(median {self.median:g})"
        return f"{self._name}({', '.join(f'{key} {value:g}' for key, value in self._values.items())})"


def _named_table(law: Any) -> dict[str, Any] | None:
    """Return the table of a frozen distribution that is exactly SciPy's own of its name, or else None."""
    if not (hasattr(law, "dist") and hasattr(law, "kwds")):
        return None
    from scipy import stats

    users_family, family = law.dist, getattr(stats, str(getattr(law.dist, "name", "")), None)
    traits = ("a", "b", "parameterization")
    differences = (getattr(users_family, name, None) != getattr(family, name, None) for name in traits)
    if type(users_family) is not type(family) or any(differences):
        return None
    keywords = dict(zip(_parameter_names(users_family), law.args, strict=False)) | law.kwds
    if not all(isinstance(value, Real) for value in keywords.values()):
        return None
    return {"distribution": law.dist.name} | keywords


def as_table(value: Any) -> dict[str, Any] | None:
    """Return the checked table of a table or of a distribution object, and None for anything else."""
    if isinstance(value, Mapping):
        return Law(value).table
    return Law(_named_table(value) or own_table(value)).table if is_law_object(value) else None


def number_or_law(value: Any, as_number: Callable[[Any], Any]) -> Any:
    """Return a value that may be a number or a distribution, as `as_number` checks it or as a checked table.

    The median of a distribution must pass `as_number` too.
    """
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
        limits = {"low": 0, "high": 1} if value.strip().lower() == "uniform" else {}
        value = {"distribution": value} | limits
    if (table := as_table(value)) is None:
        choices = '"normal", "uniform", the table of a distribution, or an object with ppf or icdf'
        raise ValueError(f"should be {choices}")
    return table
