"""The shapes of a mesh file's cells, with their corners and edges in Gmsh's order."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Weights = Callable[..., list[np.ndarray]]  # of a cell's corners, at the reference coordinates u, v and w


@dataclass(frozen=True, eq=False)
class Shape:
    """A reference cell. A cell of higher order lists its corners, and then the nodes within each edge."""

    corners: np.ndarray  # (corners, dim), in the unit square or cube
    edges: list[list[int]]
    faces: list[list[int]]  # the cells of one dimension less that bound it, with their corners in a cycle
    weights: Weights

    @property
    def dim(self) -> int:
        return self.corners.shape[1]

    @property
    def is_simplex(self) -> bool:
        return len(self.corners) == self.dim + 1


def _digits(words: str) -> list[list[int]]:
    return [[int(digit) for digit in word] for word in words.split()]


def _shape(corners: str, edges: str, faces: str, weights: Weights) -> Shape:
    """Return a shape from strings in which each word lists coordinates or corners, one to a digit."""
    return Shape(np.array(_digits(corners), float), _digits(edges), _digits(faces), weights)


def _linear(*place: np.ndarray) -> list[np.ndarray]:
    return [1 - np.sum(place, axis=0), *place]


def _bilinear(u: np.ndarray, v: np.ndarray) -> list[np.ndarray]:
    return [(1 - u) * (1 - v), u * (1 - v), u * v, (1 - u) * v]


def _extruded(base: Weights) -> Weights:
    """Return the weights of a solid that is its base, drawn out along w."""
    return lambda u, v, w: [weight * height for height in (1 - w, w) for weight in base(u, v)]


def _conical(u: np.ndarray, v: np.ndarray, w: np.ndarray) -> list[np.ndarray]:
    """Return the weights of a pyramid, whose square section shrinks to its apex at w = 1."""
    width = np.maximum(1 - w, np.finfo(float).tiny)
    return [*(weight * (1 - w) for weight in _bilinear(u / width, v / width)), w]


POINT = Shape(np.zeros((1, 0)), [], [], _linear)
LINE = _shape("0 1", "01", "0 1", _linear)
TRIANGLE = _shape("00 10 01", "01 12 20", "01 12 20", _linear)
QUADRILATERAL = _shape("00 10 11 01", "01 12 23 30", "01 12 23 30", _bilinear)
TETRAHEDRON = _shape("000 100 010 001", "01 12 20 30 32 31", "021 013 032 123", _linear)
# All faces of a solid are anticlockwise as seen from outside.
HEXAHEDRON = _shape(
    "000 100 110 010 001 101 111 011",
    "01 03 04 12 15 23 26 37 45 47 56 67",
    "0321 0154 0473 1265 2376 4567",
    _extruded(_bilinear),
)
PRISM = _shape(
    "000 100 010 001 101 011", "01 02 03 12 14 25 34 35 45", "021 345 0143 0352 1254", _extruded(_linear)
)
PYRAMID = _shape("000 100 110 010 001", "01 03 04 12 14 23 24 34", "0321 014 043 124 234", _conical)


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells of one shape and order that belong to the same physical groups."""

    shape: Shape
    order: int
    nodes: np.ndarray  # (cells, nodes per cell), numbers of points
    positions: np.ndarray  # of the cells among all those in the file
    groups: tuple[str, ...]

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, : len(self.shape.corners)]

    @property
    def within_edges(self) -> np.ndarray:
        """The nodes between the ends of each edge, (cells, edges, order - 1)."""
        first, shape = len(self.shape.corners), (len(self.nodes), len(self.shape.edges), self.order - 1)
        return self.nodes[:, first : first + shape[1] * shape[2]].reshape(shape)
