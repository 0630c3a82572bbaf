"""Triangles over a site, by Shewchuk's constrained Delaunay refinement. Lengths are in units of the site's width."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import shapely
import triangle

from ..mesh.simplices import Mesh, faces_of, measures
from .linework import SAME_PLACE, Strokes, segments_of, strokes_of

MOST_ADDED_NODES = 40_000
_LEAST_ANGLE = 25  # degrees, except where the lines themselves meet at less
_AREA_PER_SQUARE = 0.5  # the largest area of a triangle, over the square of its wanted size
_GRADING = 0.7  # the growth of the wanted size per distance from a focus
_MOST_PASSES = 60
_SHARP_CORNER = (
    220  # degrees inside the site, from which the flow round a corner is singular enough to matter
)


class NarrowGap(ValueError):
    """Two lines run so close together that the triangles between them would be too many. Its argument is the place."""


def inward_corners(outline: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners (n, 2) that point far into a polygon, and the shorter of the two sides at each."""
    corners, sides = [], []
    for polygon in shapely.get_parts(outline):
        for ring in strokes_of(shapely.geometry.polygon.orient(polygon)):
            steps = np.diff(ring[:, 0] + 1j * ring[:, 1])
            is_sharp = 180 - np.angle(steps / np.roll(steps, 1), deg=True) > _SHARP_CORNER
            corners.append(ring[:-1][is_sharp])
            sides.append(np.minimum(abs(steps), abs(np.roll(steps, 1)))[is_sharp])
    return np.concatenate(corners), np.concatenate(sides)


def _wanted_sizes(corners: np.ndarray, size: float, foci: np.ndarray, grading: float) -> np.ndarray:
    """Return the size for triangles with these corners (n, 3, 2). A focus is a row of x, y and the size there."""
    sizes = np.full(len(corners), size)
    for x, y, least in foci:
        distances = np.hypot(corners[..., 0] - x, corners[..., 1] - y).min(axis=1)
        np.minimum(sizes, least + grading * distances, out=sizes)
    return sizes


def triangulate(
    outline: Any,
    strokes: Strokes,
    points: np.ndarray,
    size: float,
    foci: np.ndarray,
    grading: float = _GRADING,
) -> Mesh:
    """Return triangles that fill a polygon, with edges along some lines and nodes at some points.

    Parameters
    ----------
    outline
        The polygon.
    strokes, points
        As `linework.joined` gives them, with the polygon's rings among the lines.
    size
        The triangles' largest size.
    foci
        Rows of x, y and a smaller size that is wanted there. It grows by `grading` times the distance.

    Examples
    --------
    >>> square = shapely.box(0, 0, 1, 1)
    >>> plan = triangulate(square, strokes_of(square), np.array([[0.3, 0.3]]), 0.5, np.empty((0, 3)))
    >>> [0.3, 0.3] in plan.points.tolist(), round(float(abs(plan.signed_volumes).sum()), 12)
    (True, 1.0)
    """
    segments = segments_of(strokes_of(shapely.union_all(shapely.MultiLineString(strokes))))
    places = np.concatenate([segments.reshape(-1, 2), points])
    vertices, numbers = np.unique(places, axis=0, return_inverse=True)
    ends = np.unique(np.sort(numbers.ravel()[: 2 * len(segments)].reshape(-1, 2), axis=1), axis=0)
    graph = {"vertices": vertices, "segments": ends[ends[:, 0] < ends[:, 1]]}
    if holes := [hole.difference(outline) for hole in map(shapely.Polygon, _inner_rings(outline))]:
        graph["holes"] = shapely.get_coordinates(shapely.point_on_surface(holes))
    options = f"pq{_LEAST_ANGLE}QS{MOST_ADDED_NODES}"
    mesh = triangle.triangulate(graph, options)
    for _ in range(_MOST_PASSES):
        areas = measures(corners := mesh["vertices"][mesh["triangles"]])
        if len(mesh["vertices"]) - len(vertices) >= MOST_ADDED_NODES * 0.9:
            raise NarrowGap(corners[np.argsort(areas)[len(areas) // 4]].mean(axis=0))
        wanted = _AREA_PER_SQUARE * _wanted_sizes(corners, size, foci, grading) ** 2
        if (areas <= wanted).all():
            break
        # A triangle's children get its limit, so one near a focus is refined in steps.
        mesh["triangle_max_area"] = np.maximum(wanted, areas / 2.5)[:, None]
        mesh = triangle.triangulate(mesh, "ra" + options)
    whole = Mesh(mesh["vertices"], mesh["triangles"].astype(int), {}, {})
    return whole.part(np.flatnonzero(shapely.contains_xy(outline, *whole.centroids.T)))


def _inner_rings(outline: Any) -> list[Any]:
    return [ring for polygon in shapely.get_parts(outline) for ring in polygon.interiors]


def edges_along(plan: Mesh, lines: Mapping[str, Strokes]) -> dict[str, np.ndarray]:
    """Return for each of some lines, which the plan follows, the nodes (edges, 2) of its edges."""
    edges = np.unique(np.sort(faces_of(plan.elements).reshape(-1, 2), axis=1), axis=0)
    ends = plan.points[edges]
    trials: Sequence[np.ndarray] = (ends.mean(axis=1), ends[:, 0], ends[:, 1])
    found = {}
    for name, strokes in lines.items():
        on_line = np.arange(len(edges) if strokes else 0)
        tree = shapely.STRtree(shapely.linestrings(segments_of(strokes)) if strokes else [])
        for points in trials:
            on_line = on_line[
                np.unique(tree.query(shapely.points(points[on_line]), "dwithin", SAME_PLACE)[0])
            ]
        found[name] = edges[on_line]
    return found
