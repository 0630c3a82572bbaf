"""The shapes of a site, read and checked, and the points in it that quantities name."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from ....errors import InputError
from ....models.mesh.simplices import place_text
from ....models.site.linework import ALONG_THE_OUTLINE, stretch_along
from ....study.extent import Extent, spread_points
from ....study.shapes.reading import ShapeReader
from ....study.shapes.reference_system import looks_like_degrees
from ...fields.zones import ZoneTable
from ...notes import Notes
from ...site import BoundaryTable, RiverTable

MOST_CORNERS = 20_000  # of all shapes, within the outline
_MANY_CORNERS = 2_000
_GAP = 1e-4  # in units of the site's width: lines that are nearer together are taken to meet
_WIDEST_GAP = 1e-3  # or this, if the slivers between them would take too many triangles
_LEAST_GAP, _GAP_PER_THICKNESS = 1e-7, 0.01  # but the thinnest zone keeps its thickness
_STRAIGHT = 1e-9  # a corner that is this near to the line between its neighbours is dropped
_ON_THE_BANK = 1e-3  # a river that is nowhere further from the outline runs along it
_TRIAL_POINTS = 2048


class SiteShapes:
    """All shapes here are measured from the corner of `extent`, in units of `unit`.

    Attributes
    ----------
    unit
        The power of two that is nearest to the site's width, so that dividing by it loses nothing.
    outline
        The polygon.
    zones
        For each table, its part of the outline, and its range of heights.
    stretches, rivers
        By the number of a `[[boundary]]` with a line, or of a `[[river]]`: its lines on the outline or within it.
    drawn
        By the key of each such line, that line as the user drew it, in the user's coordinates.
    gap, widest_gap
        The distance within which lines are taken to meet, and the most to which it may be raised.
    """

    def __init__(
        self,
        outline: Any,
        heights: Sequence[float],
        crs: str | None,
        zones: Sequence[ZoneTable],
        boundaries: Sequence[BoundaryTable],
        rivers: Sequence[RiverTable],
        notes: Notes,
    ) -> None:
        """`outline` is a shape, or the `Extent` of a box. For a shape in 3-D, `heights` are its bottom and top."""
        self._notes, self._reader, self.is_box = notes, ShapeReader(crs), isinstance(outline, Extent)
        if self.is_box:
            extent, polygon = outline, shapely.box(*np.transpose(outline.bounds[:2]).ravel())
        else:
            polygon = self._reader.polygon("model.outline", outline)
            low, high = np.array([[*polygon.bounds[:2], *heights[:1]], [*polygon.bounds[2:], *heights[1:]]])
            extent = Extent(tuple(low.tolist()), tuple((high - low).tolist()))
        self.extent, self.system = extent, self._reader.system
        self._reader.is_local = self.system.crs is None and max(map(abs, polygon.bounds)) <= 360
        self.unit = 2.0 ** round(math.log2(max(extent.size[:2])))
        self.outline = self._own("model.outline", polygon)
        wholes = [self._zone(f"zone.{number}", table) for number, table in enumerate(zones)]
        parts = shapely.get_parts([area for area, _ in wholes])
        thicknesses = (2 * part.area / part.length for part in parts if part.intersects(self.outline))
        self.widest_gap = min(
            _WIDEST_GAP, max(_LEAST_GAP, _GAP_PER_THICKNESS * min(thicknesses, default=1.0))
        )
        self.gap = min(_GAP, self.widest_gap)
        self.zones = [(self._within(f"zone.{n}", area), heights) for n, (area, heights) in enumerate(wholes)]
        self.drawn: dict[str, Any] = {}
        lines = ((number, table.line) for number, table in enumerate(boundaries) if table.line)
        self.stretches = {number: self._stretch(f"boundary.{number}.line", line) for number, line in lines}
        self.rivers = [self._river(f"river.{number}.line", table.line) for number, table in enumerate(rivers)]
        try:
            self.system.check_lengths(np.array(polygon.centroid.coords[0]))
        except ValueError as error:
            raise InputError(f"model.crs: {error}") from None
        self._check_corners()

    def inward(self, points: Any) -> np.ndarray:
        """Map the user's points (..., 2 or 3) to the plan's coordinates here."""
        return (np.asarray(points)[..., :2] - self.extent.origin[:2]) / self.unit

    def outward(self, points: np.ndarray) -> np.ndarray:
        return points * self.unit + self.extent.origin[:2]

    def _own(self, key: str, geometry: Any) -> Any:
        geometry = shapely.transform(geometry, self.inward).simplify(_STRAIGHT)
        self._notes.fingerprint_values(key, shapely.get_coordinates(geometry))
        return geometry

    def _outside(self, key: str, geometry: Any) -> InputError:
        there = place_text(self.outward(shapely.get_coordinates(geometry)[0]))
        return InputError(
            f"{key}: lies outside the site, at {there}. {self._span}. Are both in one reference system?"
        )

    @property
    def _span(self) -> str:
        low, high = np.transpose(self.extent.bounds)
        return f"The site spans {place_text(low)} to {place_text(high)}"

    def _zone(self, key: str, table: ZoneTable) -> tuple[Any, tuple[float, float]]:
        """A zone may reach beyond the site. In 2-D, a layer is a band along x, as on a box."""
        if table.polygon is None:
            box = table.bounds(self.extent)
            if (table.box is None) == (table.layer is None):
                raise InputError(
                    f"{key}: needs a polygon, a box, or a layer = [low, high] along the last axis"
                )
            if len(box) != self.extent.dim or not all(len(ends) == 2 and ends[0] < ends[1] for ends in box):
                raise InputError(f"{key}: should have one [low, high] with low < high per axis")
            whole, heights = shapely.box(*self.inward(np.transpose(box)).ravel()), box[2:]
        else:
            if table.box or table.layer and self.extent.dim == 2:
                raise InputError(
                    f"{key}: give either a polygon or a box; in 3-D a polygon may have a layer too"
                )
            whole = self._own(f"{key}.polygon", self._reader.polygon(f"{key}.polygon", table.polygon))
            heights = (table.layer,) if table.layer else ()
        return whole, self.heights(key, heights[0] if heights else None)

    def _within(self, key: str, area: Any) -> Any:
        """Return the part of a polygon that lies in the site, without the slivers by which it only touches it."""
        parts = shapely.get_parts(shapely.get_parts(area.intersection(self.outline)))
        if not (parts := [part for part in parts if part.area > self.gap * part.length / 2]):
            raise self._outside(key, area)
        return shapely.MultiPolygon(parts)

    def heights(self, key: str, given: Sequence[float] | None) -> tuple[float, float]:
        """Return the part of a range of heights that lies in the site. By default it is all of them."""
        if given is None:
            return -math.inf, math.inf
        if self.extent.dim == 2:
            raise InputError(f"{key}: needs model.dim = 3")
        bottom, top = self.extent.bounds[2]
        if not max(given[0], bottom) < min(given[1], top):
            raise InputError(f"{key}: should have heights [low, high] that reach into [{bottom:g}, {top:g}]")
        return max(given[0], bottom), min(given[1], top)

    def _stretch(self, key: str, shape: Any) -> Any:
        self.drawn[key] = self._reader.lines(key, shape, takes_rims=True)
        try:
            return stretch_along(self._own(key, self.drawn[key]), self.outline, self.gap)
        except LookupError as error:
            raise InputError(
                f"{key}: does not follow the outline near {place_text(self.outward(error.args[0]))}. Its points "
                f"should lie within {ALONG_THE_OUTLINE * self.unit:.3g} of it, with enough of them to show the way "
                "round. A line through the site can be a [[river]]"
            ) from None

    def _river(self, key: str, shape: Any) -> Any:
        """A river may run on beyond the site. One that was drawn along the outline is laid onto that."""
        self.drawn[key] = self._reader.lines(key, shape)
        line, bank = self._own(key, self.drawn[key]), self.outline.boundary.buffer(_ON_THE_BANK)
        near, hull = line.intersection(self.outline.buffer(_ON_THE_BANK)), self.outline.buffer(self.gap)
        if not near.length:
            raise self._outside(key, line)
        if bank.buffer(self.gap).covers(near) and near.length > 10 * _ON_THE_BANK:
            try:
                return stretch_along(shapely.line_merge(near), self.outline, self.gap)
            except LookupError:
                pass
        inside = line.intersection(hull)
        lost = line.difference(hull).intersection(self.outline.buffer(ALONG_THE_OUTLINE))
        if not inside.length:
            raise self._outside(key, line)
        if lost.length > 10 * ALONG_THE_OUTLINE:
            self._notes.warn(
                f"{key}: {lost.length * self.unit:.3g} of its length runs just outside the outline, and exchanges no "
                "water. If the river is the site's edge, snap the outline to it"
            )
        return line.intersection(self.outline.buffer(self.gap / 2))

    def _check_corners(self) -> None:
        shapes = [self.outline, *self.rivers, *(area for area, _ in self.zones)]
        count = len(np.unique(shapely.get_coordinates(shapes), axis=0))
        cure = f"Simplify them in your GIS, for example to a tolerance of {self.unit / 1000:.1g}"
        if count > MOST_CORNERS:
            raise InputError(
                f"model.outline: the shapes have {count:,} corners, and the limit is {MOST_CORNERS:,}. {cure}"
            )
        if count > _MANY_CORNERS:
            self._notes.warn(
                f"the shapes have {count:,} corners, which makes even the coarsest mesh slow. {cure}"
            )

    def in_plan(self, key: str, at: Sequence[float]) -> np.ndarray:
        """Return the plan's coordinates of a point that a key gives, or raise InputError if it is outside the site."""
        if (distance := self.outline.distance(shapely.Point(place := self.inward(at)))) > _GAP:
            if looks_like_degrees(np.array([at[:2]])) and max(map(abs, self.extent.origin[:2])) > 360:
                raise InputError(f"{key}: {list(at)} seems to be a longitude and a latitude. {self._span}")
            where = f"{distance * self.unit:.3g} outside the site, or in one of its holes"
            raise InputError(f"{key}: {list(at)} lies {where}. {self._span}")
        if distance:
            place = shapely.get_coordinates(shapely.shortest_line(self.outline, shapely.Point(place)))[0]
        return place

    def trial_points(self) -> np.ndarray:
        """Return the user's points (dim, n) all over the site."""
        points = self.extent.at_shares(spread_points(_TRIAL_POINTS, self.extent.dim))
        points[:2, 0] = self.outward(shapely.get_coordinates(self.outline.point_on_surface())[0])
        return points[:, shapely.contains_xy(self.outline, *self.inward(points.T).T)]

    def describe(self) -> str:
        holes = int(shapely.get_num_interior_rings(shapely.get_parts(self.outline)).sum())
        text = f"a site with an area of {self.outline.area * self.unit**2:.4g}"
        text += f" and {holes} hole(s)" if holes else ""
        if self.extent.dim == 3:
            text += ", from a height of {:g} to {:g}".format(*self.extent.bounds[2])
        if crs := self.system.crs:
            text += f", in {crs.name} ({crs.axis_info[0].unit_name})"
        return text
