"""Meshes of triangles or tetrahedra, with named regions and boundaries."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, spatial

# A simplex is halved at the midpoints of its edges. They are numbered after its nodes, in lexicographic order.
_TIPS = [[0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]]
# The octahedron within a tetrahedron: each of its diagonals, and the ring around that.
_DIAGONALS = np.array([[4, 9], [5, 8], [6, 7]])
_RINGS = [[5, 6, 8, 7], [4, 6, 9, 7], [4, 5, 9, 8]]
_CORES = [[[*d, r[k - 1], r[k]] for k in range(4)] for d, r in zip(_DIAGONALS, _RINGS, strict=True)]
# By the number of corners: (ways to halve it, children, corners)
CHILDREN = {
    2: np.array([[[0, 2], [2, 1]]]),
    3: np.array([[[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]]]),
    4: np.array([_TIPS + core for core in _CORES]),
}
_FLATTER = 0.1  # a loss in a child's volume, as a share of that in a straight element, that matters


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
    """Return the lengths, areas or volumes of simplices (simplices, corners, dim)."""
    spans = corners[:, 1:] - corners[:, :1]
    if spans.shape[1] == spans.shape[2]:
        return abs(np.linalg.det(spans)) / math.factorial(spans.shape[1])
    return np.sqrt(np.linalg.det(spans @ spans.swapaxes(1, 2))) / math.factorial(spans.shape[1])


def row_labels(rows: np.ndarray) -> np.ndarray:
    """Number the rows of two or more nodes from 0, so that rows with the same nodes get the same number."""
    labels, *columns = np.sort(rows, axis=1).T
    for column in columns:
        labels = np.unique(labels * (column.max(initial=0) + 2) + column, return_inverse=True)[1]
    return labels


def nodes_of(simplices: np.ndarray) -> np.ndarray:
    """Return the nodes that occur, in their order."""
    return np.flatnonzero(np.bincount(simplices.ravel()))


def among(facets: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """Return for each facet whether it is in one of the other lists."""
    labels = row_labels(np.concatenate([facets, *others]))
    return np.isin(labels[: len(facets)], labels[len(facets) :])


@dataclass(frozen=True, eq=False)
class Mesh:
    """Straight simplices. Where the domain is curved, `bends` tells a refinement where to put its new nodes."""

    points: np.ndarray  # (nodes, dim)
    elements: np.ndarray  # (elements, dim + 1)
    regions: Mapping[str, np.ndarray]  # numbers of elements
    boundaries: Mapping[str, np.ndarray]  # (facets, dim), numbers of nodes
    bends: np.ndarray | None = None  # (elements, edges, dim), from an edge's middle to that of its parabola

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @cached_property
    def signed_volumes(self) -> np.ndarray:
        corners = self.points[self.elements]
        return np.linalg.det(corners[:, 1:] - corners[:, :1]) / math.factorial(self.dim)

    @cached_property
    def centroids(self) -> np.ndarray:
        return self.points[self.elements].mean(axis=1)

    @cached_property
    def boxes(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest corner of the box around each element."""
        corners = self.points.take(self.elements.T, axis=0)
        return corners.min(axis=0), corners.max(axis=0)

    @cached_property
    def edges_and_faces(self) -> list[int]:
        """The numbers of edges and of triangles."""
        parts = (
            self.elements[:, list(itertools.combinations(range(self.dim + 1), k))].reshape(-1, k)
            for k in (2, 3)
        )
        return [int(row_labels(each).max()) + 1 for each in parts]

    def part(self, elements: np.ndarray) -> "Mesh":
        """Return some elements as a mesh without names."""
        used, nodes = np.unique(own := self.elements[elements], return_inverse=True)
        bends = None if self.bends is None else self.bends[elements]
        return Mesh(self.points[used], nodes.reshape(own.shape), {}, {}, bends)

    def hull_points(self, elements: np.ndarray) -> np.ndarray:
        """Return points whose convex hull holds these elements, however often they are refined."""
        nodes = self.points[nodes_of(self.elements[elements])]
        if self.bends is None:
            return nodes
        middles = self.points[self.elements[elements][:, edges_of(self.dim + 1)]].mean(axis=2)
        return np.vstack([nodes, *(middles + 2 * self.bends[elements])])

    def members(self, region: str | None) -> np.ndarray:
        """Return the numbers of a region's elements, or of all."""
        return np.arange(len(self.elements)) if region is None else self.regions[region]

    def _cores(self, points: np.ndarray, local: np.ndarray) -> np.ndarray:
        """Choose the way to halve each element, whose corners and edges have the nodes `local`.

        The shortest diagonal keeps a tetrahedron's shape. In a thin, curved layer it can give flat children.
        """
        if self.dim == 2:
            return np.zeros(len(local), int)
        lengths = np.linalg.norm(np.diff(points[local[:, _DIAGONALS]], axis=2)[:, :, 0], axis=-1)
        if self.bends is not None:
            least = np.stack(
                [_volume_shares(points[local], core).min(axis=1) for core in np.array(_CORES)], axis=1
            )
            lengths[least < least.max(axis=1, keepdims=True) - _FLATTER] = np.inf
        return np.argmax(lengths <= lengths.min(axis=1, keepdims=True) * (1 + 1e-9), axis=1)

    def folds_when_refined(self) -> np.ndarray:
        """Return for each curved element whether its children are turned over, however it is halved."""
        corners = self.points[self.elements]
        nodes = halving_nodes(self.dim + 1) @ (corners - corners[:, :1])
        nodes[:, self.dim + 1 :] += self.bends
        return np.all(
            [_volume_shares(nodes, way).min(axis=1) <= _FLATTER for way in CHILDREN[self.dim + 1]], axis=0
        )

    def refined(self) -> "Mesh":
        """Halve every edge."""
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
        places = np.arange(2**self.dim)
        return Mesh(
            points,
            children.reshape(-1, self.dim + 1),
            {name: (own[:, None] * len(places) + places).ravel() for name, own in self.regions.items()},
            {
                name: with_middles(facets)[:, CHILDREN[self.dim][0]].reshape(-1, self.dim)
                for name, facets in self.boundaries.items()
            },
            bends,
        )

    def interpolation(self, points: np.ndarray) -> tuple[Any, np.ndarray]:
        """Return the matrix from nodal values to values at points, and how far outside its element each lies.

        That is a share of the element's height. Points outside the mesh get the nearest element's linear function.
        """
        tree, elements = spatial.KDTree(self.centroids), np.zeros(len(points), int)
        weights, wanted = np.full((len(points), self.dim + 1), -np.inf), np.arange(len(points))
        for count in (8, 64, 1024):
            for part in np.array_split(wanted, 1 + len(wanted) * count // 2**18):
                near = tree.query(points[part], np.arange(1, min(count, len(self.elements)) + 1))[1]
                corners = self.points[self.elements[near]]
                spans = (corners[..., 1:, :] - corners[..., :1, :]).swapaxes(-1, -2)
                shares = np.linalg.solve(spans, (points[part, None] - corners[..., 0, :])[..., None])[..., 0]
                shares = np.concatenate([1 - shares.sum(axis=-1, keepdims=True), shares], axis=-1)
                best = np.arange(len(part)), shares.min(axis=-1).argmax(axis=-1)
                elements[part], weights[part] = near[best], shares[best]
            if not len(wanted := np.flatnonzero(weights.min(axis=1) < -1e-9)):
                break
        starts = np.arange(len(points) + 1) * (self.dim + 1)
        matrix = sparse.csr_matrix(
            (weights.ravel(), self.elements[elements].ravel(), starts), (len(points), len(self.points))
        )
        return matrix, np.maximum(-weights.min(axis=1), 0)

    def sides(self, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the elements that have one of these facets, their node opposite it, and the facet's number."""
        touching = np.flatnonzero(np.isin(self.elements, facets).sum(axis=1) >= self.dim)
        labels = row_labels(np.concatenate([facets, faces_of(self.elements[touching]).reshape(-1, self.dim)]))
        numbers = np.full(len(labels), -1)
        numbers[labels[: len(facets)]] = np.arange(len(facets))
        found = numbers[labels[len(facets) :]].reshape(len(touching), self.dim + 1)
        rows, opposite = np.nonzero(found >= 0)
        return touching[rows], opposite, found[rows, opposite]
