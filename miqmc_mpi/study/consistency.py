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
    _check_discretisation(study)
    _check_rotation(study)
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
        if quantity.kind == "breakthrough-time" and model.boundary == "dirichlet" and model.source <= 0:
            raise ValueError(
                f"quantity.{number}.kind: the particle never leaves the box, since with p = 0 all round nothing "
                'flows out unless model.source is positive. Perhaps model.boundary should be "flow-cell"'
            )


def _check_discretisation(study: "Study") -> None:
    model = study.model
    if model.discretisation == "mixed-fe" and model.dim != 2:
        raise ValueError(f'model.discretisation: "mixed-fe" needs model.dim = 2, not {model.dim}')
    if model.discretisation == "mixed-fe" and model.boundary == "flow-cell" and model.cells[-1] < 2:
        raise ValueError('model.cells: "mixed-fe" needs at least 2 cells across a flow cell')


def _check_rotation(study: "Study") -> None:
    field, dim = study.field, study.model.dim
    if field.rotation is None:
        return
    if dim == 1 or not 1 <= len(field.rotation) <= (1 if dim == 2 else 3):
        raise ValueError(
            f"field.rotation: should be one angle in 2-D, or up to three in 3-D, but has {len(field.rotation)} "
            f"and model.dim is {dim}"
        )
    if any(field.rotation) and field.kind != "circulant":
        raise ValueError('field.rotation: needs field.kind = "circulant"')


def _check_quantity(key: str, quantity: "QuantityTable", size: tuple[float, ...]) -> None:
    domain = " x ".join(f"[0, {side:g}]" for side in size)
    for name, kind in (("at", "pressure"), ("box", "mean-pressure"), ("start", "breakthrough-time")):
        if getattr(quantity, name) is not None and quantity.kind != kind:
            raise ValueError(f'{key}.{name}: belongs to kind = "{kind}", but this is "{quantity.kind}"')
    for name, point in (("at", quantity.at), ("start", quantity.start)):
        if point is not None and len(point) != len(size):
            raise ValueError(f"{key}.{name}: has {len(point)} coordinates, but model.dim is {len(size)}")
        if point is not None and not all(0 <= x <= side for x, side in zip(point, size, strict=True)):
            raise ValueError(f"{key}.{name}: {list(point)} lies outside the box {domain}")
    if (box := quantity.box) is not None:
        if len(box) != len(size) or not all(len(pair) == 2 and pair[0] < pair[1] for pair in box):
            example = [[side / 4, side / 2] for side in size]
            raise ValueError(
                f"{key}.box: should be one [low, high] with low < high per axis, such as {example}"
            )
        if not all(low >= 0 and high <= side for (low, high), side in zip(box, size, strict=True)):
            raise ValueError(f"{key}.box: reaches outside the box {domain}")
