"""Numbers, places and distributions within a sentence, and the words that suit a study's subject."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...study.distributions.laws import Law
from ...study.distributions.own_laws import OWN
from ...study.functions import IN_FILE
from ...study.values import value_text
from ..models.base import ModelKind

SCORE_95 = 1.6448536269514722  # the normal score of the 95 % quantile


class Words(NamedTuple):
    solution: str
    coefficient: str
    domain: str
    flow: str


WATER = Words("head", "hydraulic conductivity", "site", "water")
HEAT = Words("temperature", "thermal conductivity", "body", "heat")
OTHER = Words("pressure", "coefficient k", "domain", "fluid")


def words_of(model: ModelKind) -> Words:
    """The equation is the same for water and heat, so the study's own words tell which it is about."""
    study, kinds = model.study, " ".join(quantity.written_name for quantity in model.quantities)
    if "temperature" in kinds:
        return HEAT
    has_heads = "head" in kinds or any(boundary.kind == "head" for boundary in study.boundary)
    is_aquifer = study.well or study.river or model.table.first_given(("outline", "recharge", "porosity"))
    return WATER if has_heads or is_aquifer or "capture" in kinds else OTHER


def number(value: float, digits: int = 7) -> str:
    """Write a number to some significant digits.

    Examples
    --------
    >>> number(3652.0), number(2e-4), number(15848.9, 2)
    ('3,652', '0.0002', '16,000')
    """
    return f"{float(f'{value:.{digits}g}'):,.12g}"


def place(point: Sequence[float]) -> str:
    return f"({', '.join(f'{x:.12g}' for x in point)})"


def series(items: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), items[-1])))


def amount(value: Any) -> str:
    """Write a number, the two at the ends of a line, a formula, a function or a distribution.

    Examples
    --------
    >>> amount({"distribution": "uniform", "low": 0.2, "high": 0.3})
    'between 0.2 and 0.3 (uniform)'
    >>> amount({"distribution": "normal", "mean": 10, "std": 1})
    'between 8.36 and 11.6 in nine cases of ten (normal)'
    """
    if isinstance(value, float):
        return number(value)
    if isinstance(value, tuple):
        return "from {} to {} along its line".format(*map(number, value))
    if not isinstance(value, dict):
        return os.path.basename(text) if IN_FILE.fullmatch(text := value_text(value)) else text
    name = (law := Law(value)).table["distribution"]
    if name == OWN:
        return f"around {number(law.median, 3)} (the user's own distribution)"
    if law.is_flat:
        return "between {} and {} ({})".format(*map(number, law.support), name)
    low, high = law.of_normal(np.array([-SCORE_95, SCORE_95]))
    digits = next((digits for digits in range(3, 12) if abs(high - low) * 10 ** (digits - 2) > abs(high)), 3)
    return f"between {number(low, digits)} and {number(high, digits)} in nine cases of ten ({name})"
