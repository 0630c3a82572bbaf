"""Meshes of triangles or tetrahedra, with named regions and boundaries."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, spatial

# The children of a simplex. Its nodes come first, and then the midpoints of its edges in lexicographic order.
_CHILDREN = {
    2: [[0, 2], [2, 1]],
    3: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]],
    4: [[0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]],
}
# The octahedron within a tetrahedron: each of its diagonals, and the ring around that.
_DIAGONALS = np.array([[4, 9], [5, 8], [6, 7]])
_RINGS = [[5, 6, 8, 7], [4, 6, 9, 7], [4, 5, 9, 8]]
_CORES = np.array([[[*d, r[k - 1], r[k]] for k in range(4)] for d, r in zip(_DIAGONALS, _RINGS, strict=True)])


@dataclass(frozen=True, eq=False)
class Mesh:
    points: np.ndarray  # (nodes, dim)
    elements: np.ndarray  # (elements, dim + 1)
    regions: Mapping[str, np.ndarray]  # numbers of elements
    boundaries: Mapping[str, np.ndarray]  # (facets, dim), numbers of nodes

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
    def edges_and_faces(self) -> list[int]:
        """The numbers of edges and of triangles."""
        parts = (
            self.elements[:, list(itertools.combinations(range(self.dim + 1), k))].reshape(-1, k)
            for k in (2, 3)
        )
        return [len(np.unique(np.sort(each, axis=1), axis=0)) for each in parts]

    def members(self, region: str | None) -> np.ndarray:
        """Return the numbers of a region's elements, or of all."""
        return np.arange(len(self.elements)) if region is None else self.regions[region]

    def refined(self) -> "Mesh":
        """Halve every edge. A tetrahedron's core is cut along its shortest diagonal, which keeps its shape."""
        nodes = len(self.points)

        def edge_keys(simplices: np.ndarray) -> np.ndarray:
            ends = np.sort(simplices[:, list(itertools.combinations(range(simplices.shape[1]), 2))], axis=-1)
            return ends[..., 0] * nodes + ends[..., 1]

        edges = np.unique(edge_keys(self.elements))
        points = np.concatenate([self.points, (self.points[edges // nodes] + self.points[edges % nodes]) / 2])

        def children(simplices: np.ndarray) -> np.ndarray:
            local = np.hstack([simplices, nodes + np.searchsorted(edges, edge_keys(simplices))])
            parts = local[:, _CHILDREN[simplices.shape[1]]]
            if simplices.shape[1] == 4:
                lengths = np.linalg.norm(np.diff(points[local[:, _DIAGONALS]], axis=2)[:, :, 0], axis=-1)
                shortest = np.argmax(lengths <= lengths.min(axis=1, keepdims=True) * (1 + 1e-9), axis=1)
                parts = np.hstack([parts, local[np.arange(len(local))[:, None, None], _CORES[shortest]]])
            return parts.reshape(-1, simplices.shape[1])

        family = np.arange(2**self.dim)
        regions = {name: (own[:, None] * len(family) + family).ravel() for name, own in self.regions.items()}
        return Mesh(
            points, children(self.elements), regions, {n: children(f) for n, f in self.boundaries.items()}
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
        faces = self.elements[touching][
            :, [np.delete(np.arange(self.dim + 1), k) for k in range(self.dim + 1)]
        ]
        both = np.sort(np.concatenate([facets, faces.reshape(-1, self.dim)]), axis=1)
        labels = np.unique(both, axis=0, return_inverse=True)[1].ravel()
        numbers = np.full(len(both), -1)
        numbers[labels[: len(facets)]] = np.arange(len(facets))
        found = numbers[labels[len(facets) :]].reshape(len(touching), self.dim + 1)
        rows, opposite = np.nonzero(found >= 0)
        return touching[rows], opposite, found[rows, opposite]
