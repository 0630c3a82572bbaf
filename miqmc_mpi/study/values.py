"""The types of a study's values."""

import os
import shlex
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, Field, PlainSerializer, WrapValidator

from .distributions.laws import input_law, number_or_law
from .functions import in_python, validated

MOST_TERMS = 100_000
T = TypeVar("T")


def not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    if isinstance(value, dict):
        raise ValueError("should be a number, and cannot have a distribution")
    return value


def listed(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return value if isinstance(value, list | tuple) else [value]


def folded(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return "-".join(value.lower().replace("_", " ").replace("é", "e").split())


Real = Annotated[float, BeforeValidator(not_boolean), Field(allow_inf_nan=False)]
Positive = Annotated[Real, Field(gt=0)]
Length = Annotated[Real, Field(ge=1e-20, le=1e20)]
Whole = Annotated[int, BeforeValidator(not_boolean)]
PerAxis = Annotated[tuple[T, ...], BeforeValidator(listed)]  # one value stands for all axes
Choice = Annotated[T, BeforeValidator(folded)]
# A number, or the table of a distribution
Uncertain = Annotated[T, WrapValidator(number_or_law), PlainSerializer(lambda value: value)]
Terms = Annotated[Whole, Field(ge=1, le=MOST_TERMS)]
Name = Annotated[
    str, Field(min_length=1), BeforeValidator(lambda value: str(value) if type(value) is int else value)
]
FileName = Annotated[
    str, BeforeValidator(lambda value: os.fspath(value) if isinstance(value, os.PathLike) else value)
]
OfPlace = Annotated[Any, BeforeValidator(lambda given: validated(given, "xyz"))]
OfTermAndPlace = Annotated[Any, BeforeValidator(lambda given: validated(given, "jxyz"))]
Label = Annotated[str, Field(max_length=200, pattern=r"^[^\x00-\x1f\x7f-\x9f]*$")]
Words = Annotated[
    tuple[str, ...],
    BeforeValidator(
        lambda given: shlex.split(given) if isinstance(given, str) else list(map(str, listed(given)))
    ),
    Field(min_length=1),
]
InPython = Annotated[Any, BeforeValidator(in_python)]
InputLaw = Annotated[Any, BeforeValidator(input_law)]
Box = tuple[tuple[Real, ...], ...]
Mean = Annotated[Real, Field(ge=-100, le=100)]
Variance = Annotated[Real, Field(ge=0, le=100)]
Spread = Annotated[Real, Field(ge=0, le=4)]
Tolerance = Annotated[Real, Field(ge=1e-300)]
RelativeTolerance = Annotated[Real, Field(ge=1e-14)]
