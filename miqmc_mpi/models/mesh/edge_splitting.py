"""Local refinement of a mesh of straight simplices, by splitting edges.

Splitting an edge splits every simplex that has it in two. If all simplices split their edges in the same order, a face
is divided in the same way from both sides, so the mesh stays conforming.
"""

from collections.abc import Callable

import numpy as np

from .simplices import Mesh, edges_of

_KEY_BASE = 2**31  # more than any mesh has nodes


def edge_keys(simplices: np.ndarray) -> np.ndarray:
    """Return a number (simplices, edges) for each edge, which is the same in every simplex that has the edge."""
    ends = np.sort(simplices[:, edges_of(simplices.shape[1])], axis=-1).astype(np.int64)
    return ends[..., 0] * _KEY_BASE + ends[..., 1]


def edge_ends(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the two nodes of each edge."""
    return keys // _KEY_BASE, keys % _KEY_BASE


def _may_have(simplices: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Return whether two nodes of each simplex are ends of these edges. That is far quicker than its `edge_keys`."""
    return np.isin(simplices, np.concatenate(edge_ends(keys)), kind="table").sum(axis=1) >= 2


def _split_simplices(
    simplices: np.ndarray, keys: np.ndarray, first_node: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the pieces of the simplices, and for each the simplex that it came from.

    The edge `keys[n]` gets the new node `first_node + n`, and is split before those that follow it.
    """
    order, ends = np.argsort(keys), edges_of(simplices.shape[1])
    touched = _may_have(simplices, keys)
    pieces, origins = [simplices[~touched]], [np.flatnonzero(~touched)]
    simplices, parents = simplices[touched], np.flatnonzero(touched)
    while len(simplices):
        present = edge_keys(simplices)
        turns = order[np.searchsorted(keys, present, sorter=order).clip(max=len(keys) - 1)]
        turns[keys[turns] != present] = len(keys)
        done = turns.min(axis=1) == len(keys)
        pieces.append(simplices[done])
        origins.append(parents[done])
        turns, halves = turns[~done], np.stack([simplices[~done]] * 2)
        split_ends, new_nodes = ends[turns.argmin(axis=1)], first_node + turns.min(axis=1)
        for side in (0, 1):
            halves[side, np.arange(len(turns)), split_ends[:, side]] = new_nodes
        simplices, parents = np.concatenate(halves), np.tile(parents[~done], 2)
    return np.concatenate(pieces), np.concatenate(origins)


def split_edges(mesh: Mesh, keys: np.ndarray, places: np.ndarray) -> Mesh:
    """Return the mesh with a new node on each of some edges. Regions and boundaries keep their extent.

    Parameters
    ----------
    mesh
        Its bends are dropped.
    keys
        The `edge_keys` of the edges, each once, in the order in which they are split.
    places
        The new nodes, (edges, dim).

    Examples
    --------
    >>> square = Mesh(np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]), np.array([[0, 1, 2], [0, 2, 3]]), {}, {})
    >>> diagonal = edge_keys(np.array([[0, 2]]))[0]
    >>> split_edges(square, diagonal, np.array([[0.5, 0.5]])).signed_volumes.tolist()
    [0.25, 0.25, 0.25, 0.25]
    """
    elements, parents = _split_simplices(mesh.elements, keys, len(mesh.points))
    regions, boundaries = {}, {}
    for name, members in mesh.regions.items():
        regions[name] = np.flatnonzero(np.isin(parents, members, kind="table"))
    for name, facets in mesh.boundaries.items():
        boundaries[name] = _split_simplices(facets, keys, len(mesh.points))[0]
    return Mesh(np.vstack([mesh.points, places]), elements, regions, boundaries)


def bisected(mesh: Mesh, longest_allowed: Callable[[np.ndarray], np.ndarray], units: np.ndarray) -> Mesh:
    """Return the mesh with its elements bisected until none has a longer edge than is allowed.

    `longest_allowed` gets the centroids (elements, dim). Lengths along each axis count in the `units` of that
    axis. Every element is split at its longest edge first, which keeps the elements' shapes from degenerating.
    """

    def lengths(keys: np.ndarray) -> np.ndarray:
        first, second = edge_ends(keys)
        return np.linalg.norm((mesh.points[first] - mesh.points[second]) / units, axis=-1)

    def longest(keys: np.ndarray) -> np.ndarray:
        return keys[np.arange(len(keys)), lengths(keys).argmax(axis=1)]

    unchecked = mesh.elements
    while True:
        edges = longest(edge_keys(unchecked))
        too_long = lengths(edges) > longest_allowed(mesh.points[unchecked].mean(axis=1))
        marked = added = np.unique(edges[too_long])
        if not len(marked):
            return mesh
        while len(added):
            nearby = edge_keys(mesh.elements[_may_have(mesh.elements, added)])
            added = np.setdiff1d(longest(nearby[np.isin(nearby, added).any(axis=1)]), marked)
            marked = np.union1d(marked, added)
        marked = marked[np.argsort(-lengths(marked), kind="stable")]
        first, second = edge_ends(marked)
        old_nodes = len(mesh.points)
        mesh = split_edges(mesh, marked, (mesh.points[first] + mesh.points[second]) / 2)
        unchecked = mesh.elements[mesh.elements.max(axis=1) >= old_nodes]
