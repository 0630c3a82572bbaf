"""The places of a site that a coarse mesh would not see, as the borders and the foci of a `Fit`.

Until the elements are as small as a feature, each finer mesh changes the answer by about the same amount, and the
differences between levels say little about what is left. So the coarsest mesh gets elements of that size there.
A zone is an array (2, dim) with its lowest and its highest corner.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from .fine_features import Roughness
from .fitting import Border, Focus, distances
from .simplices import Mesh
from .wells import Well

_TOUCHING = 100  # times a mesh's slack: a zone's edge this near to the outline lies on it
_ALONG_AN_EDGE = (0.02, 0.5, 0.98)  # where the room around a zone's edge is measured, as shares of its length
_ELEMENTS_ALONG = 8  # the most that the coarsest mesh gets along a zone's edge for the sake of grading
_CUT_REACH = 0.1  # of the cuts through a head and a well, as a share of the distance between the two
_POND_HALVINGS = 10  # of an element's width, down to which a head is kept apart from a feature of recharge
# A horizontal simplex around the origin, by the mesh's dimension and by whether the recharge comes from above
_AROUND_ORIGIN = {
    (2, False): np.array([[-1, -1], [1, -1], [0, 1]]),
    (2, True): np.array([[-1, 0], [1, 0]]),
    (3, True): np.array([[-1, -1, 0], [1, -1, 0], [0, 1, 0]]),
}


def element_width(mesh: Mesh, point: np.ndarray, units: np.ndarray) -> float:
    """Return the longest side of the boxes around the elements at a point, or of all elements if it is outside."""
    near = mesh.around(point)
    return float(((mesh.boxes[1] - mesh.boxes[0])[near if len(near) else slice(None)] / units).max())


def zone_borders(zones: Sequence[np.ndarray]) -> list[Border]:
    """Return the faces of the zones."""
    borders = []
    for zone in zones:
        for axis, end in itertools.product(range(zone.shape[1]), zone):
            borders.append(Border(axis, *np.where(np.arange(len(end)) == axis, end, zone)))
    return borders


def room_in_mesh(mesh: Mesh, point: np.ndarray, axis: int) -> float:
    """Return the distance along an axis from a point to the nearer end of the mesh, or 0 if it is not inside."""
    starts, stops = mesh.along_line(point, axis)[1].T
    apart = np.flatnonzero(starts[1:] > stops[:-1] + mesh.slack[axis])
    starts, stops = np.r_[starts[:1], starts[apart + 1]], np.r_[stops[apart], stops[-1:]]
    room = np.minimum(point[axis] - starts, stops - point[axis]).max(initial=0.0)
    return room if room > _TOUCHING * mesh.slack[axis] else 0.0


def zone_foci(
    mesh: Mesh, zone: np.ndarray, borders: Sequence[Border], units: np.ndarray
) -> Iterator[tuple[Focus, float]]:
    """Yield a focus for each corner (2-D) or edge (3-D) of a zone inside the mesh, and the size that it would need.

    The flow bends sharply there if another border or the end of the mesh is near: at a lens, at a gap in a wall, and at
    the tip of a thin wall. In 3-D, small elements all along an edge would be too many. So an edge counts only as far as
    it lacks room along both other axes, and its focus may have a larger size than it needs.
    """

    def room(point: np.ndarray, axis: int) -> float:
        gaps = [
            float(distances(point, border.low, border.high, units))
            for border in borders
            if border.axis == axis and abs(border.low[axis] - point[axis]) > mesh.slack[axis]
        ]
        return min([room_in_mesh(mesh, point, axis) / units[axis], *gaps])

    for axes in itertools.combinations(range(mesh.dim), 2):
        for sides in itertools.product((0, 1), repeat=2):
            low, high = zone.copy()
            low[list(axes)] = high[list(axes)] = zone[sides, axes]
            rooms = [[room(low + share * (high - low), axis) for axis in axes] for share in _ALONG_AN_EDGE]
            if sizes := [min(pair) if mesh.dim == 2 else max(pair) for pair in rooms if min(pair) > 0]:
                length = float(np.linalg.norm((high - low) / units))
                yield Focus(low, high, max(min(sizes), length / _ELEMENTS_ALONG)), min(sizes)


def has_undivided_zone(mesh: Mesh, zones: Sequence[np.ndarray], elements: np.ndarray) -> bool:
    """Return whether most of a zone, or of what the zones leave of these elements, is just one element thick."""
    owners = np.zeros(len(elements), int)
    centroids = mesh.centroids[elements]
    for number, (low, high) in enumerate(zones, start=1):
        owners[((low < centroids) & (centroids < high)).all(axis=1)] = number
    planes = np.concatenate(zones)
    on_planes = [(abs(ends[elements, None] - planes) <= mesh.slack).any(axis=1) for ends in mesh.boxes]
    spans = (on_planes[0] & on_planes[1]).any(axis=1)
    volumes = abs(mesh.signed_volumes[elements])
    return bool((2 * np.bincount(owners, volumes * spans) > np.bincount(owners, volumes)).any())


def well_foci(mesh: Mesh, well: Well, points: np.ndarray, units: np.ndarray) -> list[Focus]:
    """Return a focus for each of the points (n, dim), at which heads are read, that is within an element of a well.

    Its size is the point's distance from the well. Nearer points come first, and make those beside them needless.
    """
    gaps, foci = distances(points, well.low, well.high, units), list[Focus]()
    reach = element_width(mesh, well.low, units), element_width(mesh, well.high, units)
    for number in np.argsort(gaps, kind="stable")[: np.count_nonzero(gaps < max(reach))]:
        point, gap = points[number], float(gaps[number])
        if all(distances(point, focus.low, focus.high, units) > 2 * gap for focus in foci):
            foci.append(Focus(point, point, gap))
    return foci


def node_borders(well: Well, focus: Focus, units: np.ndarray) -> list[Border]:
    """Return small cuts that put a node on a head near a well, and one on the well's nearest point.

    The errors of a point sink and of a value within an element depend on where in the element they lie. That changes
    from level to level, and would make the differences erratic.
    """
    reach, borders = _CUT_REACH * focus.size * units, []
    for point in (focus.low, focus.low.clip(well.low, well.high)):
        for axis, is_across in enumerate(np.eye(len(point), dtype=bool)):
            borders.append(Border(axis, *np.where(is_across, point, [point - reach, point + reach])))
    return borders


def pond_focus(
    mesh: Mesh, roughness: Roughness, point: np.ndarray, from_above: bool, units: np.ndarray
) -> Focus:
    """Return the focus for a head that is read at a point, if the recharge has features smaller than the elements.

    A small pond acts as a well does. The size is about the distance from the point to the nearest such feature.
    """
    widths = element_width(mesh, point, units) / 2.0 ** np.arange(_POND_HALVINGS + 1)
    surface = point.copy()
    if from_above:
        surface[-1] = mesh.along_line(point, mesh.dim - 1)[1].max(initial=point[-1])
    around = _AROUND_ORIGIN[mesh.dim, from_above] * units
    size = widths[roughness(surface + widths[:, None, None] * around) == 0].max(initial=widths[-1])
    return Focus(point, point, float(np.hypot(size, (surface - point)[-1] / units[-1])))
