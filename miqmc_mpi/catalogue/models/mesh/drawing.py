"""The map of a Gmsh mesh."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ....models.mesh.gmsh.file import FileMesh
from ....models.mesh.simplices import Mesh, row_labels
from ....study.shapes.reference_system import ReferenceSystem
from ...tables import Tables
from ..site_map import Geometry, SiteMap, lines, rectangle
from .site import MeshSite

_SMOOTH_ELEMENTS = 2000  # a curved mesh with fewer is refined, so that its outline looks round
_UPRIGHT = 1e-6  # a facet is upright if its plan has less than this share of its area
_STEEP = 0.7  # and it is a wall with less than this


def _chains(edges: np.ndarray) -> Iterator[list[int]]:
    """Yield the nodes of paths that use each directed edge (n, 2) once.

    Examples
    --------
    >>> list(_chains(np.array([[1, 2], [0, 1], [2, 0]])))
    [[1, 2, 0, 1]]
    """
    onward = defaultdict(list)
    for start, end in edges.tolist():
        onward[start].append(end)
    for start in list(onward):
        while onward[start]:
            chain = [start]
            while onward[chain[-1]]:
                chain.append(onward[chain[-1]].pop())
            yield chain


def _plan_areas(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Return twice the signed areas of triangles, seen from above."""
    return np.linalg.det(np.diff(points[triangles][..., :2], axis=1))


def _rim(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Return the edges around some triangles, directed so that those lie to their left."""
    turned = np.where((_plan_areas(points, triangles) < 0)[:, None], triangles[:, ::-1], triangles)
    edges = turned[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    return edges[np.bincount(labels := row_labels(edges))[labels] == 1]


def _encloses(ring: np.ndarray, point: np.ndarray) -> bool:
    offsets = (ring - point) @ [1, 1j]
    return bool(abs(np.angle(offsets[1:] * offsets[:-1].conj()).sum()) > np.pi)


def _polygons(points: np.ndarray, triangles: np.ndarray) -> Geometry:
    """Return the area that some triangles cover. Each hole goes to the smallest ring around it."""
    rings = [points[chain, :2] for chain in _chains(_rim(points, triangles))]
    areas = [np.linalg.det(np.stack([ring[:-1], ring[1:]], axis=1) - ring[0]).sum() for ring in rings]
    polygons = [[rings[n]] for n in np.argsort(areas) if areas[n] > 0]
    for hole in (ring for ring, area in zip(rings, areas, strict=True) if area < 0):
        around = (polygon for polygon in polygons if _encloses(polygon[0], hole[:2].mean(axis=0)))
        next(around, polygons[-1]).append(hole)
    return {"type": "MultiPolygon", "coordinates": polygons}


def _normals(corners: np.ndarray) -> np.ndarray:
    """Return a unit normal of each triangle (n, 3, 3)."""
    normals = np.cross(*np.diff(corners, axis=1).swapaxes(0, 1))
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _roof(mesh: FileMesh) -> np.ndarray:
    """Return the facets of a solid's outline that face upwards."""
    facets = mesh.outline[abs(_normals(mesh.points[mesh.outline])[:, 2]) > _UPRIGHT]
    elements, _, numbers = mesh.sides(facets)
    corners = mesh.points[facets[numbers]]
    normals = _normals(corners)
    inwards = np.einsum("nx,nx->n", normals, mesh.corners(elements).mean(axis=1) - corners[:, 0])
    return facets[numbers[inwards * normals[:, 2] < 0]]


def _stretches(mesh: Mesh, facets: np.ndarray, rim: np.ndarray) -> Sequence[np.ndarray]:
    """Return the lines of a boundary. That of a solid has the parts of the `rim` below which it lies."""
    if mesh.dim == 3:
        walls = facets[abs(_normals(mesh.points[facets])[:, 2]) < _STEEP]
        places = np.unique(mesh.points[:, :2], axis=0, return_inverse=True)[1].ravel()
        own = places[walls[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)]
        labels = row_labels(np.vstack([places[rim], own]))
        facets = rim[np.isin(labels[: len(rim)], labels[len(rim) :])]
    return [mesh.points[chain, :2] for chain in _chains(facets)]


def mesh_map(site: MeshSite, study: Tables, system: ReferenceSystem) -> SiteMap:
    """Return the outline, the regions, the zones and the boundaries of the finest mesh that the study gives."""
    mesh: Mesh = site.given[-1]
    while mesh.dim == 2 and mesh.bends is not None and len(mesh.elements) < _SMOOTH_ELEMENTS:
        mesh = mesh.refined()
    plan = mesh.elements if mesh.dim == 2 else _roof(site.given[-1])
    drawn = SiteMap(_polygons(mesh.points, plan), system, axes=site.given[0].axes[:2])
    for region in study.region if len(study.region) > 1 else ():
        elements = mesh.elements[mesh.members(site.files.name("region", region.name, "regions"))]
        drawn.add("zone", region.name, _polygons(mesh.points, elements) if mesh.dim == 2 else None)
    for zone, corners in zip(study.zone, site.zones, strict=True):
        is_layer = mesh.dim == 3 and zone.box is None
        drawn.add("zone", zone.name, None if is_layer else rectangle(corners.T.tolist()))
    tables = {site.files.name("boundary", table.name, "boundaries"): table for table in study.boundary}
    rim = _rim(mesh.points, plan)
    for name in sorted(site.conditions, key=lambda name: _rank(site, name)):
        drawn.add_boundary(tables[name], lines(_stretches(mesh, mesh.boundaries[name], rim)))
    return drawn


def _rank(site: MeshSite, name: str) -> tuple[bool, bool]:
    """Where boundaries overlap, any other holds over the outline, and a given head over all."""
    return not site.conditions[name].is_fallback, site.conditions[name].is_dirichlet
