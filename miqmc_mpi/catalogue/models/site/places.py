"""What quantities need to know of a site, and the places at which they ask its plan for nodes and edges."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from ....errors import InputError
from ....models.mesh.simplices import faces_of, nodes_of, row_labels
from ....models.protocol import Probes
from ....models.site.linework import joined, strokes_of
from ....models.site.plan import triangulate
from ....models.site.problem import Surface
from ....study.values import Box
from ...site import WellTable
from .flow import SiteFlow
from .shapes import SiteShapes

_SPACING = 1.25  # the size of a whole field's triangles, over the root of the area per point
_CROWDED = (
    0.3  # the distance from a well, over the root of the area, at which the points are half as close as there
)
_PASSES = 3  # in which a map's spacing is adjusted to the wanted number of points
_OFF_THE_RIM = 0.7  # a start on the outline moves this share of the way to the centre of its triangles
_OFF_THE_WELL = (
    0.6  # a point of the heads' field moves this share of the way from a well to a triangle's centre
)
_FEW_WELLS = 8
_PLANES = 3  # of a whole field in 3-D, by default


class SitePlaces:
    """Points are the user's, unless it says that they are the plan's.

    Attributes
    ----------
    read_points
        By the key of a quantity, the points (n, dim) at which it reads heads or velocities. A single one gets a node.
    boxes
        Those (dim, 2) over which quantities average.
    wells
        The plan's points (wells, 2) of the wells.
    watched_wells
        The numbers of those at which it matters whether a particle is caught.
    """

    def __init__(self, shapes: SiteShapes, flow: SiteFlow, wells: Sequence[WellTable], porosity: Any) -> None:
        self.porosity = porosity
        self.shapes, self.extent, self._flow, self.well_tables = shapes, shapes.extent, flow, wells
        self.read_points: dict[str, np.ndarray] = {}
        self.watched_wells: set[int] = set()
        self.boxes: list[np.ndarray] = []
        for number, well in enumerate(wells):
            if len(well.at) != 2:
                raise InputError(f"well.{number}.at: should be [x, y]; screen gives the depths")
        self.wells = np.reshape(
            [shapes.in_plan(f"well.{n}.at", well.at) for n, well in enumerate(wells)], (-1, 2)
        )

    def point(self, key: str, at: Sequence[float] | None, may_be_on_top: bool = False) -> np.ndarray:
        """Return the point that a key gives. On a box, the default is the middle."""
        extent = self.extent
        if at is None and not self.shapes.is_box:
            raise InputError(f"{key}: is missing; on a site, this kind of quantity needs it")
        at = np.mean(extent.bounds, axis=1).tolist() if at is None else at
        if len(at) == 2 < extent.dim and may_be_on_top:
            at = (*at, extent.bounds[2][1])
        if len(at) != extent.dim:
            raise InputError(f"{key}: has {len(at)} coordinates, but model.dim is {extent.dim}")
        if extent.dim == 3 and not 0 <= extent.along(2, at[2]) <= extent.size[2]:
            raise InputError(f"{key}: {list(at)} lies outside the heights {list(extent.bounds[2])}")
        return np.r_[self.shapes.outward(self.shapes.in_plan(key, at)), at[2:]]

    def where(self, key: str, name: str | None) -> Surface | str:
        """Return the boundary or the river that a key names."""
        return self._flow.where(key, name)

    def watch(self, well: int | None) -> None:
        """Note that particles are followed to a well, or for None to anywhere, which any well may keep them from."""
        pumping = {
            n
            for n, table in enumerate(self.well_tables)
            if not isinstance(table.rate, float) or table.rate > 0
        }
        self.watched_wells |= {well} if well is not None else pumping if len(pumping) <= _FEW_WELLS else set()

    def box(self, key: str, box: Box | None) -> np.ndarray:
        if box is None:
            return np.full((self.extent.dim, 2), [-math.inf, math.inf])
        try:
            self.extent.check_part(key, box)
        except ValueError as error:
            raise InputError(str(error)) from None
        if not self.shapes.outline.intersection(self.in_plan(np.array(box))).area:
            raise InputError(f"{key}: lies outside the outline")
        self.boxes.append(np.array(box))
        return self.boxes[-1]

    def in_plan(self, box: np.ndarray) -> Any:
        return shapely.box(*self.shapes.inward(box.T).ravel())

    def map_points(self, count: int, around: int | None = None) -> Probes:
        """Return about `count` points all over the plan, with one at each well. They crowd `around` a well."""
        shapes, spacing = self.shapes, _SPACING * math.sqrt(self.shapes.outline.area / count)
        outline = shapes.outline.simplify(spacing / 6)
        wells = self.wells[shapely.intersects_xy(outline, *self.wells.T)]
        (strokes,), wells = joined([strokes_of(outline)], wells, spacing / 2)
        for _ in range(_PASSES):
            grading, foci = spacing / (_CROWDED * math.sqrt(outline.area)), np.empty((0, 3))
            if around is not None:
                foci = np.array([[*self.wells[around], spacing]])
            plan = triangulate(outline, strokes, wells, spacing * (1 if around is None else 4), foci, grading)
            spacing *= math.sqrt(len(plan.points) / count)
        # The coarser outline of the map cuts corners, and a point beyond the site has no value.
        nearest = shapely.shortest_line(shapes.outline, shapely.points(plan.points))
        return Probes(shapes.outward(shapely.get_coordinates(nearest)[::2]), plan.elements, (1,))

    def start_points(self, count: int, around: int | None) -> Probes:
        """Return the points of a capture zone. None lies on the outline, along which a particle can come to rest."""
        plan, shapes = self.map_points(count, around), self.shapes
        edges = faces_of(plan.cells).reshape(-1, 2)
        rim = nodes_of(edges[np.bincount(labels := row_labels(edges))[labels] == 1])
        nodes, centres = plan.cells.ravel(), plan.points[plan.cells].mean(axis=1).repeat(3, axis=0)
        inner = np.column_stack([np.bincount(nodes, x) for x in centres.T]) / np.bincount(nodes)[:, None]
        points = plan.points.copy()
        moved = points[rim] + _OFF_THE_RIM * (inner[rim] - points[rim])
        is_inside = shapely.contains_xy(shapes.outline, *shapes.inward(moved).T)
        points[rim[is_inside]] = moved[is_inside]
        return Probes(points, plan.cells, plan.index)

    def head_points(self, count: int, planes: int | None) -> Probes:
        """Return the points of a whole field of heads. None lies at a well, where the head is infinite."""
        planes = (planes or _PLANES) if self.extent.dim == 3 else 1
        plan = self.map_points(count // planes)
        points, triangles = plan.points.copy(), np.sort(plan.cells, axis=1)
        for well in self.shapes.outward(self.wells):
            centres = points[
                triangles[(triangles == (node := np.hypot(*(points - well).T).argmin())).any(axis=1)]
            ].mean(axis=1)
            farthest = centres[np.hypot(*(centres - well).T).argmax()]
            if math.dist(points[node], well) < _OFF_THE_WELL * math.dist(farthest, well) / 2:
                points[node] += _OFF_THE_WELL * (farthest - points[node])
        if planes == 1:
            return Probes(points, triangles, plan.index)
        heights = self.extent.origin[2] + self.extent.size[2] * np.linspace(0, 1, planes)
        below = (len(points) * np.arange(planes - 1)[:, None, None] + triangles).reshape(-1, 3)
        cells = [np.hstack([below[:, : n + 1], below[:, n:] + len(points)]) for n in range(3)]
        return Probes(
            np.c_[np.tile(points, (planes, 1)), heights.repeat(len(points))], np.vstack(cells), plan.index
        )
