"""The rules for a study of the Darcy model on a box. Each raises ValueError("key: what is wrong")."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .text import suggestion

if TYPE_CHECKING:
    from .schema import QuantityTable, Study

MOST_PROBES = 20_000


def face_of(name: str, dim: int) -> tuple[int, int]:
    """Return the axis and the side. The last axis is the vertical one."""
    names = {"west": (0, 0), "east": (0, 1)} | ({"south": (1, 0), "north": (1, 1)} if dim > 1 else {})
    names |= {"bottom": (dim - 1, 0), "top": (dim - 1, 1)}
    if (name := name.strip().lower()) not in names:
        raise ValueError(f"{name!r} is no face of the box; {suggestion(name, names)}")
    return names[name]


def check_box(study: "Study") -> None:
    model = study.model
    per_axis: dict[str, tuple[object, ...]] = {"model.origin": model.origin, "model.size": model.size}
    per_axis |= {"model.cells": model.cells, "field.length": study.field.length}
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
    _check_faces(study)
    _check_site(study)
    size = study.per_axis(model.size)
    for number, quantity in enumerate(study.quantity):
        _check_point(f"quantity.{number}.at", quantity.at, size)
        _check_point(f"quantity.{number}.start", quantity.start, size)
        _check_part(f"quantity.{number}.box", quantity.box, size)
        if quantity.cells and math.prod(n + 1 for n in study.per_axis(quantity.cells)) > MOST_PROBES:
            raise ValueError(f"quantity.{number}.cells: a whole field can have {MOST_PROBES:,} points")
        still = isinstance(model.source, float) and model.source <= 0 and not site_key(study)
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
    if model.discretisation != "finite-volume" and (key := site_key(study)):
        raise ValueError(f'{key}: needs model.discretisation = "finite-volume"')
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


def site_key(study: "Study") -> str | None:
    """Return the first key that goes beyond the two standard flows."""
    model = study.model
    given = {
        "boundary": study.boundary,
        "well": study.well,
        "model.recharge": model.recharge != 0,
        "model.thickness": model.thickness != 1,
        "model.vertical_anisotropy": model.vertical_anisotropy != 1,
    } | {f"quantity.{k}.boundary": each.boundary for k, each in enumerate(study.quantity)}
    return next((key for key, present in given.items() if present), None)


def _check_faces(study: "Study") -> None:
    def face(key: str, name: str) -> tuple[int, int]:
        try:
            return face_of(name, study.model.dim)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None

    kinds: dict[tuple[int, int], str] = {}
    for number, table in enumerate(study.boundary):
        if (own := face(f"boundary.{number}.name", table.name)) in kinds:
            raise ValueError(f"boundary.{number}.name: the face {table.name!r} has a table already")
        if table.kind == "robin" or not isinstance(table.value, float):
            raise ValueError(f'boundary.{number}: on a box, a face has a "head" or a "flux" that is a number')
        kinds[own] = table.meaning
    if kinds and study.model.boundary != "dirichlet":
        raise ValueError("model.boundary: give either this or [[boundary]] tables, not both")
    if kinds and "dirichlet" not in kinds.values():
        raise ValueError('boundary: no face has kind = "head", so the heads are not determined')
    for number, quantity in enumerate(study.quantity):
        if quantity.meaning == "outflow":
            own = face(f"quantity.{number}.boundary", name := quantity.boundary or "east")
            if kinds.get(own) != "dirichlet" if kinds else study.model.boundary == "flow-cell" and own[0]:
                raise ValueError(
                    f"quantity.{number}.boundary: the flow through {name!r} is given; name a face with a head"
                )


def _check_site(study: "Study") -> None:
    model, size = study.model, study.per_axis(study.model.size)
    if model.thickness != 1 and model.dim == 3:
        raise ValueError("model.thickness: in 3-D the thickness is the last of model.size")
    for number, well in enumerate(study.well):
        if len(well.at) != min(model.dim, 2):
            raise ValueError(
                f"well.{number}.at: should be {'[x, y]' if model.dim > 1 else '[x]'}; screen gives the depths"
            )
        _check_point(f"well.{number}.at", well.at, size[:2])
        for k, quantity in enumerate(study.quantity if model.dim > 1 else ()):
            if _reads_at(study, quantity, well.at) and well.rate:
                raise ValueError(
                    f"quantity.{k}: reads the head at well.{number} itself, where it is infinite on ever finer grids. "
                    "Move the point, give a field other cells, or take a mean-head around the well"
                )
        if well.screen and model.dim < 3:
            raise ValueError(f"well.{number}.screen: needs model.dim = 3")
        _check_part(f"well.{number}.screen", well.screen and [well.screen], size[-1:])
    for number, zone in enumerate(study.zone):
        if (zone.box is None) == (zone.layer is None):
            raise ValueError(
                f"zone.{number}: needs either a box, or a layer = [low, high] along the last axis"
            )
        _check_part(f"zone.{number}.{'layer' if zone.layer else 'box'}", study.box_of(zone), size)
        if study.field.psi is not None or {"mean", "variance"} & set(study.field.laws):
            raise ValueError(
                f'zone.{number}: needs a "kl" or "circulant" field whose mean and variance are numbers'
            )


def _reads_at(study: "Study", quantity: "QuantityTable", place: Sequence[float]) -> bool:
    size = study.per_axis(study.model.size)
    if quantity.kind == "field":
        steps = [x / side * n for x, side, n in zip(place, size, study.probe_cells(quantity), strict=False)]
        return all(abs(each - round(each)) < 1e-9 for each in steps)
    return quantity.meaning == "pressure" and tuple(quantity.at or (side / 2 for side in size))[:2] == place


def _domain(size: Sequence[float]) -> str:
    return " x ".join(f"[0, {side:g}]" for side in size)


def _check_point(key: str, point: Sequence[float] | None, size: Sequence[float]) -> None:
    if point is not None and len(point) != len(size):
        raise ValueError(f"{key}: has {len(point)} coordinates, but model.dim is {len(size)}")
    if point is not None and not all(0 <= x <= side for x, side in zip(point, size, strict=True)):
        raise ValueError(f"{key}: {list(point)} lies outside the box {_domain(size)}")


def _check_part(key: str, box: Sequence[Sequence[float]] | None, size: Sequence[float]) -> None:
    if box is None:
        return
    if len(box) != len(size) or not all(len(pair) == 2 and pair[0] < pair[1] for pair in box):
        example = [[side / 4, side / 2] for side in size]
        raise ValueError(f"{key}: should be one [low, high] with low < high per axis, such as {example}")
    if not all(low >= 0 and high <= side for (low, high), side in zip(box, size, strict=True)):
        raise ValueError(f"{key}: reaches outside the box {_domain(size)}")
