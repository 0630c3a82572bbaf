"""Reads a Gmsh file through meshio, and checks the mesh. Raises ValueError with what is wrong."""

import contextlib
import io
import tempfile
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from .mesh import Mesh

_SIMPLICES = {1: "line", 2: "triangle", 3: "tetra"}


def _parse(data: bytes) -> Any:
    if not data.lstrip().startswith((b"$MeshFormat", b"$Comments")):
        raise ValueError("is not a Gmsh mesh; it should begin with $MeshFormat")
    if b"$EndElements" not in data:
        raise ValueError("is cut short, or has no elements: $EndElements is missing")
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        warnings.simplefilter("ignore")
        Path(folder, "mesh.msh").write_bytes(data.lstrip())
        try:
            return meshio.gmsh.read(Path(folder, "mesh.msh"))
        except Exception as error:
            raise ValueError(
                f"cannot be read as Gmsh format 2.2 or 4.1 ({type(error).__name__}: {error}). It may be damaged, "
                "or saved with Mesh.SaveAll, which mixes elements with and without physical groups"
            ) from None


def _simplices(found: Any, dim: int) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """Return the simplices of one dimension, their geometric entities, and their physical groups."""
    names = {int(tag): name for name, (tag, own) in found.field_data.items() if own == dim}
    cells, entities, groups, count = [np.empty((0, dim + 1), int)], [np.empty(0)], defaultdict(list), 0
    for number, block in enumerate(found.cells):
        if block.type == _SIMPLICES[dim]:
            physical, geometric = (
                found.cell_data[key][number] if key in found.cell_data else np.zeros(len(block), int)
                for key in ("gmsh:physical", "gmsh:geometrical")
            )
            for tag in np.unique(physical[physical > 0]).tolist():
                groups[names.get(tag, str(tag))].append(count + np.flatnonzero(physical == tag))
            for name in names.values():  # format 4.1 lists an entity's further groups only here
                if name in found.cell_sets and len(own := found.cell_sets[name][number]):
                    groups[name].append(count + own.astype(int))
            cells.append(block.data.astype(int))
            entities.append(geometric)
            count += len(block)
    # Format 2.2 repeats an element for each group that it is in.
    simplices = np.concatenate(cells)
    _, first, copies = np.unique(np.sort(simplices, axis=1), axis=0, return_index=True, return_inverse=True)
    kept = np.sort(first)
    numbers = np.asarray(np.searchsorted(kept, first))[copies.ravel()]
    members = {name: np.unique(numbers[np.concatenate(parts)]) for name, parts in groups.items()}
    return simplices[kept], np.concatenate(entities)[kept], members


def _check_shapes(mesh: Mesh, entities: np.ndarray) -> None:
    """A whole surface may be numbered clockwise, but within one the elements must agree."""
    volumes, labels = mesh.signed_volumes, np.unique(entities, return_inverse=True)[1].ravel()
    usual = np.where(np.bincount(labels, volumes) < 0, -1, 1)[labels]
    extents = np.ptp(mesh.points[mesh.elements], axis=1).max(axis=1)
    flat = ~(abs(volumes) > 1e-13 * extents**mesh.dim)
    for what, bad in (("degenerate (flat)", flat), ("inverted", volumes * usual < 0)):
        if bad.any():
            place = ", ".join(f"{x:.4g}" for x in mesh.centroids[bad.argmax()])
            raise ValueError(f"has {bad.sum()} {what} element(s), the first at [{place}]")


def read_gmsh(data: bytes) -> Mesh:
    found = _parse(data)
    dim = max((block.dim for block in found.cells), default=0)
    if dim < 2:
        raise ValueError(
            "has no triangles or tetrahedra. Gmsh saves only elements in physical groups, so the domain needs one too"
        )
    if others := sorted(
        {block.type for block in found.cells if block.dim >= dim - 1} - set(_SIMPLICES.values())
    ):
        raise ValueError(
            f"has elements of type {', '.join(others)}; only first-order triangles and tetrahedra will do"
        )
    elements, entities, regions = _simplices(found, dim)
    facets, _, boundaries = _simplices(found, dim - 1)
    used = np.unique(elements)
    if used[0] < 0 or used[-1] >= len(found.points):
        raise ValueError("has elements whose nodes are not in the file")
    points, numbers = found.points[used], np.full(len(found.points), -1)
    numbers[used] = np.arange(len(used))
    if dim == 2 and np.ptp(points[:, 2]) > 1e-9 * np.ptp(points, axis=0).max():
        raise ValueError(
            "has only triangles, which do not lie in a plane of constant z. Is the volume meshed, "
            "and in a physical group?"
        )
    named = {name: numbers[facets[own]] for name, own in boundaries.items()}
    mesh = Mesh(points[:, :dim].copy(), numbers[elements], regions, named)
    _check_shapes(mesh, entities)
    for name, own in named.items():
        if len(np.unique(mesh.sides(own)[2])) < len(own):
            raise ValueError(f"has a boundary {name!r} with facets that are not faces of any element")
    return mesh
