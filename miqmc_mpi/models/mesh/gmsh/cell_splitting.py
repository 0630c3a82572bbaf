"""The splitting of cells of any shape and order into triangles or tetrahedra that fit each other.

Each face with four corners is cut from its first corner, in an order that all cells share, and a solid becomes the
cone from its own first corner over its faces. Where that would flatten or invert a tetrahedron, all faces and solids
are cut from a new node in their centre instead.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..simplices import edges_of, row_labels
from .cell_shapes import Cells, Shape

# Nodes are ordered along this direction. Height hardly counts, so that a thin layer's top and bottom are cut alike.
_ORDER = np.array([1.0, 0.6180339887, 1e-6])
_FLATTEST = 0.02  # a tetrahedron is too flat below this share of the mean volume of its cell's pieces
_STRAIGHT = 1e-6  # an edge's bend or a face's warp is round-off if it is below this share of its length


class Simplices(NamedTuple):
    """Triangles or tetrahedra, or their facets, with the physical groups that they belong to."""

    nodes: np.ndarray  # (simplices, corners)
    groups: dict[str, np.ndarray]  # numbers of simplices


class Split(NamedTuple):
    """A file's cells as simplices."""

    points: np.ndarray  # those of the file, and then any new ones
    elements: Simplices
    facets: Simplices
    bends: np.ndarray | None  # as a Mesh has them


@dataclass(frozen=True, eq=False)
class _Distinct:
    """All cells of one shape, each once."""

    shape: Shape
    corners: np.ndarray
    bends: np.ndarray  # (cells, edges, dim)
    groups: dict[str, np.ndarray]

    @property
    def quadrilaterals(self) -> list[list[int]]:
        """The corners of each face of a solid that has four, or of the cell itself if it is such a face."""
        faces = self.shape.faces if self.shape.dim == 3 else [list(range(len(self.shape.corners)))]
        return [face for face in faces if len(face) == 4]

    @property
    def reference_nodes(self) -> np.ndarray:
        """The corners, the centres of the quadrilaterals, and the cell's centre."""
        corners = self.shape.corners
        centres = [corners[face].mean(axis=0) for face in self.quadrilaterals]
        return np.vstack([corners, *centres, corners.mean(axis=0)])


def _edge_bends(points: np.ndarray, cells: Cells) -> np.ndarray:
    """Return for each edge the vector from its chord's middle to that of the polynomial through its nodes."""
    bends = np.zeros((len(cells.nodes), len(cells.shape.edges), points.shape[1]))
    if cells.order > 1:
        along = np.linspace(-1, 1, cells.order + 1)
        weights = np.linalg.inv(np.vander(along, increasing=True))[0, 1:-1]
        chords = points[cells.corners[:, cells.shape.edges]].mean(axis=2, keepdims=True)
        bends += weights @ (points[cells.within_edges] - chords)
    return bends


def _distinct(points: np.ndarray, blocks: Sequence[Cells]) -> _Distinct:
    """Return the cells of some blocks of one shape, each once.

    Format 2 repeats a cell for each group that it is in. The first of them keeps its place in the order.
    """
    corners = np.concatenate([block.corners for block in blocks])
    labels, in_file = row_labels(corners), np.argsort(np.concatenate([block.positions for block in blocks]))
    kept = in_file[np.sort(np.unique(labels[in_file], return_index=True)[1])]
    numbers = np.argsort(labels[kept])[labels]
    members, start = defaultdict(list), 0
    for block in blocks:
        for name in block.groups:
            members[name].append(numbers[start : start + len(block.nodes)])
        start += len(block.nodes)
    bends = np.concatenate([_edge_bends(points, block) for block in blocks])
    groups = {name: np.flatnonzero(np.bincount(np.concatenate(parts))) for name, parts in members.items()}
    return _Distinct(blocks[0].shape, corners[kept], bends[kept], groups)


def _mapped(points: np.ndarray, cells: _Distinct, reference: np.ndarray) -> np.ndarray:
    """Return where reference places (cells, n, dim) lie, relative to each cell's first corner.

    With the corners' weights w, the map is sum of w_i p_i + sum over the edges of 4 w_i w_j / (w_i + w_j) * bend_ij.
    """
    weights = np.stack(cells.shape.weights(*np.moveaxis(reference, -1, 0)), axis=-1)
    first, second = (weights[..., ends] for ends in np.transpose(cells.shape.edges))
    bubbles = 4 * first * second / np.maximum(first + second, np.finfo(float).tiny)
    return weights @ (points[cells.corners] - points[cells.corners[:, :1]]) + bubbles @ cells.bends


def _volumes(corners: np.ndarray) -> np.ndarray:
    """Return the signed volumes of simplices, times the factorial of their dimension."""
    return np.linalg.det(corners[..., 1:, :] - corners[..., :1, :])


def _gathered(nodes: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """Return the mesh's node numbers for pieces (cells, pieces, corners) that are numbered within their cells."""
    return nodes[np.arange(len(nodes))[:, None, None], pieces]


def _halves_in_plane(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Return the two triangles of each quadrilateral.

    It is cut along the diagonal that makes its smaller half larger, which suits a concave one too.
    """
    choices = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])
    areas = _volumes(points[corners[:, choices]])
    smaller = (areas * np.sign(areas.sum(axis=2, keepdims=True))).min(axis=2)
    return choices[(smaller[:, 1] > smaller[:, 0] + _STRAIGHT * abs(smaller[:, 0])).astype(int)]


def _pieces(points: np.ndarray, cells: _Distinct, centred: bool) -> np.ndarray:
    """Return the simplices (cells, pieces, corners) of each cell, by the numbers of its `reference_nodes`."""
    shape, count = cells.shape, len(cells.corners)
    if shape.is_simplex:
        return np.tile(np.arange(shape.dim + 1), (count, 1, 1))
    if points.shape[1] == 2:
        return _halves_in_plane(points, cells.corners)
    ranks = ((points - points[0]) * _ORDER).sum(axis=1)[cells.corners]

    def triangles(face: list[int]) -> np.ndarray:
        if len(face) == 3:
            return np.tile(face, (count, 1, 1))
        if centred:
            centre = len(shape.corners) + cells.quadrilaterals.index(face)
            return np.tile([[face[k - 1], face[k], centre] for k in range(4)], (count, 1, 1))
        first = ranks[:, face].argmin(axis=1)
        return np.take(face, first[:, None, None] + [[0, 1, 2], [0, 2, 3]], mode="wrap")

    if shape.dim == 2:
        return triangles(cells.quadrilaterals[0])
    surface = np.concatenate([triangles(face) for face in shape.faces], axis=1)
    apex = np.full(count, len(cells.reference_nodes) - 1) if centred else ranks.argmin(axis=1)
    return np.concatenate([np.broadcast_to(apex[:, None, None], (*surface.shape[:2], 1)), surface], axis=2)


def _is_proper(simplices: np.ndarray) -> np.ndarray:
    """Return for each piece whether its nodes all differ.

    A piece has a node twice if its apex lies in its base, or if its cell is collapsed at a pinch-out.
    """
    return (np.diff(np.sort(simplices, axis=-1), axis=-1) != 0).all(axis=-1)


def _needs_centres(points: np.ndarray, cells: _Distinct) -> bool:
    """Return whether the cones from the cells' first corners have a flat or inverted tetrahedron."""
    if cells.shape.dim < 3 or cells.shape.is_simplex:
        return False
    simplices = _gathered(cells.corners, _pieces(points, cells, centred=False))
    volumes, proper = _volumes(points[simplices]), _is_proper(simplices)
    means = volumes.sum(axis=1, keepdims=True) / np.maximum(proper.sum(axis=1, keepdims=True), 1)
    return bool((proper & (volumes * means < _FLATTEST * means**2)).any())


def _with_centres(points: np.ndarray, sets: Sequence[_Distinct]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the points with new ones, and for each set the numbers (cells, n) of its `reference_nodes`."""
    faces = [cells.corners[:, np.array(cells.quadrilaterals, int).reshape(-1, 4)] for cells in sets]
    labels = len(points) + row_labels(np.concatenate([quads.reshape(-1, 4) for quads in faces]))
    of_faces = np.split(labels, np.cumsum([quads.size // 4 for quads in faces])[:-1])
    nodes, count = [], labels.max() + 1
    for cells, centres, quads in zip(sets, of_faces, faces, strict=True):
        middles = count + np.arange(len(quads))[:, None]
        nodes.append(np.hstack([cells.corners, centres.reshape(quads.shape[:2]), middles]))
        count += len(quads)
    extended = np.vstack([points, np.empty((count - len(points), 3))])
    for cells, cell_nodes in zip(sets, nodes, strict=True):
        first = len(cells.shape.corners)
        places = _mapped(points, cells, cells.reference_nodes[None, first:])
        extended[cell_nodes[:, first:]] = points[cells.corners[:, :1]] + places
    return extended, nodes


def _is_curved(points: np.ndarray, cells: _Distinct) -> bool:
    """Return whether a cell has a bent edge or a warped face."""
    if cells.bends.any():
        edges = np.diff(points[cells.corners[:, cells.shape.edges]], axis=2)[:, :, 0]
        if (np.linalg.norm(cells.bends, axis=-1) > _STRAIGHT * np.linalg.norm(edges, axis=-1)).any():
            return True
    if cells.shape.dim < 3 or cells.shape.is_simplex:
        return False
    faces = points[cells.corners[:, cells.quadrilaterals]]
    normals = np.cross(faces[:, :, 2] - faces[:, :, 0], faces[:, :, 3] - faces[:, :, 1])
    return bool((abs(_volumes(faces)) > _STRAIGHT * np.linalg.norm(normals, axis=-1) ** 1.5).any())


def _piece_bends(points: np.ndarray, cells: _Distinct, pieces: np.ndarray) -> np.ndarray:
    """Return (cells, pieces, edges, dim): the bends by which the pieces follow their cell's own map."""

    def bends_of(piece: np.ndarray, parents: _Distinct) -> np.ndarray:
        ends = cells.reference_nodes[piece[:, edges_of(piece.shape[1])]]
        chords = (_mapped(points, parents, ends[:, :, 0]) + _mapped(points, parents, ends[:, :, 1])) / 2
        return _mapped(points, parents, ends.mean(axis=2)) - chords

    # In a plane only the edges matter, and the bilinear map of a concave cell would fold it.
    if cells.shape.dim == 2:
        cells = _Distinct(cells.shape, np.zeros_like(cells.corners), cells.bends, {})
    return np.stack([bends_of(piece, cells) for piece in pieces.swapaxes(0, 1)], axis=1)


def split_cells(points: np.ndarray, blocks: Sequence[Cells]) -> Split:
    """Return the pieces of the cells that have the dimension of the points (nodes, dim), and of those with one less."""
    dim, by_shape = points.shape[1], defaultdict(list)
    for block in blocks:
        if block.shape.dim >= dim - 1:
            by_shape[block.shape].append(block)
    sets = [_distinct(points, alike) for alike in by_shape.values()]
    centred = any(_needs_centres(points, cells) for cells in sets)
    curved = any(_is_curved(points, cells) for cells in sets if cells.shape.dim == dim)
    points, nodes = _with_centres(points, sets) if centred else (points, [cells.corners for cells in sets])
    split, bends = [], []
    for cell_dim in (dim, dim - 1):
        simplices, members = np.empty((0, cell_dim + 1), int), defaultdict(list)
        for cells, cell_nodes in zip(sets, nodes, strict=True):
            if cells.shape.dim == cell_dim:
                pieces = _pieces(points, cells, centred)
                kept = _is_proper(new := _gathered(cell_nodes, pieces)) | cells.shape.is_simplex
                numbers = len(simplices) - 1 + kept.cumsum().reshape(kept.shape)
                for name, group in cells.groups.items():
                    members[name].append(numbers[group][kept[group]])
                simplices = np.concatenate([simplices, new[kept]])
                if curved and cell_dim == dim:
                    bends.append(_piece_bends(points, cells, pieces)[kept])
        groups = {name: np.concatenate(members[name]) for name in sorted(members, key=str.casefold)}
        split.append(Simplices(simplices, {name: group for name, group in groups.items() if len(group)}))
    return Split(points, split[0], split[1], np.concatenate(bends) if curved else None)
