"""Places in a study on a box, turned from the user's coordinates into distances from the box's lowest corner."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ...schema import QuantityTable, Study, WellTable

_ROUNDING_ULPS = 4  # the origin, the size and the place are each rounded, and so is their sum


def rounding(study: "Study", axis: int) -> float:
    """Return the distance along an axis within which two of the user's coordinates mean the same place."""
    return _ROUNDING_ULPS * math.ulp(max(map(abs, study.extent[axis])))


def along(study: "Study", axis: int, coordinate: float) -> float:
    """Return the distance from the corner along one axis. A place on a face, up to round-off, is exactly on it."""
    distance = coordinate - study.origin[axis]
    faces = (0.0, study.per_axis(study.model.size)[axis])
    return next((face for face in faces if abs(distance - face) <= rounding(study, axis)), distance)


def point_from_corner(study: "Study", point: Sequence[float]) -> tuple[float, ...]:
    """The point may lack the last axes, as a well's does."""
    return tuple(along(study, axis, x) for axis, x in enumerate(point))


def box_from_corner(study: "Study", box: Sequence[Sequence[float]]) -> list[tuple[float, float]]:
    return [(along(study, axis, low), along(study, axis, high)) for axis, (low, high) in enumerate(box)]


def head_point(study: "Study", quantity: "QuantityTable") -> tuple[float, ...]:
    """Return where a head is read, from the corner. By default that is the middle of the box."""
    if quantity.at is None:
        return tuple(side / 2 for side in study.per_axis(study.model.size))
    return point_from_corner(study, quantity.at)


def well_box(study: "Study", well: "WellTable") -> list[tuple[float, float]]:
    """Return a well as (low, high) per axis, from the corner. Only its screen has a length."""
    box = [*((x, x) for x in well.at), well.screen or study.extent[-1]]
    return box_from_corner(study, box[: study.model.dim])
