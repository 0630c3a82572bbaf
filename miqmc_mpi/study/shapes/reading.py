"""From a shape in a study to a checked polygon or line in the study's coordinates."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

from ...errors import InputError
from ..extras import extra
from ..paths import located
from .files import read_layer
from .reference_system import ReferenceSystem

_SAME_AREA = 1e-9  # relative


def _mended(polygon: Any) -> Any:
    """Return a valid polygon. One whose ring only touches itself, as ArcGIS writes some holes, is mended."""
    if polygon.is_valid:
        return polygon
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(polygon)))
    mended = shapely.union_all([part for part in parts if part.area])
    if not mended.area:
        raise ValueError("has a polygon without an area")
    if abs(mended.area - polygon.area) > _SAME_AREA * mended.area:
        reason, _, place = shapely.is_valid_reason(polygon).rstrip("]").partition("[")
        fault = "crosses itself" if "intersection" in reason else f"is not valid ({reason.lower()})"
        near = ", ".join(f"{float(x):.10g}" for x in place.split())
        raise ValueError(f"has a polygon that {fault} near [{near}]. Its corners should go round it in order")
    return mended


def _inside(rings: list[Any]) -> Any:
    """Return what lies within an odd number of some closed lines."""
    if any(len(set(ring.coords)) < 3 for ring in rings):
        raise ValueError("has a polygon with fewer than three corners")
    return functools.reduce(shapely.symmetric_difference, (_mended(shapely.Polygon(r.coords)) for r in rings))


def _area(geometries: list[Any], is_file: bool) -> Any:
    if polygons := [part for part in geometries if isinstance(part, shapely.Polygon)]:
        return shapely.union_all(list(map(_mended, polygons)))
    lines = [part for part in geometries if isinstance(part, shapely.LineString)]
    if is_file:
        lines = list(shapely.get_parts(shapely.line_merge(shapely.MultiLineString(lines))))
        if not (lines and all(line.is_closed for line in lines)):
            raise ValueError("has no polygon, only " + ("lines that are not closed" if lines else "points"))
    if (area := _inside(lines)).is_empty:
        raise ValueError("has a polygon without an area")
    return area


def _lines(geometries: list[Any], takes_rims: bool) -> Any:
    lines = [part for part in geometries if isinstance(part, shapely.LineString) and part.length]
    polygons = [part for part in geometries if isinstance(part, shapely.Polygon)]
    if not lines and takes_rims:
        lines = list(shapely.get_parts([polygon.boundary for polygon in polygons]))
    if not lines:
        raise ValueError("has only polygons; give the line along the middle" if polygons else "has no line")
    return shapely.line_merge(shapely.MultiLineString(lines), directed=True)


class ShapeReader:
    """Reads the shapes of one study, the outline first. `crs` is `model.crs`. Its methods raise InputError.

    Attributes
    ----------
    system
        The reference system into which all shapes are converted.
    """

    def __init__(self, crs: str | None) -> None:
        try:
            self.system = ReferenceSystem(crs)
        except ValueError as error:
            raise InputError(f"model.crs: {error}") from None
        self.is_local = False  # whether the site itself has numbers so small that they could be degrees

    def polygon(self, key: str, shape: Any) -> Any:
        """Return the union of a shape's polygons. Of several lists of points, those within others are holes."""
        return self._read(key, shape, functools.partial(_area, is_file=isinstance(shape, str)))

    def lines(self, key: str, shape: Any, takes_rims: bool = False) -> Any:
        """Return a shape's lines, joined where one begins at the end of another."""
        return self._read(key, shape, functools.partial(_lines, takes_rims=takes_rims))

    def _read(self, key: str, shape: Any, combine: Callable[[list[Any]], Any]) -> Any:
        try:
            if isinstance(shape, str):
                key = f"{key}: {shape}"
                extra("shapefile", "reading it")
                geometries, named = read_layer(located(shape))
            elif min(map(len, shape)) < 2:
                raise ValueError("should have at least two points")
            else:
                geometries, named = list(map(shapely.LineString, shape)), None
            if not geometries:
                raise ValueError("has no shapes")
            if not np.isfinite(points := shapely.get_coordinates(geometries)).all():
                raise ValueError("has coordinates that are not finite")
            converted = self.system.converted(points, named, may_be_degrees=not self.is_local)
            return combine(list(shapely.set_coordinates(np.array(geometries), converted)))
        except ValueError as error:
            raise InputError(f"{key}: {error}") from None
