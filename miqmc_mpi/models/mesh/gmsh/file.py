"""Reading a Gmsh file into a checked mesh of simplices.

A file that cannot be used raises ValueError, with a text that continues a sentence about the file.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..defects import Sides, check_not_flat, unfolded
from ..simplices import Mesh, among, nodes_of, place_text
from .cell_splitting import split_cells
from .syntax import GmshContents, parse_gmsh

_PLANE = 1e-7  # a mesh is flat if its thickness is below this share of its extent
_ENTITIES = ("points", "lines", "surfaces", "volumes")  # by dimension
_OFF_THE_MESH = "has facets that are not faces of any element, so it lies off the mesh or is not embedded"


@dataclass(frozen=True, eq=False, kw_only=True)
class FileMesh(Mesh):
    """A mesh, with what else was learnt from its file."""

    axes: str  # the file's names for the mesh's coordinates, such as "xz" for a vertical section
    outline: np.ndarray  # (facets, dim), the outer boundary with the rims of its holes
    stray: Mapping[str, str]  # the groups whose elements can be no region or boundary, each with the reason
    empty: frozenset[str]  # the names of groups without elements
    warnings: list[str]
    revised: bool  # whether version 1 of the reader made something else of this file


def _axes(contents: GmshContents) -> str:
    """Return the names of the coordinates that vary over the mesh: xyz, xy, xz or yz."""
    dim = max(cells.shape.dim for cells in contents.cells)
    if dim < 2:
        raise ValueError(
            f"has only {_ENTITIES[dim]}, and no triangles, tetrahedra or other cells. Gmsh saves only elements in "
            "physical groups, so the domain needs one too"
        )
    if dim == 3:
        return "xyz"
    used = np.concatenate([cells.nodes.ravel() for cells in contents.cells if cells.shape.dim == 2])
    extents = np.ptp(contents.points[nodes_of(used)], axis=0)
    for across, axes in ((2, "xy"), (1, "xz"), (0, "yz")):
        if extents[across] <= _PLANE * extents.max():
            return axes
    raise ValueError(
        "has only surface elements, which do not lie in a plane of constant x, y or z. Flow within a curved or "
        "slanting surface is not modelled. If there is a volume, is it meshed, and in a physical group?"
    )


def _has_groups_that_version_1_lost(contents: GmshContents, dim: int) -> bool:
    """Return whether the first version of this reader would have missed some groups, so that its sums do not continue.

    It missed reversed entities, an entity's further groups without names, and a name that came twice.
    """
    hidden = (
        tag < 0 or position > 0 and (entity_dim, tag) not in contents.names
        for (entity_dim, _), tags in contents.entities.items()
        if entity_dim >= dim - 1
        for position, tag in enumerate(tags)
    )
    return any(hidden) or max(Counter(contents.names.values()).values(), default=0) > 1


def _renumbered(mesh: Mesh, replacements: np.ndarray) -> Mesh:
    """Return the mesh with each node i replaced by replacements[i], and without the nodes that no element then has.

    In a boundary, a node that was dropped becomes -1.
    """
    used = nodes_of(replacements[mesh.elements])
    numbers = np.full(len(mesh.points), -1)
    numbers[used] = np.arange(len(used))
    numbers = np.append(numbers[replacements], -1)  # so that -1 stays
    boundaries = {name: numbers[facets] for name, facets in mesh.boundaries.items()}
    return Mesh(mesh.points[used], numbers[mesh.elements], mesh.regions, boundaries, mesh.bends)


def _warnings_about(contents: GmshContents, mesh: Mesh) -> Iterator[str]:
    if contents.periodic:
        yield "its periodic links take no part; those boundaries are insulated unless they have a [[boundary]] table"
    if len(contents.partitions) == 1:
        yield "all its elements are of one partition. If the mesh has others, save them all in one file"
    if mesh.dim == 2 and any(dim == 3 for dim, _ in contents.entities):
        yield "its geometry has a volume without elements, so the model is 2-D. Is the volume in a physical group?"
    if mesh.bends is not None and (order := max(cells.order for cells in contents.cells)) > 2:
        edges = f"its curved edges of order {order}"
        yield f"{edges} are followed as parabolas, and the error bar does not cover the difference"


def read_gmsh(data: bytes, has_condition: Callable[[str], bool] = lambda name: False) -> FileMesh:
    """Return the mesh of a Gmsh file, split into simplices and checked.

    Parameters
    ----------
    data
        The file's bytes.
    has_condition
        Whether the group of this name has a boundary condition. Pieces of the mesh are joined where their nodes
        coincide, except at such groups.

    Examples
    --------
    A single quadrilateral in the x-z plane:

    >>> lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", "4", "1 0 0 0", "2 1 0 0", "3 1 0 1"]
    >>> lines += ["4 0 0 1", "$EndNodes", "$Elements", "1", "1 3 0 1 2 3 4", "$EndElements"]
    >>> mesh = read_gmsh(chr(10).join(lines).encode())
    >>> mesh.axes, len(mesh.elements), len(mesh.outline)
    ('xz', 2, 4)
    """
    contents = parse_gmsh(data)
    axes = _axes(contents)
    columns = list(map("xyz".index, axes))
    points, elements, facets, bends = split_cells(contents.points[:, columns], contents.cells)
    named = {name: facets.nodes[members] for name, members in facets.groups.items()}
    mesh = _renumbered(Mesh(points, elements.nodes, elements.groups, named, bends), np.arange(len(points)))
    warnings = list(_warnings_about(contents, mesh))
    check_not_flat(mesh)

    def walls() -> np.ndarray:
        """Return the facets that have a condition, in the present numbering of the nodes."""
        groups = (facets for name, facets in mesh.boundaries.items() if has_condition(name))
        return np.concatenate([np.empty((0, mesh.dim), int), *groups])

    sides = Sides(mesh)
    sides.check_not_folded()
    twins = sides.twin_nodes(walls())
    if len(joined := np.flatnonzero(twins != np.arange(len(twins)))):
        warnings.append(
            f"its parts have {len(joined):,} duplicate node(s) where they meet, the first at "
            f"{place_text(mesh.points[joined[0]])}. They were joined, so flow passes there"
        )
        sides = Sides(mesh := _renumbered(mesh, twins))
        sides.check_not_folded()
    touching = sides.seams(walls())
    if len(slit := sides.unshared[touching][~among(sides.unshared[touching], walls())]):
        warnings.append(
            f"elements touch without sharing their nodes at {place_text(mesh.points[slit[0]].mean(axis=0))}. That "
            "is taken as a slit, through which nothing flows"
        )
    mesh, straightened = unfolded(mesh)
    if len(straightened):
        warnings.append(
            f"{len(straightened):,} curved element(s) fold over, the first at "
            f"{place_text(mesh.centroids[straightened[0]])}. They were made straight, which the error bar does not "
            "cover. A finer mesh or Gmsh's Mesh.HighOrderOptimize mends them"
        )
    stray = {
        name: f"is a group of {_ENTITIES[cells.shape.dim]}, which cannot bound a mesh of {mesh.dim} dimensions"
        for cells in contents.cells
        for name in cells.groups
        if cells.shape.dim < mesh.dim - 1
    }
    boundaries = {}
    for name, repeated in mesh.boundaries.items():
        distinct = repeated[np.sort(np.unique(np.sort(repeated, axis=1), axis=0, return_index=True)[1])]
        if len(np.unique(mesh.sides(distinct)[2])) == len(distinct):
            boundaries[name] = distinct
        else:
            stray[name] = _OFF_THE_MESH
    filled = {name for cells in contents.cells for name in cells.groups}
    return FileMesh(
        mesh.points,
        mesh.elements,
        mesh.regions,
        boundaries,
        mesh.bends,
        axes=axes,
        outline=sides.unshared[~touching],
        stray={name: why for name, why in stray.items() if name not in boundaries},
        empty=frozenset(contents.names.values()) - filled,
        warnings=warnings,
        revised=len(joined) > 0 or _has_groups_that_version_1_lost(contents, mesh.dim),
    )
