"""Meshes of triangles or tetrahedra, with named regions and boundaries, and their uniform refinement.

A facet is a simplex of one dimension less than the elements: an edge in 2-D, a triangle in 3-D.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, spatial

# A simplex is halved at the midpoints of its edges, which are numbered after its corners, in lexicographic order.
# A tetrahedron's children are its four tips, and four that share one diagonal of the octahedron between those.
_TIPS = [[0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]]
_DIAGONALS = np.array([[4, 9], [5, 8], [6, 7]])
_RINGS = [[5, 6, 8, 7], [4, 6, 9, 7], [4, 5, 9, 8]]  # the nodes around each diagonal
_CORES = np.array([[[*_DIAGONALS[n], _RINGS[n][k - 1], _RINGS[n][k]] for k in range(4)] for n in range(3)])
# The nodes of a simplex's children, (ways to halve it, children, corners), by its number of corners
CHILDREN = {
    2: np.array([[[0, 2], [2, 1]]]),
    3: np.array([[[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]]]),
    4: np.array([[*_TIPS, *core] for core in _CORES]),
}
_FLATTER = 0.1  # the loss of volume that counts in a curved element's child, as a share of a straight one's
_CANDIDATES = (8, 64, 1024)  # the numbers of nearest elements that are searched for a point, in turn
_SAME_PLACE = 1e-8  # coordinates that differ by less than this share of the mesh's extent count as equal
_ON_A_FACE = 1e-7  # a line runs in an element if its barycentric coordinates are no further below 0
_ROUND_OFF = 1e-9  # relative, in lengths and in barycentric coordinates


def place_text(point: np.ndarray) -> str:
    """Return a place for a message: to four digits, or to a tenth if it is in map coordinates."""
    return f"[{', '.join(f'{x:.1f}' if 1e3 < abs(x) < 1e9 else f'{x:.4g}' for x in point)}]"


def edges_of(corners: int) -> np.ndarray:
    """Return the ends (edges, 2) of a simplex's edges, in lexicographic order."""
    return np.array(list(itertools.combinations(range(corners), 2)))


def faces_of(simplices: np.ndarray) -> np.ndarray:
    """Return the nodes (simplices, corners, corners - 1) of the face opposite each corner."""
    corners = np.arange(simplices.shape[1])
    return simplices[:, [np.delete(corners, opposite) for opposite in corners]]


def halving_nodes(corners: int) -> np.ndarray:
    """Return the barycentric coordinates of the nodes that `CHILDREN` numbers."""
    return np.vstack([np.eye(corners), np.eye(corners)[edges_of(corners)].mean(axis=1)])


def _inherited_bends(children: np.ndarray) -> np.ndarray:
    """Return the map (children, edges, edges) from an element's bends to those of its children.

    The element is x = sum of l_i p_i + 4 sum of l_i l_j b_ij in barycentric coordinates l. So a step d in those
    has the bend -sum of d_i d_j b_ij.
    """
    first, second = edges_of(children.shape[1]).T
    corners = halving_nodes(children.shape[1])[children]
    steps = corners[:, first] - corners[:, second]
    return -steps[..., first] * steps[..., second]


def _volume_shares(nodes: np.ndarray, children: np.ndarray) -> np.ndarray:
    """Return the children's signed volumes, over those that they have in a straight element.

    `nodes` has the places (elements, nodes, dim) of the corners and of the edges' middles.
    """
    corners = children.shape[1]
    straight = np.linalg.det(np.diff(nodes[:, :corners], axis=1))[:, None]
    straight = straight * np.linalg.det(halving_nodes(corners)[children])
    return np.linalg.det(np.diff(nodes[:, children], axis=2)) / straight


def measures(corners: np.ndarray) -> np.ndarray:
    """Return the lengths, areas or volumes of simplices, from the places (simplices, corners, dim) of their corners.

    Examples
    --------
    >>> measures(np.array([[[0.0, 0], [3, 4]]])).round(12).tolist()
    [5.0]
    """
    spans = corners[:, 1:] - corners[:, :1]
    if spans.shape[1] == spans.shape[2]:
        return abs(np.linalg.det(spans)) / math.factorial(spans.shape[1])
    return np.sqrt(np.linalg.det(spans @ spans.swapaxes(1, 2))) / math.factorial(spans.shape[1])


def barycentric(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the barycentric coordinates (..., dim + 1) of points (..., dim) in simplices (..., dim + 1, dim)."""
    spans = (corners[..., 1:, :] - corners[..., :1, :]).swapaxes(-1, -2)
    shares = np.linalg.solve(spans, (points - corners[..., 0, :])[..., None])[..., 0]
    return np.concatenate([1 - shares.sum(axis=-1, keepdims=True), shares], axis=-1)


def row_labels(rows: np.ndarray) -> np.ndarray:
    """Return a label from 0 for each row of two or more nodes. Rows with the same nodes, in any order, share it.

    Examples
    --------
    >>> row_labels(np.array([[4, 7], [1, 2], [7, 4]])).tolist()
    [1, 0, 1]
    """
    labels, *columns = np.sort(rows, axis=1).T
    for column in columns:
        labels = np.unique(labels * (column.max(initial=0) + 2) + column, return_inverse=True)[1]
    return labels


def nodes_of(simplices: np.ndarray) -> np.ndarray:
    """Return the numbers of the nodes that the simplices have, each once and in ascending order."""
    return np.flatnonzero(np.bincount(simplices.ravel()))


def among(facets: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """Return for each facet whether one of the other arrays of facets has it, with its nodes in any order."""
    labels = row_labels(np.concatenate([facets, *others]))
    return np.isin(labels[: len(facets)], labels[len(facets) :])


@dataclass(frozen=True, eq=False)
class Mesh:
    """A mesh of straight triangles or tetrahedra.

    Where the domain is curved, each edge stands for a parabola, and a refinement puts its new node on that. An edge's
    bend is the vector from its middle to the middle of the parabola.

    Examples
    --------
    >>> points = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
    >>> square = Mesh(points, np.array([[0, 1, 2], [0, 2, 3]]), {}, {"south": np.array([[0, 1]])})
    >>> finer = square.refined()
    >>> len(finer.elements), len(finer.boundaries["south"])
    (8, 2)
    """

    points: np.ndarray  # (nodes, dim)
    elements: np.ndarray  # (elements, dim + 1)
    regions: Mapping[str, np.ndarray]  # by name, the numbers of its elements
    boundaries: Mapping[str, np.ndarray]  # by name, the nodes (facets, dim) of its facets
    bends: np.ndarray | None = None  # (elements, edges, dim), from an edge's middle to that of its parabola

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    def corners(self, elements: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the places (elements, dim + 1, dim) of the corners of some elements, or of all."""
        return self.points[self.elements[elements]]

    @cached_property
    def signed_volumes(self) -> np.ndarray:
        corners = self.corners()
        return np.linalg.det(corners[:, 1:] - corners[:, :1]) / math.factorial(self.dim)

    @cached_property
    def centroids(self) -> np.ndarray:
        return self.corners().mean(axis=1)

    @cached_property
    def boxes(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest corner of the box around each element."""
        corners = self.points.take(self.elements.T, axis=0)
        return corners.min(axis=0), corners.max(axis=0)

    @cached_property
    def slack(self) -> np.ndarray:
        """By axis, the distance within which two coordinates mean the same place. It allows for map coordinates."""
        return _SAME_PLACE * np.ptp(self.points, axis=0) + 4 * np.spacing(abs(self.points).max(axis=0))

    def gradients(self, elements: np.ndarray) -> np.ndarray:
        """Return the gradients (elements, dim + 1, dim) of the barycentric coordinates in some elements."""
        corners = self.corners(elements)
        others = np.linalg.inv(corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
        return np.concatenate([-others.sum(axis=1, keepdims=True), others], axis=1)

    @cached_property
    def edges_and_faces(self) -> list[int]:
        """The numbers of edges and of triangles."""
        subsets = {size: list(itertools.combinations(range(self.dim + 1), size)) for size in (2, 3)}
        return [int(row_labels(self.elements[:, subsets[n]].reshape(-1, n)).max()) + 1 for n in subsets]

    def part(self, elements: np.ndarray) -> "Mesh":
        """Return some elements as a mesh without names."""
        used, nodes = np.unique(old_nodes := self.elements[elements], return_inverse=True)
        bends = None if self.bends is None else self.bends[elements]
        return Mesh(self.points[used], nodes.reshape(old_nodes.shape), {}, {}, bends)

    def hull_points(self, elements: np.ndarray) -> np.ndarray:
        """Return points whose convex hull holds these elements, however often they are refined."""
        nodes = self.points[nodes_of(self.elements[elements])]
        if self.bends is None:
            return nodes
        middles = self.corners(elements)[:, edges_of(self.dim + 1)].mean(axis=2)
        return np.vstack([nodes, *(middles + 2 * self.bends[elements])])

    def mean_width(self, elements: np.ndarray) -> float:
        """Return the short side of a right-angled simplex that has the mean volume of some elements."""
        return (abs(self.signed_volumes[elements]).mean() * math.factorial(self.dim)) ** (1 / self.dim)

    def members(self, region: str | None) -> np.ndarray:
        """Return the numbers of a region's elements, or of all."""
        return np.arange(len(self.elements)) if region is None else self.regions[region]

    def _cores(self, points: np.ndarray, local: np.ndarray) -> np.ndarray:
        """Return for each element the way in `CHILDREN` to halve it. `local` has the nodes of its corners and edges.

        The shortest diagonal keeps a tetrahedron's shape. But in a thin, curved layer it can give flat children, and
        then it is ruled out.
        """
        if self.dim == 2:
            return np.zeros(len(local), int)
        lengths = np.linalg.norm(np.diff(points[local[:, _DIAGONALS]], axis=2)[:, :, 0], axis=-1)
        if self.bends is not None:
            least = np.transpose([_volume_shares(points[local], core).min(axis=1) for core in _CORES])
            lengths[least < least.max(axis=1, keepdims=True) - _FLATTER] = np.inf
        return np.argmax(lengths <= lengths.min(axis=1, keepdims=True) * (1 + _ROUND_OFF), axis=1)

    def folds_when_refined(self) -> np.ndarray:
        """Return for each curved element whether its children are turned over, however it is halved."""
        corners = self.corners()
        nodes = halving_nodes(self.dim + 1) @ (corners - corners[:, :1])
        nodes[:, self.dim + 1 :] += self.bends
        least = [_volume_shares(nodes, way).min(axis=1) for way in CHILDREN[self.dim + 1]]
        return np.max(least, axis=0) <= _FLATTER

    def refined(self) -> "Mesh":
        """Return the mesh with every edge halved. Old nodes keep their numbers, and siblings follow each other."""
        nodes = len(self.points)

        def edge_keys(simplices: np.ndarray) -> np.ndarray:
            ends = np.sort(simplices[:, edges_of(simplices.shape[1])], axis=-1)
            return ends[..., 0] * nodes + ends[..., 1]

        edges = np.unique(edge_keys(self.elements))
        points = np.concatenate([self.points, (self.points[edges // nodes] + self.points[edges % nodes]) / 2])

        def with_middles(simplices: np.ndarray) -> np.ndarray:
            return np.hstack([simplices, nodes + np.searchsorted(edges, edge_keys(simplices))])

        local = with_middles(self.elements)
        if self.bends is not None:
            points[local[:, self.dim + 1 :]] += self.bends
        cores = self._cores(points, local)
        children = local[np.arange(len(local))[:, None, None], CHILDREN[self.dim + 1][cores]]
        bends = None
        if self.bends is not None:
            bends = np.empty((len(local), 2**self.dim, *self.bends.shape[1:]))
            for core, family in enumerate(CHILDREN[self.dim + 1]):
                bends[cores == core] = _inherited_bends(family) @ self.bends[cores == core, None]
            bends = bends.reshape(-1, *self.bends.shape[1:])
        siblings = np.arange(2**self.dim)
        regions, boundaries = {}, {}
        for name, parents in self.regions.items():
            regions[name] = (parents[:, None] * len(siblings) + siblings).ravel()
        for name, facets in self.boundaries.items():
            boundaries[name] = with_middles(facets)[:, CHILDREN[self.dim][0]].reshape(-1, self.dim)
        return Mesh(points, children.reshape(-1, self.dim + 1), regions, boundaries, bends)

    def around(self, point: np.ndarray, along: int | None = None) -> np.ndarray:
        """Return the elements whose boxes hold a point, or meet the line through it `along` an axis."""
        near: np.ndarray | slice = slice(None)
        for axis in (axis for axis in range(self.dim) if axis != along):
            low, high = (ends[near, axis] - point[axis] for ends in self.boxes)
            holds = (low <= self.slack[axis]) & (high >= -self.slack[axis])
            near = np.arange(len(self.elements))[near][holds]
        return np.asarray(near)

    def along_line(self, point: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the stretches in which the line through a point, parallel to an axis, runs through the mesh.

        Returns
        -------
        elements, ends
            For each stretch its element, and its two coordinates along the axis. The stretches are in ascending order
            and do not overlap, even where the line runs in a face.
        """
        near = self.around(point, axis)
        corners, places = self.corners(near), np.tile(point.astype(float), (len(near), 1))
        places[:, axis] = corners[:, 0, axis]
        # Along the line, each barycentric coordinate is share + slope * t, and none may be negative.
        shares, slopes = barycentric(corners, places) + _ON_A_FACE, self.gradients(near)[..., axis]
        zeros = places[:, [axis]] - shares / np.where(slopes == 0, 1, slopes)
        starts = np.where(slopes > 0, zeros, -np.inf).max(axis=1)
        stops = np.where(slopes < 0, zeros, np.inf).min(axis=1)
        met = np.flatnonzero((starts < stops) & ((slopes != 0) | (shares >= 0)).all(axis=1))
        met = met[np.argsort(starts[met], kind="stable")]
        reached = np.maximum.accumulate(np.r_[-np.inf, stops[met]])[:-1]
        ends = np.c_[np.maximum(starts[met], reached), stops[met]]
        return near[met][ends[:, 0] < ends[:, 1]], ends[ends[:, 0] < ends[:, 1]]

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return for each point (n, dim) its element, or else the nearest, and its barycentric coordinates there."""
        tree = spatial.KDTree(self.centroids)
        elements, weights = np.zeros(len(points), int), np.full((len(points), self.dim + 1), -np.inf)
        unplaced = np.arange(len(points))
        for count in _CANDIDATES:
            for chunk in np.array_split(unplaced, 1 + len(unplaced) * count // 2**18):
                near = tree.query(points[chunk], np.arange(1, min(count, len(self.elements)) + 1))[1]
                shares = barycentric(self.corners(near), points[chunk, None])
                best = np.arange(len(chunk)), shares.min(axis=-1).argmax(axis=-1)
                elements[chunk], weights[chunk] = near[best], shares[best]
            if not len(unplaced := np.flatnonzero(weights.min(axis=1) < -_ROUND_OFF)):
                break
        # Many small elements may lie nearer to a point than the centroid of a long one that holds it.
        for point in unplaced:
            if len(near := self.around(points[point])):
                shares = barycentric(self.corners(near), points[point])
                if shares[holder := shares.min(axis=1).argmax()].min() >= -_ROUND_OFF:
                    elements[point], weights[point] = near[holder], shares[holder]
        return elements, weights

    def interpolation(self, points: np.ndarray) -> tuple[Any, np.ndarray]:
        """Return the linear interpolation from the nodes to points (n, dim).

        Returns
        -------
        matrix
            Sparse, (n, nodes). A point outside the mesh gets the linear function of the nearest element.
        outside
            For each point, how far it lies outside that element, as a share of the element's height.
        """
        elements, weights = self.locate(points)
        starts = np.arange(len(points) + 1) * (self.dim + 1)
        entries = weights.ravel(), self.elements[elements].ravel(), starts
        matrix = sparse.csr_matrix(entries, (len(points), len(self.points)))
        return matrix, np.maximum(-weights.min(axis=1), 0)

    def sides(self, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the pairs of a facet and an element that has it. An inner facet has two, and an outer one has one.

        Returns
        -------
        elements, opposite, numbers
            For each pair, the element, its corner (0 to dim) opposite the facet, and the facet's row in `facets`.
        """
        touching = np.flatnonzero(np.isin(self.elements, facets).sum(axis=1) >= self.dim)
        labels = row_labels(np.concatenate([facets, faces_of(self.elements[touching]).reshape(-1, self.dim)]))
        numbers = np.full(len(labels), -1)
        numbers[labels[: len(facets)]] = np.arange(len(facets))
        facet_numbers = numbers[labels[len(facets) :]].reshape(len(touching), self.dim + 1)
        rows, opposite = np.nonzero(facet_numbers >= 0)
        return touching[rows], opposite, facet_numbers[rows, opposite]
