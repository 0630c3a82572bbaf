"""The boundary conditions of a study on meshes, and how they fit together."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ....errors import InputError
from ....models.mesh.gmsh.file import FileMesh
from ....models.mesh.problem import Condition, facets_by_condition
from ....models.mesh.simplices import Mesh, among
from ...site import BoundaryTable
from .files import OUTLINE, MeshFiles
from .functions import MeshFunctions

_HIGH_DATUM = 10  # the size of the boundary values, over their range, from which they count from a datum


def build_conditions(
    tables: Sequence[BoundaryTable], files: MeshFiles, meshes: Sequence[Mesh], functions: MeshFunctions
) -> dict[str, Condition]:
    """Return the conditions by boundary. The outline takes what the others leave, so it comes first."""
    conditions: dict[str, Condition] = {}
    for number, table in enumerate(tables):
        if (name := files.name(f"boundary.{number}.name", table.name, "boundaries")) in conditions:
            raise InputError(f"boundary.{number}.name: {name!r} already has a condition")
        facets = [mesh.points[mesh.boundaries[name]] for mesh in meshes]
        value = functions.load(f"boundary.{number}.value", table.value, facets[0].mean(axis=1).T, facets)
        is_dirichlet = table.meaning == "dirichlet"
        conditions[name] = Condition(value, is_dirichlet, table.transfer or 0.0, files.is_outline(name))
    conditions = dict(sorted(conditions.items(), key=lambda item: not item[1].is_fallback))
    holding = [name for name, condition in conditions.items() if condition.anchors]
    if not holding:
        raise InputError(
            "boundary: there is no Dirichlet or Robin boundary, so the solution is not unique. Add a [[boundary]] "
            f"table for one of: {', '.join(map(repr, dict.fromkeys([*meshes[0].boundaries, OUTLINE])))}"
        )
    in_force = (facets_by_condition(conditions, mesh) for mesh in meshes)
    files.check_held([[facets[name] for name in holding] for facets in in_force])
    return conditions


def find_datum(conditions: Mapping[str, Condition], mesh: Mesh) -> float:
    """Return a boundary value if they all lie close together and far from 0, and else 0."""
    in_force = facets_by_condition(conditions, mesh)
    for is_dirichlet in (True, False):
        samples = [
            condition.value(mesh.points[in_force[name]].mean(axis=1).T)
            for name, condition in conditions.items()
            if condition.anchors and condition.is_dirichlet == is_dirichlet and len(in_force[name])
        ]
        if samples:
            values = np.sort(np.concatenate(samples))
            middle = float(values[len(values) // 2])
            return middle if abs(middle) > _HIGH_DATUM * np.ptp(values) else 0.0
    return 0.0


def has_known_flux(mesh: FileMesh, name: str, conditions: Mapping[str, Condition]) -> bool:
    """Return whether a boundary has a flux. A facet inside the mesh has no outward side, so it needs a condition."""
    facets = mesh.boundaries[name]
    free = facets[~among(facets, *(mesh.boundaries[other] for other in conditions))]
    return len(mesh.sides(free)[0]) == len(free)


def overlaps(mesh: Mesh, name: str, conditions: Mapping[str, Condition]) -> bool:
    """Return whether a boundary shares facets with another that has a condition."""
    others = (mesh.boundaries[other] for other in conditions if other != name)
    return bool(among(mesh.boundaries[name], *others).any())


def about_conditions(mesh: Mesh, conditions: Mapping[str, Condition]) -> Iterator[str]:
    """Say where a condition does not do what its table seems to ask for."""
    for name, facets in facets_by_condition(conditions, mesh).items():
        condition, lost = conditions[name], len(mesh.boundaries[name]) - len(facets)
        if not len(facets):
            yield f"boundary: the table of {name!r} has no effect, since other conditions hold on all its facets"
        elif lost and not condition.is_dirichlet and not condition.is_fallback:
            yield f"boundary: {name!r} shares {lost:,} facet(s) with a Dirichlet boundary, which holds there"
        inner = not condition.anchors and len(mesh.sides(facets)[0]) > len(facets)
        if inner and not condition.value(mesh.points[facets].mean(axis=1).T).any():
            yield (
                f"boundary: {name!r} lies inside the mesh, where a table does not stop the flow across it. For "
                "a barrier, cut a slit into the mesh, or use a thin [[region]]"
            )
