"""The cells of a site on one level: the triangles of its plan, or in 3-D the prisms over them, layer by layer.

A cell has three upright faces, of which face i is opposite corner i. In 3-D its faces 3 and 4 are its bottom and top.
Cells are numbered with the triangles running fastest, and a *slot* is one face of one cell.
"""

import functools
from typing import Any

import numpy as np
from scipy import sparse

from ...study.extent import Extent
from ..mesh.fine_features import FineFunction, integrate
from ..mesh.linear_elements import facet_rule
from ..mesh.problem import Function
from ..mesh.simplices import Mesh, faces_of, row_labels
from .problem import Surface

BOTTOM, TOP = 3, 4


def mean_values(function: Function, simplices: np.ndarray) -> np.ndarray:
    """Return the means of a function over simplices (n, corners, dim), also where it has fine features.

    Examples
    --------
    >>> mean_values(lambda x: x[0] ** 2, np.array([[[0.0, 0], [3, 0]]])).round(12).tolist()
    [3.0]
    """
    if not len(simplices):
        return np.zeros(0)
    means = function(np.einsum("qa,nax->xnq", facet_rule(simplices.shape[1]), simplices)).mean(axis=1)
    if isinstance(function, FineFunction):
        rough = integrate(function, function.roughness, simplices)
        means[rough.simplices] = rough.moments.sum(axis=1)
    return means


def extruded(simplices: np.ndarray, low: Any, high: Any) -> list[np.ndarray]:
    """Split the prisms over some simplices (n, corners, 2), from `low` to `high`, into simplices of equal size."""
    heights = (np.broadcast_to(np.reshape(z, (-1, 1, 1)), (*simplices.shape[:2], 1)) for z in (low, high))
    below, above = (np.concatenate([simplices, z], axis=2) for z in heights)
    return [np.hstack([below[:, : n + 1], above[:, n:]]) for n in range(simplices.shape[1])]


class Cells:
    """The cells over a `plan`, between some `heights`.

    Attributes
    ----------
    faces
        The numbers (cells, 3 or 5) of each cell's faces. The upright faces come first, layer by layer.
    volumes
        By cell.
    areas
        By face.
    """

    def __init__(self, extent: Extent, plan: Mesh, heights: np.ndarray) -> None:
        self.extent, self.plan, self.heights = extent, plan, heights
        self.is_solid, self.layers, self.triangles = extent.dim == 3, len(heights) - 1, len(plan.elements)
        ends = faces_of(plan.elements).reshape(-1, 2)
        labels = row_labels(np.concatenate([ends, *plan.boundaries.values()]))
        own, *of_lines = np.split(labels, np.cumsum([len(ends), *map(len, plan.boundaries.values())]))
        self._lines = dict(zip(plan.boundaries, of_lines, strict=False))
        self._ends = np.empty((own.max() + 1, 2), int)  # the nodes of each edge
        self._ends[own] = ends
        self.plan_areas, self.depths = abs(plan.signed_volumes), np.diff(heights)
        self.volumes = np.outer(self.depths, self.plan_areas).ravel()
        lengths = np.linalg.norm(np.diff(plan.points[self._ends], axis=1)[:, 0], axis=1)
        self.faces = (np.arange(self.layers)[:, None] * len(lengths) + own).reshape(-1, 3)
        self.areas = np.outer(self.depths, lengths).ravel()
        self._upright = len(self.areas)
        if self.is_solid:
            below = self._upright + np.arange(len(self.volumes))
            self.faces = np.column_stack([self.faces, below, below + self.triangles])
            self.areas = np.concatenate([self.areas, np.tile(self.plan_areas, self.layers + 1)])

    @functools.cached_property
    def opposite(self) -> np.ndarray:
        """For each slot, the one that the neighbouring cell has for the same face, or -1 on the outer boundary."""
        order = np.argsort(faces := self.faces.ravel(), kind="stable")
        pairs = np.flatnonzero(np.diff(faces[order]) == 0)
        opposite = np.full(len(faces), -1)
        opposite[order[pairs]], opposite[order[pairs + 1]] = order[pairs + 1], order[pairs]
        return opposite

    def layers_within(self, low: float, high: float) -> np.ndarray:
        middles = self.heights[:-1] + self.depths / 2
        return np.flatnonzero((low < middles) & (middles < high))

    def on(self, surface: Surface) -> np.ndarray:
        """Return the numbers of a surface's faces."""
        edges = np.zeros(0, int) if surface.line is None else self._lines[surface.line]
        upright = self.layers_within(*surface.heights)[:, None] * len(self._ends) + edges
        firsts = (self._upright + end * len(self.volumes) for end in surface.ends)
        return np.concatenate([upright.ravel(), *(first + np.arange(self.triangles) for first in firsts)])

    def _on_the_map(self, nodes: np.ndarray) -> np.ndarray:
        return self.plan.points[nodes] + self.extent.origin[:2]

    def _prism_means(self, function: Function, nodes: np.ndarray, layers: np.ndarray) -> np.ndarray:
        """Return the means over the prisms above some edges or triangles of the plan, each in its own layer."""
        if not self.is_solid:
            return mean_values(function, self._on_the_map(nodes))
        parts = extruded(self._on_the_map(nodes), self.heights[layers], self.heights[layers + 1])
        return np.mean([mean_values(function, part) for part in parts], axis=0)

    def plan_means(self, function: Function) -> np.ndarray:
        """Return the means of a function of x and y over the triangles."""
        return mean_values(function, self._on_the_map(self.plan.elements))

    def cell_means(self, function: Function) -> np.ndarray:
        layers, triangles = np.divmod(np.arange(len(self.volumes)), self.triangles)
        return self._prism_means(function, self.plan.elements[triangles], layers)

    def face_means(self, function: Function, faces: np.ndarray) -> np.ndarray:
        means, is_upright = np.empty(len(faces)), faces < self._upright
        layers, edges = np.divmod(faces[is_upright], len(self._ends))
        means[is_upright] = self._prism_means(function, self._ends[edges], layers)
        planes, triangles = np.divmod(faces[~is_upright] - self._upright, self.triangles)
        corners = self._on_the_map(self.plan.elements[triangles])
        heights = np.broadcast_to(self.heights[planes, None, None], (len(corners), 3, 1))
        means[~is_upright] = mean_values(function, np.concatenate([corners, heights], axis=2))
        return means

    def centres(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells' centres (dim, cells) from the box's corner, and their second moments about those."""
        corners = self.plan.corners()
        centres, spreads = (np.tile(part.T, self.layers) for part in (corners.mean(1), corners.var(1) / 4))
        if not self.is_solid:
            return centres, spreads
        middles = self.heights[:-1] + self.depths / 2 - self.extent.origin[2]
        upwards = (np.repeat(part, self.triangles) for part in (middles, self.depths**2 / 12))
        return np.vstack([centres, next(upwards)]), np.vstack([spreads, next(upwards)])

    def in_layers(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the layer of each of the user's points (n, dim), and its height there as a share of the layer's."""
        if not self.is_solid:
            return np.zeros(len(points), int), np.full(len(points), 0.5)
        layers = np.searchsorted(self.heights[1:-1], points[:, 2], "right")
        return layers, (points[:, 2] - self.heights[layers]) / self.depths[layers]

    @functools.cached_property
    def corner_shares(self) -> Any:
        """The sparse matrix (nodes, 3 * triangles) that averages over the corners at each node, by their angles."""
        corners = self.plan.corners()
        ahead, behind = (np.roll(corners, shift, axis=1) - corners for shift in (-1, 1))
        angles = np.arctan2(2 * self.plan_areas[:, None], (ahead * behind).sum(axis=2)).ravel()
        nodes = self.plan.elements.ravel()
        return sparse.csr_matrix((angles / np.bincount(nodes, angles)[nodes], (nodes, np.arange(len(nodes)))))

    def well_shares(self, node: int, heights: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells around a well, and the share of its rate that each gives."""
        around, layers = self.corner_shares[node], self.layers_within(*heights)
        cells = layers[:, None] * self.triangles + around.indices // 3
        return cells.ravel(), np.outer(self.depths[layers] / self.depths[layers].sum(), around.data).ravel()
