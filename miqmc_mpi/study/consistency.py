"""The rules that tie one key of a study to another. Each raises ValueError("key: what is wrong")."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .schema import QuantityTable, Study


def check_consistency(study: "Study") -> None:
    model, estimator = study.model, study.estimator
    per_axis = {
        "model.size": model.size,
        "model.cells": model.cells,
        "field.length": study.field.length,
        "estimator.weights": estimator.weights,
    }
    for key, values in per_axis.items():
        if values is not None and len(values) not in (1, model.dim):
            raise ValueError(
                f"{key}: has {len(values)} values; give one, or one per axis (model.dim is {model.dim})"
            )
    for length, size in zip(study.per_axis(study.field.length), study.per_axis(model.size), strict=True):
        if not 1e-6 <= length / size <= 1e12:
            raise ValueError(f"field.length: {length:g} should be from 1e-6 to 1e12 times the box's {size:g}")
    if estimator.tolerance is not None and estimator.relative_tolerance is not None:
        raise ValueError("estimator.relative_tolerance: give either this or estimator.tolerance, not both")
    if estimator.weights is not None and estimator.index_set != "total-degree":
        raise ValueError('estimator.weights: needs index_set = "total-degree"')
    labels = [quantity.label for quantity in study.quantity]
    for number, quantity in enumerate(study.quantity):
        if quantity.label in labels[:number]:
            raise ValueError(
                f"quantity.{number}.name: {quantity.label!r} is taken; each quantity needs its own"
            )
        _check_quantity(f"quantity.{number}", quantity, study.per_axis(model.size))


def _check_quantity(key: str, quantity: "QuantityTable", size: tuple[float, ...]) -> None:
    domain = " x ".join(f"[0, {side:g}]" for side in size)
    for name, kind in (("at", "pressure"), ("box", "mean-pressure")):
        if getattr(quantity, name) is not None and quantity.kind != kind:
            raise ValueError(f'{key}.{name}: belongs to kind = "{kind}", but this is "{quantity.kind}"')
    if (at := quantity.at) is not None:
        if len(at) != len(size):
            raise ValueError(f"{key}.at: has {len(at)} coordinates, but model.dim is {len(size)}")
        if not all(0 <= x <= side for x, side in zip(at, size, strict=True)):
            raise ValueError(f"{key}.at: {list(at)} lies outside the box {domain}")
    if (box := quantity.box) is not None:
        if len(box) != len(size) or not all(len(pair) == 2 and pair[0] < pair[1] for pair in box):
            example = [[side / 4, side / 2] for side in size]
            raise ValueError(
                f"{key}.box: should be one [low, high] with low < high per axis, such as {example}"
            )
        if not all(low >= 0 and high <= side for (low, high), side in zip(box, size, strict=True)):
            raise ValueError(f"{key}.box: reaches outside the box {domain}")
