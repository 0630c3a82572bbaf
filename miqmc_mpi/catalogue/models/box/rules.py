"""The rules for a study of the Darcy model on a box. Each raises ValueError("key: what is wrong")."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ....study.text import suggestion
from .places import along, head_point, rounding, well_box

if TYPE_CHECKING:
    from ...schema import BoundaryTable, QuantityTable, Study, WellTable

MOST_PROBES = 20_000
OUTLINE = "outline"  # the name of the whole boundary
_COARSEST_ROUNDING = 1e-6  # of a coordinate, over the box's side
_ON_A_PROBE = 1e-9  # the distance, in cells of a whole field, within which a well lies on one of its points

Face = tuple[int, int]  # the axis and the side


def faces_of(name: str, dim: int) -> list[Face]:
    """Return the face of that name, or all of them for the outline. The last axis is the vertical one."""
    names = {"west": (0, 0), "east": (0, 1)} | ({"south": (1, 0), "north": (1, 1)} if dim > 1 else {})
    names |= {"bottom": (dim - 1, 0), "top": (dim - 1, 1)}
    if (name := name.strip().lower()) == OUTLINE:
        return [(axis, side) for axis in range(dim) for side in (0, 1)]
    if name not in names:
        raise ValueError(f"{name!r} is no face of the box; {suggestion(name, [*names, OUTLINE])}")
    return [names[name]]


def tables_by_face(study: "Study") -> dict[Face, "BoundaryTable"]:
    """Return the table that holds on each face that has one. A face's own table overrides the outline's."""
    named = [(faces_of(table.name, study.model.dim), table) for table in study.boundary]
    return {face: table for faces, table in sorted(named, key=lambda pair: -len(pair[0])) for face in faces}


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
    _check_origin(study)
    _check_discretisation(study)
    _check_rotation(study)
    _check_faces(study)
    _check_site(study)
    for number, quantity in enumerate(study.quantity):
        _check_point(study, f"quantity.{number}.at", quantity.at)
        _check_point(study, f"quantity.{number}.start", quantity.start)
        _check_part(study, f"quantity.{number}.box", quantity.box)
        if quantity.cells and math.prod(n + 1 for n in study.per_axis(quantity.cells)) > MOST_PROBES:
            raise ValueError(f"quantity.{number}.cells: a whole field can have {MOST_PROBES:,} points")
        still = isinstance(model.source, float) and model.source <= 0 and not site_key(study)
        if quantity.kind == "breakthrough-time" and model.boundary == "dirichlet" and still:
            raise ValueError(
                f"quantity.{number}.kind: the particle never leaves the box, since with p = 0 all round nothing "
                'flows out unless model.source is positive. Perhaps model.boundary should be "flow-cell"'
            )


def _check_origin(study: "Study") -> None:
    for axis, side in enumerate(study.per_axis(study.model.size)):
        if rounding(study, axis) > _COARSEST_ROUNDING * side:
            raise ValueError(
                f"model.origin: {study.origin[axis]:g} is so large beside the size {side:g} that round-off blurs "
                "the places in the box"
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
    def faces(key: str, name: str) -> list[Face]:
        try:
            return faces_of(name, study.model.dim)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None

    named: list[list[Face]] = []
    for number, table in enumerate(study.boundary):
        if (own := faces(f"boundary.{number}.name", table.name)) in named:
            raise ValueError(f"boundary.{number}.name: the face {table.name!r} has a table already")
        if table.kind == "robin" or not isinstance(table.value, float):
            raise ValueError(f'boundary.{number}: on a box, a face has a "head" or a "flux" that is a number')
        named.append(own)
    kinds = {face: table.meaning for face, table in tables_by_face(study).items()}
    if kinds and study.model.boundary != "dirichlet":
        raise ValueError("model.boundary: give either this or [[boundary]] tables, not both")
    if kinds and "dirichlet" not in kinds.values():
        raise ValueError('boundary: no face has kind = "head", so the heads are not determined')

    def has_head(face: Face) -> bool:
        if kinds:
            return kinds.get(face) == "dirichlet"
        return study.model.boundary == "dirichlet" or face[0] == 0

    for number, quantity in enumerate(study.quantity):
        if quantity.meaning == "outflow":
            own = faces(f"quantity.{number}.boundary", name := quantity.boundary or "east")
            if not any(map(has_head, own)):
                raise ValueError(
                    f"quantity.{number}.boundary: the flow through {name!r} is given; name a face with a head"
                )


def _check_site(study: "Study") -> None:
    model = study.model
    if model.thickness != 1 and model.dim == 3:
        raise ValueError("model.thickness: in 3-D the thickness is the last of model.size")
    for number, well in enumerate(study.well):
        if len(well.at) != min(model.dim, 2):
            raise ValueError(
                f"well.{number}.at: should be {'[x, y]' if model.dim > 1 else '[x]'}; screen gives the depths"
            )
        _check_point(study, f"well.{number}.at", well.at, range(len(well.at)))
        if well.screen and model.dim < 3:
            raise ValueError(f"well.{number}.screen: needs model.dim = 3")
        _check_part(study, f"well.{number}.screen", well.screen and [well.screen], [model.dim - 1])
        for k, quantity in enumerate(study.quantity if model.dim > 1 else ()):
            if _reads_at(study, quantity, well) and well.rate:
                raise ValueError(
                    f"quantity.{k}: reads the head at well.{number} itself, where it is infinite on ever finer grids. "
                    "Move the point, give a field other cells, or take a mean-head around the well"
                )
    for number, zone in enumerate(study.zone):
        if (zone.box is None) == (zone.layer is None):
            raise ValueError(
                f"zone.{number}: needs either a box, or a layer = [low, high] along the last axis"
            )
        _check_part(study, f"zone.{number}.{'layer' if zone.layer else 'box'}", study.box_of(zone))
        if study.field.psi is not None or {"mean", "variance"} & set(study.field.laws):
            raise ValueError(
                f'zone.{number}: needs a "kl" or "circulant" field whose mean and variance are numbers'
            )


def _reads_at(study: "Study", quantity: "QuantityTable", well: "WellTable") -> bool:
    """Whether the quantity reads the head at a point of the well. Above and below the screen it is finite."""
    box, size = well_box(study, well), study.per_axis(study.model.size)
    if quantity.kind == "field":
        for axis, ((low, high), count) in enumerate(zip(box, study.probe_cells(quantity), strict=True)):
            step = size[axis] / count
            slack = _ON_A_PROBE + rounding(study, axis) / step
            if math.ceil(low / step - slack) > math.floor(high / step + slack):
                return False
        return True
    return quantity.meaning == "pressure" and all(
        low - rounding(study, axis) <= x <= high + rounding(study, axis)
        for axis, (x, (low, high)) in enumerate(zip(head_point(study, quantity), box, strict=True))
    )


def _inside(study: "Study", axis: int, coordinate: float) -> bool:
    return 0 <= along(study, axis, coordinate) <= study.per_axis(study.model.size)[axis]


def _box_text(study: "Study", axes: Sequence[int]) -> str:
    return " x ".join("[{:.12g}, {:.12g}]".format(*study.extent[axis]) for axis in axes)


def _check_point(
    study: "Study", key: str, point: Sequence[float] | None, axes: Sequence[int] | None = None
) -> None:
    if point is None:
        return
    axes = axes or range(study.model.dim)
    if len(point) != len(axes):
        raise ValueError(f"{key}: has {len(point)} coordinates, but model.dim is {len(axes)}")
    if not all(_inside(study, axis, x) for axis, x in zip(axes, point, strict=True)):
        raise ValueError(f"{key}: {list(point)} lies outside the box {_box_text(study, axes)}")


def _check_part(
    study: "Study", key: str, box: Sequence[Sequence[float]] | None, axes: Sequence[int] | None = None
) -> None:
    if box is None:
        return
    axes, size = axes or range(study.model.dim), study.per_axis(study.model.size)
    if len(box) != len(axes) or not all(
        len(pair) == 2 and along(study, axis, pair[0]) < along(study, axis, pair[1])
        for axis, pair in zip(axes, box, strict=True)
    ):
        example = [[study.origin[axis] + size[axis] * share for share in (0.25, 0.5)] for axis in axes]
        raise ValueError(f"{key}: should be one [low, high] with low < high per axis, such as {example}")
    if not all(_inside(study, axis, x) for axis, pair in zip(axes, box, strict=True) for x in pair):
        raise ValueError(f"{key}: reaches outside the box {_box_text(study, axes)}")
