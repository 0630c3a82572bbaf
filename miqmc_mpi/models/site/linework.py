"""The lines that a site's triangles have to follow. Lines that were drawn to meet are made to meet exactly.

Lengths here are in units of the site's width.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
import shapely.ops
from scipy import spatial

SAME_PLACE = 1e-8
ALONG_THE_OUTLINE = 0.01  # how far from the outline a line may be drawn that is to follow it
_CHORD = 0.25  # how far a stretch may bulge from its line, over the line's length
_TO_A_CORNER = (
    5.0  # the end of a stretch is a corner within so many times the line's distance from the outline
)
_ON_A_LINE = 1e-5  # a well or a point to read that is this near to a line is moved onto it
_PASSES = 2  # of joining, since a line that is bent to a corner may come near another

Strokes = list[np.ndarray]  # the points (n, 2) of each part of a line


def strokes_of(geometry: Any) -> Strokes:
    """Return the lines of a geometry. Those of a polygon are its rings."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    lines = shapely.get_parts([part.boundary if part.area else part for part in parts])
    return [shapely.get_coordinates(line) for line in lines if line.length]


def segments_of(strokes: Strokes) -> np.ndarray:
    """Return the ends (segments, 2, 2) of all straight pieces."""
    return np.concatenate([np.stack([stroke[:-1], stroke[1:]], axis=1) for stroke in strokes])


def _along(points: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """Return how far along its own segment each point lies, from 0 to 1."""
    spans = segments[:, 1] - segments[:, 0]
    return ((points - segments[:, 0]) * spans).sum(axis=1) / np.maximum((spans**2).sum(axis=1), 1e-300)


def moved_onto(points: np.ndarray, strokes: Strokes, gap: float) -> np.ndarray:
    """Return the points (n, 2), each moved to a corner of some lines within `gap`, or else onto such a line.

    Examples
    --------
    >>> moved_onto(np.array([[0.5, 0.01], [0.99, 0.01], [0.5, 0.5]]), [np.eye(2)[:1] * [[0], [1]]], 0.02).tolist()
    [[0.5, 0.0], [1.0, 0.0], [0.5, 0.5]]
    """
    segments, corners, moved = segments_of(strokes), np.concatenate(strokes), points.copy()
    tree = shapely.STRtree(shapely.linestrings(segments))
    near, nearest = tree.query_nearest(shapely.points(points), max_distance=gap, all_matches=False)
    shares = _along(points[near], segments[nearest]).clip(0, 1)[:, None]
    moved[near] = (1 - shares) * segments[nearest, 0] + shares * segments[nearest, 1]
    distances, nearest = spatial.KDTree(corners).query(points)
    moved[distances <= gap] = corners[nearest[distances <= gap]]
    return moved


def _through(stroke: np.ndarray, points: np.ndarray, gap: float) -> np.ndarray:
    """Return a line with those points as further corners that lie within `gap` of it."""
    segments = segments_of([stroke])
    tree = shapely.STRtree(shapely.linestrings(segments))
    near, nearest = tree.query(shapely.points(points), "dwithin", gap)
    shares = _along(points[near], segments[nearest])
    between = (shares > 0) & (shares < 1)
    order = np.argsort(np.r_[np.arange(len(stroke)), (nearest + shares)[between]], kind="stable")
    stroke = np.concatenate([stroke, points[near[between]]])[order]
    return stroke[np.r_[True, np.diff(stroke, axis=0).any(axis=1)]]


def _with_common_corners(lines: list[Strokes], gap: float) -> list[Strokes]:
    """Return the lines with one corner for all their corners and crossings within `gap`. The first keeps its course."""
    strokes, fixed = (
        [stroke for line in lines for stroke in line],
        np.unique(np.concatenate(lines[0]), axis=0),
    )
    nodes = np.unique(shapely.get_coordinates(shapely.union_all(shapely.MultiLineString(strokes))), axis=0)
    nodes = moved_onto(nodes, lines[0], gap)
    is_on_first = shapely.dwithin(shapely.MultiLineString(lines[0]), shapely.points(nodes), SAME_PLACE)
    points = np.concatenate([fixed, nodes[is_on_first], nodes[~is_on_first]])
    is_kept = np.ones(len(points), bool)
    for first, second in sorted(spatial.KDTree(points).query_pairs(gap)):
        is_kept[second] &= second < len(fixed) or not is_kept[first]
    kept = spatial.KDTree(points[is_kept])
    others = (
        [_through(kept.data[kept.query(stroke)[1]], kept.data, gap) for stroke in line] for line in lines[1:]
    )
    return [lines[0], *([stroke for stroke in line if len(stroke) > 1] for line in others)]


def joined(lines: Sequence[Strokes], points: np.ndarray, gap: float) -> tuple[list[Strokes], np.ndarray]:
    """Return some lines, each moved onto those before it where it is within `gap` of them, and some points likewise.

    Wherever a corner or a point then lies on a line, it is a corner of that line too.
    """
    moved = [lines[0]]
    for line in lines[1:]:
        before = [stroke for strokes in moved for stroke in strokes]
        moved.append([moved_onto(stroke, before, gap) for stroke in line])
    for _ in range(_PASSES):
        moved = _with_common_corners(moved, gap)
    every = [stroke for strokes in moved for stroke in strokes]
    points = moved_onto(points, every, min(gap, _ON_A_LINE))
    for first, second in sorted(spatial.KDTree(points).query_pairs(SAME_PLACE)):
        points[second] = points[first]
    corners = np.unique(np.concatenate([*every, points]), axis=0)
    return [[_through(stroke, corners, SAME_PLACE) for stroke in strokes] for strokes in moved], points


def _trimmed(line: Any, outline: Any) -> Any:
    """Return a line without the ends by which it runs on beyond the site's corners."""
    rim, ends = outline.boundary, shapely.points(shapely.get_coordinates(line)[[0, -1]])
    overshoots = shapely.distance(outline, ends) > ALONG_THE_OUTLINE
    corners = shapely.points(shapely.get_coordinates(rim))
    passed = shapely.line_locate_point(line, corners[shapely.distance(line, corners) <= ALONG_THE_OUTLINE])
    if not (overshoots.any() and len(passed)):
        return line
    start, stop = np.where(overshoots, [passed.min(), passed.max()], [0, line.length])
    return shapely.ops.substring(line, start, stop) if start < stop else line


def _arc(line: Any, outline: Any, gap: float) -> Any:
    points = shapely.points(shapely.get_coordinates(line))
    rings = shapely.get_parts(outline.boundary)
    ring = min(rings, key=lambda ring: shapely.distance(ring, points).max())
    if (offsets := shapely.distance(ring, points)).max() > ALONG_THE_OUTLINE:
        raise LookupError(shapely.get_coordinates(points[offsets.argmax()])[0])
    corners, whole = shapely.get_coordinates(ring), ring.length
    at_corners = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
    places = shapely.line_locate_point(ring, points)
    nearest = at_corners[spatial.KDTree(at_corners[:, None]).query(places[:, None])[1]]
    reach = np.clip(_TO_A_CORNER * offsets, gap, ALONG_THE_OUTLINE)
    places = np.unwrap(np.where(abs(nearest - places) <= reach, nearest, places), period=whole)
    if (length := np.ptp(places)) >= whole - gap:
        return ring
    twice, start = shapely.LineString([*corners, *corners[1:]]), places.min() % whole
    arc = shapely.ops.substring(twice, start, start + length)
    bulges = shapely.distance(line, on_arc := shapely.points(shapely.get_coordinates(arc)))
    if length <= gap or bulges.max() > max(ALONG_THE_OUTLINE, _CHORD * line.length):
        middle = line.interpolate(0.5, normalized=True) if len(on_arc) else points[0]
        raise LookupError(shapely.get_coordinates(middle)[0])
    return arc


def stretch_along(line: Any, outline: Any, gap: float) -> Any:
    """Return the part of a polygon's boundary that a line follows. The line needs only some of its points.

    Raises
    ------
    LookupError
        With a point at which the line does not follow the boundary.

    Examples
    --------
    >>> line = shapely.LineString([(1.001, -0.5), (1.001, 0.5)])
    >>> shapely.get_coordinates(stretch_along(line, shapely.box(0, 0, 1, 1), 1e-4)).tolist()
    [[1.0, 0.0], [1.0, 0.5]]
    """
    arcs = [_arc(_trimmed(part, outline), outline, gap) for part in shapely.get_parts(line)]
    return shapely.MultiLineString(arcs)
