"""The rules that tie one key of a study to another. Each raises ValueError("key: what is wrong")."""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .schema import FieldTable, QuantityTable, Study, Table

MOST_PROBES = 20_000
_OF_BOX = ("size", "boundary", "cells", "discretisation", "porosity")
_OF_COVARIANCE = (
    "covariance",
    "mean",
    "variance",
    "length",
    "anisotropy",
    "smoothness",
    "separable",
    "rotation",
)
# By key of a quantity: the kind and the model that it belongs to
_HOMES = {
    "at": ("pressure", None),
    "box": ("mean-pressure", "darcy"),
    "start": ("breakthrough-time", "darcy"),
    "cells": ("field", "darcy"),
    "region": ("mean-pressure", "mesh"),
    "boundary": ("outflow", "mesh"),
    "level": ("field", "mesh"),
}


def field_tables(study: "Study") -> dict[str, "FieldTable"]:
    return {"field": study.field} | {
        f"region.{k}.field": t.field for k, t in enumerate(study.region) if t.field
    }


def _changed(table: "Table", keys: tuple[str, ...]) -> str | None:
    return next((key for key in keys if getattr(table, key) != type(table).model_fields[key].default), None)


def check_consistency(study: "Study") -> None:
    estimator = study.estimator
    if estimator.tolerance is not None and estimator.relative_tolerance is not None:
        raise ValueError("estimator.relative_tolerance: give either this or estimator.tolerance, not both")
    if estimator.weights is not None and estimator.index_set != "total-degree":
        raise ValueError('estimator.weights: needs index_set = "total-degree"')
    if estimator.index_set == "unbiased" and not estimator.multi_index:
        raise ValueError('estimator.index_set: "unbiased" needs method = "mimc" or "miqmc"')
    if estimator.unbiased and any(each.meaning == "field" for each in study.quantity):
        raise ValueError('estimator.index_set: "unbiased" cannot estimate a whole field; use "adaptive"')
    if study.solver.kind != "msg" and (name := _changed(study.solver, ("cycle", "sweeps", "cg"))):
        raise ValueError(f'solver.{name}: belongs to kind = "msg"')
    if estimator.lattice != "default" and estimator.points != "lattice":
        raise ValueError('estimator.lattice: needs points = "lattice"')
    labels = [quantity.label for quantity in study.quantity]
    for number, quantity in enumerate(study.quantity):
        if quantity.label in labels[:number]:
            raise ValueError(
                f"quantity.{number}.name: {quantity.label!r} is taken; each quantity needs its own"
            )
        for name, (kind, model) in _HOMES.items():
            if getattr(quantity, name) is not None and quantity.meaning != kind:
                raise ValueError(
                    f'quantity.{number}.{name}: belongs to kind = "{kind}", but this is "{quantity.kind}"'
                )
            if getattr(quantity, name) is not None and model not in (None, study.model.kind):
                raise ValueError(f'quantity.{number}.{name}: belongs to model.kind = "{model}"')
    for key, table in field_tables(study).items():
        _check_field(key, table)
    (_check_mesh if study.model.kind == "mesh" else _check_box)(study)


def _check_field(key: str, table: "FieldTable") -> None:
    series = table.kind in ("affine", "lognormal")
    if name := _changed(table, _OF_COVARIANCE if series else ("a0", "psi")):
        kinds = '"kl" or "circulant"' if series else '"affine" or "lognormal"'
        raise ValueError(f'{key}.{name}: belongs to kind = {kinds}, but this is "{table.kind}"')
    if series and table.psi is None:
        raise ValueError(
            f'{key}.psi: is missing; give the terms as a formula, such as "j^-2 * sin(j * pi * x)"'
        )
    if table.first_terms and table.terms != "adaptive":
        raise ValueError(f'{key}.first_terms: needs terms = "adaptive"')
    if any(table.rotation or ()) and table.kind != "circulant":
        raise ValueError(f'{key}.rotation: needs field.kind = "circulant"')
    for name, laws in table.laws.items():
        if name not in ("mean", "variance") and table.kind != "circulant":
            raise ValueError(
                f'{key}.{name}: a distribution needs field.kind = "circulant", since the modes of "kl" would '
                "have to be found anew for every sample"
            )
        for low, high in (law.support for law in laws):
            if name == "variance" and low < 0:
                raise ValueError(
                    f"{key}.variance: its distribution reaches {low:g}, and should not go below 0"
                )
            if name in ("length", "anisotropy") and not 0 < low <= high < math.inf:
                raise ValueError(
                    f"{key}.{name}: its distribution runs from {low:g} to {high:g}, and needs positive, finite "
                    'bounds, as "uniform" and "loguniform" have'
                )


def _check_mesh(study: "Study") -> None:
    if study.model.mesh is None:
        raise ValueError("model.mesh: is missing; give a Gmsh file, or a list of them from coarse to fine")
    if name := _changed(study.model, _OF_BOX):
        raise ValueError(f'model.{name}: belongs to kind = "darcy", but this is "mesh"')
    if study.solver.kind == "msg":
        raise ValueError('solver.kind: "msg" needs a grid. On a mesh, use "auto"')
    for key, table in field_tables(study).items():
        if table.kind == "circulant":
            raise ValueError(
                f'{key}.kind: "circulant" needs a grid. On a mesh, use "kl" with terms = "adaptive"'
            )
    for number, region in enumerate(study.region):
        if region.field and region.coefficient is not None:
            raise ValueError(f"region.{number}.coefficient: give either this or a field, not both")
    for number, boundary in enumerate(study.boundary):
        if (boundary.transfer is None) == (boundary.kind == "robin"):
            raise ValueError(f'boundary.{number}.transfer: is needed by kind = "robin", and by no other')
    for number, quantity in enumerate(study.quantity):
        if quantity.meaning == "breakthrough-time":
            raise ValueError(f'quantity.{number}.kind: "breakthrough-time" belongs to model.kind = "darcy"')
        needed = {"pressure": "at", "outflow": "boundary"}.get(quantity.meaning)
        if needed and getattr(quantity, needed) is None:
            raise ValueError(
                f'quantity.{number}.{needed}: is missing; on a mesh, kind = "{quantity.kind}" needs it'
            )


def _check_box(study: "Study") -> None:
    model = study.model
    for key, given in (("model.mesh", model.mesh), ("region", study.region), ("boundary", study.boundary)):
        if given:
            raise ValueError(f'{key}: needs model.kind = "mesh"')
    per_axis = {"model.size": model.size, "model.cells": model.cells, "field.length": study.field.length}
    per_axis |= {
        f"quantity.{k}.cells": each.cells for k, each in enumerate(study.quantity) if each.cells is not None
    }
    for key, values in per_axis.items():
        if len(values) not in (1, model.dim):
            raise ValueError(
                f"{key}: has {len(values)} values; give one, or one per axis (model.dim is {model.dim})"
            )
    _check_discretisation(study)
    _check_rotation(study)
    for number, quantity in enumerate(study.quantity):
        _check_places(f"quantity.{number}", quantity, study.per_axis(model.size))
        if quantity.cells and math.prod(n + 1 for n in study.per_axis(quantity.cells)) > MOST_PROBES:
            raise ValueError(f"quantity.{number}.cells: a whole field can have {MOST_PROBES:,} points")
        still = isinstance(model.source, float) and model.source <= 0
        if quantity.kind == "breakthrough-time" and model.boundary == "dirichlet" and still:
            raise ValueError(
                f"quantity.{number}.kind: the particle never leaves the box, since with p = 0 all round nothing "
                'flows out unless model.source is positive. Perhaps model.boundary should be "flow-cell"'
            )


def _check_discretisation(study: "Study") -> None:
    model = study.model
    if model.discretisation != "finite-volume" and model.dim != 2:
        raise ValueError(
            f'model.discretisation: "{model.discretisation}" needs model.dim = 2, not {model.dim}'
        )
    if model.discretisation == "finite-difference":
        if min(model.cells) < 2:
            raise ValueError('model.cells: "finite-difference" needs at least 2 cells along each axis')
        for number, quantity in enumerate(study.quantity):
            if quantity.meaning == "breakthrough-time":
                raise ValueError(
                    f'quantity.{number}.kind: "breakthrough-time" needs "finite-volume" or "mixed-fe"'
                )
    if model.discretisation == "mixed-fe" and model.boundary == "flow-cell" and model.cells[-1] < 2:
        raise ValueError('model.cells: "mixed-fe" needs at least 2 cells across a flow cell')
    if model.discretisation == "mixed-fe" and not isinstance(model.source, float):
        raise ValueError('model.source: "mixed-fe" needs a constant')


def _check_rotation(study: "Study") -> None:
    field, dim = study.field, study.model.dim
    if field.rotation is None:
        return
    if dim == 1 or not 1 <= len(field.rotation) <= (1 if dim == 2 else 3):
        raise ValueError(
            f"field.rotation: should be one angle in 2-D, or up to three in 3-D, but has {len(field.rotation)} "
            f"and model.dim is {dim}"
        )


def _check_places(key: str, quantity: "QuantityTable", size: tuple[float, ...]) -> None:
    domain = " x ".join(f"[0, {side:g}]" for side in size)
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
