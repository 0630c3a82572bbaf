"""The coarsest cells of a site: where its plan has lines and smaller triangles, and where its layers have borders.

Finer levels halve these cells, so every level has the same shapes, and the errors fall regularly.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import shapely

from ....errors import InputError
from ....models.mesh.simplices import Mesh, place_text
from ....models.site.linework import SAME_PLACE, Strokes, joined, strokes_of
from ....models.site.plan import MOST_ADDED_NODES, NarrowGap, edges_along, inward_corners, triangulate
from ...notes import Notes
from .flow import SiteFlow
from .places import SitePlaces
from .shapes import SiteShapes

# By dimension, the root of the site's area over the size of its largest triangles, by default
_TRIANGLES_ACROSS = {2: 8.0, 3: 5.0}
# The size of the triangles at each kind of place where the flow is singular, as a share of the largest
_AT_A_WELL, _AT_AN_END, _AT_A_CORNER = 1 / 10, 1 / 10, 1 / 3
_BLUNT = (
    110 / 360
)  # the share of a small circle round the end of a line that lies in the site, if it is singular
_TOO_NEAR_A_WELL = 1e-6  # of the site's width
_NODES_PER_CORNER, _NODES_PER_FOCUS, _SPARE_NODES = 5, 50, 1000  # a plan with more has slivers
_MOST_READ_HEIGHTS = 12  # that get a border between layers
_SAME_HEIGHT = 1e-9  # of its height


def _foci(places: SitePlaces, flow: SiteFlow, size: float) -> Iterator[tuple[float, ...]]:
    shapes = places.shapes
    for number, well in enumerate(places.wells):
        least = _AT_A_WELL * size
        for key, points in places.read_points.items():
            gaps = np.hypot(*(shapes.inward(points) - well).T)
            if screen := places.well_tables[number].screen:
                gaps = np.hypot(gaps, (points[:, 2] - points[:, 2].clip(*screen)) / shapes.unit)
            if places.well_tables[number].rate and gaps.min() < _TOO_NEAR_A_WELL:
                raise InputError(
                    f"{key}: is read at well.{number} itself, where the head and the velocity are infinite. For the "
                    "head in the well, move the point off it by the well's radius"
                )
            least = min(least, max(gaps.min(), _TOO_NEAR_A_WELL) / 2)
        yield *well, least
    for end, length in flow.singular_points():
        circle = shapely.Point(end).buffer(min(size, length) / 100)
        if circle.intersection(shapes.outline).area > _BLUNT * circle.area:
            yield *end, _AT_AN_END * min(size, length)
    for corner, side in zip(*inward_corners(shapes.outline), strict=True):
        if side > _AT_A_CORNER * size:
            yield *corner, _AT_A_CORNER * size


def _without_slivers(
    shapes: SiteShapes, lines: list[Strokes], points: np.ndarray, size: float, foci: np.ndarray, notes: Notes
) -> tuple[Mesh, list[Strokes], np.ndarray]:
    """Return the triangles, with the lines and points as they were joined. Wider gaps are closed only if that pays."""
    corners = sum(len(stroke) for line in lines for stroke in line)
    expected = _NODES_PER_CORNER * (corners + len(points)) + _NODES_PER_FOCUS * len(foci)
    expected += _SPARE_NODES + 2 * shapes.outline.area / size**2
    best: tuple[Mesh, list[Strokes], np.ndarray] | None = None
    best_gap, place = shapes.gap, points
    for gap in np.unique(np.geomspace(shapes.gap, shapes.widest_gap, 3).round(12)):
        moved, moved_points = joined(lines, points, gap)
        try:
            plan = triangulate(
                shapes.outline, [part for line in moved for part in line], moved_points, size, foci
            )
        except NarrowGap as error:
            place = error.args[0]
            continue
        if best is None or 2 * len(plan.points) < len(best[0].points):
            best, best_gap = (plan, moved, moved_points), gap
        if len(plan.points) <= expected:
            break
    if best is None:
        raise InputError(
            f"model: near {place_text(shapes.outward(place))}, the coarsest mesh would need too many triangles. If "
            "two shapes run close together there, snap them to each other. A thin zone can be made wider, with a k "
            "that keeps its resistance"
        )
    if best_gap > 2 * shapes.gap:
        notes.warn(f"shapes that run within {best_gap * shapes.unit:.2g} of each other are taken to meet")
    return best


def coarsest_plan(
    places: SitePlaces,
    flow: SiteFlow,
    cells: Sequence[int] | None,
    more_foci: Sequence[tuple[float, ...]],
    notes: Notes,
) -> tuple[Mesh, np.ndarray]:
    """Return the plan, measured from the site's corner in the user's units, and the node of each well.

    `cells` are those along the box around the site that the triangles should be as small as.
    """
    shapes = places.shapes
    size = math.sqrt(shapes.outline.area) / _TRIANGLES_ACROSS[shapes.extent.dim]
    if cells:
        size = math.sqrt(math.prod(np.divide(shapes.extent.size[:2], cells[:2]))) / shapes.unit
        if 2 * shapes.outline.area / size**2 > MOST_ADDED_NODES / 2:
            raise InputError(
                "model.cells: are too many for a site's coarsest mesh, which the run refines by itself"
            )
    boxes = (places.in_plan(box).intersection(shapes.outline) for box in places.boxes)
    lines = [*flow.lines.values(), *(area for area, _ in shapes.zones), *boxes]
    singles = [shapes.inward(points) for points in places.read_points.values() if len(points) == 1]
    foci = np.reshape([*_foci(places, flow, size), *more_foci], (-1, 3))
    strokes, points = list(map(strokes_of, lines)), np.concatenate([places.wells, *singles])
    plan, moved, points = _without_slivers(shapes, strokes, points, size, foci, notes)
    named = edges_along(plan, dict(zip(flow.lines, moved, strict=False)))
    gaps = np.linalg.norm(plan.points - points[: len(places.wells), None], axis=2)
    assert (gaps.min(axis=1) < SAME_PLACE).all(), "every well has a node"
    return Mesh(plan.points * shapes.unit, plan.elements, {}, named), gaps.argmin(axis=1)


def coarsest_heights(places: SitePlaces, ranges: Sequence[Sequence[float]], layers: int) -> np.ndarray:
    """Return the borders of at least so many layers. Among them are the ends of some `ranges` of heights."""
    bottom, top = places.extent.bounds[2]
    ends = np.ravel([*ranges, *(box[2] for box in places.boxes), (bottom, top)])
    # A head within a layer has an error that depends on where in it, which changes from level to level.
    read_at = np.unique([points[0, 2] for points in places.read_points.values() if len(points) == 1])
    borders = np.unique(np.r_[ends, read_at if len(read_at) <= _MOST_READ_HEIGHTS else []].clip(bottom, top))
    borders = borders[np.r_[True, np.diff(borders) > _SAME_HEIGHT * (top - bottom)]]
    counts = np.ceil(np.diff(borders) / (top - bottom) * layers - _SAME_HEIGHT).astype(int).clip(1)
    return np.interp(np.arange(counts.sum() + 1), np.r_[0, counts.cumsum()], borders)
