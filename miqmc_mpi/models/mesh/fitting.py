"""Meshes that are fitted to a site: cut along the borders of its zones, and graded towards its small features.

No mean of k over a cut element can stand for a thin barrier or channel. So the elements are cut instead. Each then
lies in one zone, the coarsest mesh sees every zone, and a straight border costs no order of convergence.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .edge_splitting import bisected, edge_ends, edge_keys, split_edges
from .problem import Hierarchy
from .simplices import Mesh, faces_of, row_labels

# A node moves onto a border if that changes none of its elements' volumes by more than this share. Even if all four
# corners of a tetrahedron move, it keeps a fifth of its volume.
_MOST_SLIDE = 0.2
_PARALLEL = 1e-9  # a facet is parallel to an axis if its unit normal has a smaller component along it
# By dimension: an element's longest edge may be this multiple of its centroid's distance from a focus. Below 4/3, the
# element that holds the focus is always split. Each halving of a focus's size costs 30 triangles, or 1,500 tetrahedra.
_GRADING = {2: 0.8, 3: 1.3}
_CORNER_ORDER = 4 / 3  # at a right angle with a strong contrast, the head goes with r^(2/3)
_ERRATIC_CORNER_ORDER = 1.0  # is assumed where each level is cut on its own, as a fast decay may be chance
_COUNTED_NODES = 5000  # a larger mesh is not fitted just to count its nodes


@dataclass(frozen=True, eq=False)
class Border:
    """A face of a zone: the box from `low` to `high`, which has no extent along `axis`."""

    axis: int
    low: np.ndarray
    high: np.ndarray


@dataclass(frozen=True, eq=False)
class Focus:
    """A point or a line, as the box from `low` to `high`, at which the coarsest elements are about `size` long."""

    low: np.ndarray
    high: np.ndarray
    size: float


def distances(points: np.ndarray, low: np.ndarray, high: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Return the distances of points (..., dim) from a box. Each axis counts in its `units`."""
    return np.linalg.norm(np.maximum(np.maximum(low - points, points - high), 0) / units, axis=-1)


@dataclass(frozen=True, eq=False)
class Fit:
    """What a site asks of its meshes.

    Attributes
    ----------
    borders, foci
        Where the elements are cut, and where they shrink.
    units
        By axis, the length that counts as 1 in the sizes of elements. In these units, k is isotropic.

    Examples
    --------
    >>> square = Mesh(np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]), np.array([[0, 1, 2], [0, 2, 3]]), {}, {})
    >>> cut = Fit([Border(0, np.array([0.3, 0]), np.array([0.3, 1]))], [], np.ones(2)).applied(square)
    >>> round(float(cut.signed_volumes[cut.centroids[:, 0] < 0.3].sum()), 12)
    0.3
    """

    borders: Sequence[Border]
    foci: Sequence[Focus]
    units: np.ndarray

    def applied(self, mesh: Mesh, scale: float = 1.0) -> Mesh:
        """Return the fitted mesh, which has no bends. `scale` is the size of its elements over the coarsest ones."""

        def longest_allowed(centroids: np.ndarray) -> np.ndarray:
            allowed = np.full(len(centroids), np.inf)
            for focus in self.foci:
                graded = _GRADING[mesh.dim] * distances(centroids, focus.low, focus.high, self.units)
                allowed = np.minimum(allowed, graded.clip(min=math.sqrt(mesh.dim) * focus.size))
            return scale * allowed

        mesh = Mesh(mesh.points, mesh.elements, mesh.regions, mesh.boundaries)
        if self.foci:
            mesh = bisected(mesh, longest_allowed, self.units)
        for border in self.borders:
            planes = [other.low[other.axis] for other in self.borders if other.axis == border.axis]
            mesh = _slid_onto(mesh, border, np.array(planes))
        for border in self.borders:
            mesh = _cut_along(mesh, border)
        return mesh


def _crossing_edges(mesh: Mesh, border: Border) -> np.ndarray:
    """Return the keys of the edges that cross a border's plane, in the elements that may meet the border itself."""
    heights, slack = mesh.points[:, border.axis] - border.low[border.axis], mesh.slack
    sides = (np.sign(heights) * (abs(heights) > slack[border.axis])).astype(np.int8)
    cut = mesh.elements[np.ptp(sides[mesh.elements], axis=1) == 2]
    corners = mesh.points[cut]
    meets = (corners.min(axis=1) < border.high - slack) & (corners.max(axis=1) > border.low + slack)
    keys = np.unique(edge_keys(cut[meets.all(axis=1)]))
    first, second = edge_ends(keys)
    return keys[sides[first] * sides[second] < 0]


def _cut_along(mesh: Mesh, border: Border) -> Mesh:
    """Return the mesh in which no element crosses the border.

    The edges that are cut nearest to their middles go first. The other order leaves elements with an angle near 180
    degrees, on which linear elements converge badly.
    """
    if not len(keys := _crossing_edges(mesh, border)):
        return mesh
    axis = border.axis
    start, stop = (mesh.points[ends] for ends in edge_ends(keys))
    shares = (border.low[axis] - start[:, axis]) / (stop - start)[:, axis]
    places = start + shares[:, None] * (stop - start)
    places[:, axis] = border.low[axis]
    order = np.argsort(abs(shares - 0.5), kind="stable")
    return split_edges(mesh, keys[order], places[order])


def _slid_onto(mesh: Mesh, border: Border, planes: np.ndarray) -> Mesh:
    """Return the mesh with the nodes just beside a border moved onto it, so that the cut leaves no slivers there.

    Nodes stay if they lie on one of the `planes` of this axis, or if a region or a boundary would change its shape.
    """
    axis = border.axis
    nodes = np.unique(edge_ends(_crossing_edges(mesh, border)))
    nodes = nodes[abs(mesh.points[nodes, axis, None] - planes).min(axis=1) > mesh.slack[axis]]
    if not len(nodes):
        return mesh
    moves = np.zeros(len(mesh.points))
    moves[nodes] = border.low[axis] - mesh.points[nodes, axis]
    around = np.flatnonzero(moves[mesh.elements].any(axis=1))
    elements, gradients = mesh.elements[around], mesh.gradients(around)
    too_far = elements[abs(moves[elements] * gradients[..., axis]) > _MOST_SLIDE]
    # The gradient of a corner's barycentric coordinate is normal to the face opposite it.
    slanted = abs(gradients[..., axis]) > _PARALLEL * np.linalg.norm(gradients, axis=-1)
    moves[too_far] = moves[faces_of(elements)[slanted & _shaping_faces(mesh, around)]] = 0
    points = mesh.points.copy()
    points[moves != 0, axis] = border.low[axis]
    return replace(mesh, points=points)


def _shaping_faces(mesh: Mesh, elements: np.ndarray) -> np.ndarray:
    """Return for each face (elements, dim + 1) whether it bounds these elements, or a region, or is in a group."""
    faces = faces_of(mesh.elements[elements]).reshape(-1, mesh.dim)
    labels = row_labels(np.concatenate([faces, *mesh.boundaries.values()]))
    labels, named = labels[: len(faces)], labels[len(faces) :]
    shaping = np.isin(labels, named)
    for members in (elements, *mesh.regions.values()):
        inside = np.isin(elements, members).repeat(mesh.dim + 1)
        shaping |= np.bincount(labels, inside)[labels] == 1
    return shaping.reshape(len(elements), -1)


class FittedHierarchy(Hierarchy):
    """The meshes of another hierarchy, fitted to a site.

    A single straight mesh is fitted once, and then refined. In a list, and where refinement follows a curved boundary,
    each level is fitted on its own. Then a zone stays one element thick until the elements are thinner than it is.

    If a zone `has_corners` inside the mesh, the flow is singular there, and the `order` is lower.
    """

    def __init__(self, unfitted: Hierarchy, fit: Fit, has_corners: bool) -> None:
        super().__init__([fit.applied(unfitted[0])])
        self.unfitted, self._fit = unfitted, fit
        self.levels, self.order, self.is_nested = unfitted.levels, unfitted.order, unfitted.is_nested
        if has_corners:
            self.order *= (_CORNER_ORDER if self.is_nested else _ERRATIC_CORNER_ORDER) / 2
        self._fitted = {0: self._meshes[0]}

    def __getitem__(self, level: int) -> Mesh:
        if self.is_nested:
            return super().__getitem__(level)
        if level not in self._fitted:
            mesh = self.unfitted[level]
            scale = (len(self.unfitted[0].elements) / len(mesh.elements)) ** (1 / self.dim)
            self._fitted[level] = self._fit.applied(mesh, scale)
        return self._fitted[level]

    def sizes(self, level: int) -> tuple[int, int]:
        """Return the numbers of nodes and of elements. They are estimated for a large level that is fitted alone."""
        if self.is_nested:
            return super().sizes(level)
        counted = int(min(level, self.levels - 1))
        while counted and self.unfitted.sizes(counted)[0] > _COUNTED_NODES:
            counted -= 1
        growth = len(self[counted].elements) / self.unfitted.sizes(counted)[1]
        nodes, elements = self.unfitted.sizes(level)
        if counted == level:
            return len(self[level].points), len(self[level].elements)
        return round(growth * nodes), round(growth * elements)
