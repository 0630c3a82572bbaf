"""The defects of a mesh, whose elements do not fit together: flat, overlapping or folded ones, and open seams.

The checks raise ValueError with a text that continues a sentence about the mesh file.
"""

import functools
import itertools
from dataclasses import replace

import numpy as np
from scipy import sparse, spatial
from scipy.sparse import csgraph

from .simplices import Mesh, among, barycentric, edges_of, faces_of, halving_nodes, place_text, row_labels

_FLAT = 1e-13  # an element is flat if its volume is below this share of the cube around it
_TOUCHING = 1e-4  # a distance counts as none if it is below this share of an element's size
_ELEMENTS_AT_ONCE = 4096


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the number of the connected component of each of `count` vertices, where first[i] is linked to second[i].

    Examples
    --------
    >>> components(4, np.array([0]), np.array([2])).tolist()
    [0, 1, 0, 2]
    """
    graph = sparse.csr_matrix((np.ones(len(first)), (first, second)), (count, count))
    return csgraph.connected_components(graph, directed=False)[1].astype(int)


def check_not_flat(mesh: Mesh) -> None:
    """Raise ValueError if an element has no volume."""
    extents = functools.reduce(np.maximum, (mesh.boxes[1] - mesh.boxes[0]).T)
    if (flat := ~(abs(mesh.signed_volumes) > _FLAT * extents**mesh.dim)).any():
        place = place_text(mesh.centroids[flat.argmax()])
        raise ValueError(f"has {flat.sum()} degenerate (flat) element(s), the first at {place}")


def _near(mesh: Mesh, points: np.ndarray) -> np.ndarray:
    """Return the elements that may contain one of the points.

    They are those whose bounding box meets a cell with a point in it, on a grid that is about as fine as the mesh.
    """
    cells, start = round(len(mesh.elements) ** (1 / mesh.dim)), mesh.points.min(axis=0)
    widths = np.ptp(mesh.points, axis=0) / cells

    def cell_of(places: np.ndarray) -> np.ndarray:
        return ((places - start) / widths).astype(int).clip(0, cells - 1).T

    below = np.zeros((cells + 1,) * mesh.dim, int)  # a summed-area table
    below[tuple(cell_of(points) + 1)] = 1
    for axis in range(mesh.dim):
        below = below.cumsum(axis=axis)
    ends = cell_of(mesh.boxes[0]), cell_of(mesh.boxes[1]) + 1
    terms = (
        (-1) ** sum(corner) * below[tuple(ends[end][axis] for axis, end in enumerate(corner))]
        for corner in itertools.product((0, 1), repeat=mesh.dim)
    )
    return np.flatnonzero(sum(terms))


def containing(mesh: Mesh, points: np.ndarray) -> np.ndarray:
    """Return all pairs of a point and an element that it lies in, as two rows of their numbers."""
    near = _near(mesh, points)
    low, high = (ends[near] for ends in mesh.boxes)
    unit = np.median(high - low, axis=0)  # in these lengths, the elements of thin layers are about round
    tree, centres = spatial.KDTree(points / unit), (low + high) / 2 / unit
    radii = ((high - low) / unit).max(axis=1) / 2 * (1 + _TOUCHING)
    pairs = []
    for part in np.array_split(np.arange(len(near)), 1 + len(near) // _ELEMENTS_AT_ONCE):
        lists = tree.query_ball_point(centres[part], radii[part], p=np.inf)
        numbers = np.fromiter(itertools.chain.from_iterable(lists), int)
        elements = near[part].repeat([len(nearby) for nearby in lists])
        inside = barycentric(mesh.corners(elements), points[numbers]).min(axis=1) > -_TOUCHING / 100
        pairs.append(np.stack([numbers[inside], elements[inside]]))
    return np.hstack(pairs)


class Sides:
    """The faces of all elements, and which of them are shared. Face k of an element lies opposite its node k."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self._faces = faces_of(mesh.elements).reshape(-1, mesh.dim)
        self._labels = row_labels(self._faces)
        unshared = np.flatnonzero(np.bincount(self._labels)[self._labels] == 1)
        self.unshared = self._faces[unshared]  # (facets, dim)
        self._owners, self._opposite = np.divmod(unshared, mesh.dim + 1)

    @functools.cached_property
    def pieces(self) -> np.ndarray:
        """For each element, the number of its piece of the mesh. A piece hangs together by whole faces."""
        elements = np.arange(len(self._labels)) // (self.mesh.dim + 1)
        one_of_face = np.empty(self._labels.max() + 1, int)
        one_of_face[self._labels] = elements
        return components(len(self.mesh.elements), elements, one_of_face[self._labels])

    def check_not_folded(self) -> None:
        """Raise ValueError if two elements that share a face lie on the same side of it.

        The side is the sign of the element's volume, with the face's nodes first and in ascending order.
        """
        mesh = self.mesh
        first, second = edges_of(mesh.dim).T
        swaps = (self._faces[:, first] > self._faces[:, second]).sum(axis=1).reshape(mesh.elements.shape)
        sides = np.sign(mesh.signed_volumes)[:, None] * (-1) ** (swaps + np.arange(mesh.dim + 1))
        crowded = np.bincount(2 * self._labels + (sides.ravel() > 0)) > 1
        if crowded.any():
            face = self._faces[(self._labels == crowded.argmax() // 2).argmax()]
            raise ValueError(
                f"has elements that overlap at {place_text(mesh.points[face].mean(axis=0))}: one of them is "
                "inverted, or a part was meshed twice"
            )

    def twin_nodes(self, walls: np.ndarray) -> np.ndarray:
        """Return for each node the one that replaces it, so that pieces share the facets at which they coincide.

        The facets `walls` stay open, and so does a slit within one piece.
        """
        mesh, facets, numbers = self.mesh, self.unshared, np.arange(len(self.mesh.points))
        if not self.pieces.any():
            return numbers
        nodes = np.unique(facets)
        shortest = np.linalg.norm(np.diff(mesh.points[facets], axis=1), axis=-1).min()
        close = spatial.KDTree(mesh.points[nodes]).query_pairs(_TOUCHING * shortest, output_type="ndarray")
        places = components(len(numbers), *nodes[close].T)[facets]
        labels, is_wall = row_labels(places), among(facets, walls)
        order = np.argsort(labels, kind="stable")
        one, other = order[:-1], order[1:]
        pieces = self.pieces[self._owners]
        twins = (labels[one] == labels[other]) & (pieces[one] != pieces[other])
        twins &= ~(is_wall[one] | is_wall[other])
        aligned = np.take_along_axis(facets, places.argsort(axis=1), axis=1)
        joined = components(len(numbers), aligned[one[twins]].ravel(), aligned[other[twins]].ravel())
        return np.unique(joined, return_index=True)[1][joined]

    def seams(self, walls: np.ndarray) -> np.ndarray:
        """Return for each unshared facet whether another element touches it.

        That is tried at one point just outside the facet's centre, and overlaps at one point just inside. Raises
        ValueError where elements overlap, or where pieces touch and none of those facets is among `walls`.
        """
        mesh, count = self.mesh, len(self.unshared)
        centres = mesh.points[self.unshared].mean(axis=1)
        inwards = _TOUCHING * (mesh.points[mesh.elements[self._owners, self._opposite]] - centres)
        probes, elements = containing(mesh, np.vstack([centres - inwards, centres + inwards]))
        hit = np.isin(np.arange(2 * count), probes[elements != self._owners[probes % count]])
        touching, covered = hit[:count], hit[count:]
        cure = "Make the parts share their boundaries, as Gmsh's BooleanFragments does"
        if covered.any():
            raise ValueError(f"has elements that overlap at {place_text(centres[covered.argmax()])}. {cure}")
        between = probes[self.pieces[elements] != self.pieces[self._owners[probes % count]]] % count
        if len(between) and not among(self.unshared[between], walls).any():
            raise ValueError(
                f"has parts that touch at {place_text(centres[between[0]])}, but whose nodes do not match. "
                f'{cure}. If nothing is to pass there, give the seam a group and a "no-flow" table'
            )
        return touching


def _folded(mesh: Mesh, bends: np.ndarray) -> np.ndarray:
    """Return for each curved element whether its map turns over at a corner or at the middle of an edge."""
    first, second = edges_of(mesh.dim + 1).T
    slopes = np.hstack([-np.ones((mesh.dim, 1)), np.eye(mesh.dim)])  # of the barycentric coordinates
    spans = slopes @ mesh.corners()
    folded = np.zeros(len(spans), bool)
    for place in halving_nodes(mesh.dim + 1):
        bubbles = 4 * (slopes[:, first] * place[second] + slopes[:, second] * place[first])
        folded |= np.linalg.det(spans + bubbles @ bends) * mesh.signed_volumes <= 0
    return folded


def unfolded(mesh: Mesh) -> tuple[Mesh, np.ndarray]:
    """Return the mesh with straight edges on the curved elements that would fold over, and those elements."""
    straightened = np.zeros(len(mesh.elements), bool)
    if mesh.bends is None:
        return mesh, np.flatnonzero(straightened)
    edges = row_labels(mesh.elements[:, edges_of(mesh.dim + 1)].reshape(-1, 2)).reshape(mesh.bends.shape[:2])
    bends = mesh.bends.copy()
    while (folded := _folded(mesh, bends) | replace(mesh, bends=bends).folds_when_refined()).any():
        bends[np.isin(edges, edges[folded])] = 0
        straightened |= folded
    return replace(mesh, bends=bends), np.flatnonzero(straightened)
