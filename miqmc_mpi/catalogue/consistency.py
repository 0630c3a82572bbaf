"""The rules that tie one key of a study to another. Each raises ValueError("key: what is wrong")."""

import math
from typing import TYPE_CHECKING

from ..study.text import suggestion
from .models.box.rules import check_box

if TYPE_CHECKING:
    from .schema import FieldTable, QuantityTable, Study, Table

_OF_BOX = (
    "origin",
    "size",
    "boundary",
    "cells",
    "discretisation",
    "porosity",
    "recharge",
    "thickness",
    "vertical_anisotropy",
)
_OF_SIMULATORS = ("directions", "inputs", "distribution", "outputs", "order", "growth", "cost", "timeout")
# By kind of model: its keys, of which the first is required unless it is "source", and the tables that it takes
_MODELS = {
    "darcy": (("source", "dim", *_OF_BOX), ("field", "zone", "well", "boundary")),
    "mesh": (("mesh", "source", "dim"), ("field", "region", "boundary")),
    "python": (("function", "batched", "all_levels", *_OF_SIMULATORS), ()),
    "external": (("command", "scratch", *_OF_SIMULATORS), ()),
    "umbridge": (("url", "name", "config", *_OF_SIMULATORS), ()),
}
_OF_COVARIANCE = (
    "covariance",
    "mean",
    "variance",
    "length",
    "anisotropy",
    "smoothness",
    "separable",
    "rotation",
    "boreholes",
)
# By key of a quantity: the kind and the model that it belongs to
_HOMES = {
    "at": ("pressure", None),
    "box": ("mean-pressure", "darcy"),
    "start": ("breakthrough-time", "darcy"),
    "cells": ("field", "darcy"),
    "region": ("mean-pressure", "mesh"),
    "boundary": ("outflow", None),
    "of": ("probability", None),
    "above": ("probability", None),
    "below": ("probability", None),
    "level": ("field", "mesh"),
}


def field_tables(study: "Study") -> dict[str, "FieldTable"]:
    return {"field": study.field} | {
        f"region.{k}.field": t.field for k, t in enumerate(study.region) if t.field
    }


def _changed(table: "Table", keys: tuple[str, ...]) -> str | None:
    plain = type(table)()
    return next((key for key in keys if getattr(table, key) != getattr(plain, key)), None)


def check_consistency(study: "Study") -> None:
    estimator = study.estimator
    if estimator.tolerance is not None and estimator.relative_tolerance is not None:
        raise ValueError("estimator.relative_tolerance: give either this or estimator.tolerance, not both")
    if estimator.weights is not None and estimator.index_set != "total-degree":
        raise ValueError('estimator.weights: needs index_set = "total-degree"')
    if estimator.index_set == "unbiased" and not estimator.multi_index:
        raise ValueError('estimator.index_set: "unbiased" needs method = "mimc" or "miqmc"')
    if estimator.unbiased and any(each.meaning in ("field", "probability") for each in study.quantity):
        raise ValueError(
            'estimator.index_set: "unbiased" cannot estimate a whole field or a probability; use "adaptive"'
        )
    if study.solver.kind != "msg" and (name := _changed(study.solver, ("cycle", "sweeps", "cg"))):
        raise ValueError(f'solver.{name}: belongs to kind = "msg"')
    if estimator.lattice != "default" and estimator.points != "lattice":
        raise ValueError('estimator.lattice: needs points = "lattice"')
    _check_model(study)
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
        _check_quantity(f"quantity.{number}", quantity, study)
    for key, table in field_tables(study).items():
        _check_field(key, table)
    for number, boundary in enumerate(study.boundary):
        if boundary.kind == "no-flow" and boundary.value != 0:
            raise ValueError(
                f'boundary.{number}.value: kind = "no-flow" has none; perhaps it should be "flux"'
            )
        if (boundary.transfer is None) == (boundary.kind == "robin"):
            raise ValueError(f'boundary.{number}.transfer: is needed by kind = "robin", and by no other')
    {"mesh": _check_mesh, "darcy": check_box}.get(study.model.kind, _check_simulator)(study)


def _check_model(study: "Study") -> None:
    model = study.model
    keys, tables = _MODELS[model.kind]
    if name := _changed(model, tuple(key for key in type(model).model_fields if key not in ("kind", *keys))):
        homes = " or ".join(f'"{kind}"' for kind, (own, _) in _MODELS.items() if name in own)
        raise ValueError(f'model.{name}: needs model.kind = {homes}, but this is "{model.kind}"')
    given = {name: getattr(study, name) for name in ("region", "zone", "well", "boundary")}
    for name, present in (given | {"field": study.field != type(study.field)()}).items():
        if present and name not in tables:
            homes = " or ".join(f'"{kind}"' for kind, (_, own) in _MODELS.items() if name in own)
            raise ValueError(f'{name}: needs model.kind = {homes}, but this is "{model.kind}"')
    if model.is_simulator and (name := next((k for k in (keys[0], "inputs") if not getattr(model, k)), None)):
        raise ValueError(f'model.{name}: is missing; kind = "{model.kind}" needs it')


def _check_quantity(key: str, quantity: "QuantityTable", study: "Study") -> None:
    if quantity.tolerance is not None and quantity.relative_tolerance is not None:
        raise ValueError(f"{key}.relative_tolerance: give either this or tolerance, not both")
    if quantity.kind == "probability":
        names = [each.label for each in study.quantity if each.kind not in ("probability", "field")]
        if quantity.of not in names:
            raise ValueError(
                f"{key}.of: should name another quantity; {suggestion(quantity.of or '', names)}"
            )
        if (quantity.above is None) == (quantity.below is None):
            raise ValueError(f"{key}.above: a probability needs a threshold, as either above or below")
    elif study.model.is_simulator and (quantity.kind != "output" or quantity.name not in study.model.outputs):
        raise ValueError(
            f'{key}: with a simulator, a quantity is a "probability", or has the name of one of model.outputs'
        )
    elif quantity.kind == "output" and not study.model.is_simulator:
        raise ValueError(f'{key}.kind: "output" belongs to a simulator of your own')


def _check_simulator(study: "Study") -> None:
    model = study.model
    for key, count in (
        ("distribution", model.inputs),
        ("order", model.directions),
        ("growth", model.directions),
    ):
        if len(getattr(model, key)) not in (1, count):
            raise ValueError(f"model.{key}: has {len(getattr(model, key))} values; give one, or {count}")
    if len(set(model.outputs)) < len(model.outputs):
        raise ValueError("model.outputs: each needs a name of its own")
    if name := _changed(study.solver, ("kind", "tolerance", "petsc_options")):
        raise ValueError(f"solver.{name}: has no effect on a simulator of your own")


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
    noises = [name for name in ("noise_log10", "noise_ln") if getattr(table, name) is not None]
    if len(noises) > bool(table.boreholes):
        raise ValueError(f"{key}.{noises[-1]}: needs {key}.boreholes, and no second noise in other units")
    if not table.boreholes and (name := _changed(table, ("borehole_columns", "borehole_factors"))):
        raise ValueError(f"{key}.{name}: needs {key}.boreholes")
    if table.boreholes and table.laws:
        raise ValueError(f"{key}.{next(iter(table.laws))}: should be a number in a field that has boreholes")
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
    if study.solver.kind == "msg":
        raise ValueError('solver.kind: "msg" needs a grid. On a mesh, use "auto"')
    for key, table in field_tables(study).items():
        if table.boreholes:
            raise ValueError(f'{key}.boreholes: needs model.kind = "darcy"')
        if table.kind == "circulant":
            raise ValueError(
                f'{key}.kind: "circulant" needs a grid. On a mesh, use "kl" with terms = "adaptive"'
            )
    for number, region in enumerate(study.region):
        if region.field and region.coefficient is not None:
            raise ValueError(f"region.{number}.coefficient: give either this or a field, not both")
    for number, quantity in enumerate(study.quantity):
        if quantity.meaning == "breakthrough-time":
            raise ValueError(f'quantity.{number}.kind: "breakthrough-time" belongs to model.kind = "darcy"')
        needed = {"pressure": "at", "outflow": "boundary"}.get(quantity.meaning)
        if needed and getattr(quantity, needed) is None:
            raise ValueError(
                f'quantity.{number}.{needed}: is missing; on a mesh, kind = "{quantity.kind}" needs it'
            )
