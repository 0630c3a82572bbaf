"""What is solved on a family of meshes: regions, boundary conditions and the meshes themselves."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...fields.expansion import Expansion
from ...fields.family import FieldFamily
from .simplices import Mesh, among

Function = Callable[[np.ndarray], np.ndarray]  # from points (dim, ...) to values (...)


@dataclass(frozen=True)
class RandomCoefficient:
    """k = exp(mean + field), for a field on a box with a corner at `origin`."""

    field: FieldFamily[Expansion]
    origin: np.ndarray
    mean: float


@dataclass(frozen=True)
class Region:
    name: str | None  # None for the whole mesh
    coefficient: Function | int  # known, or the number of a RandomCoefficient
    source: Function

    def elements(self, mesh: Mesh) -> np.ndarray:
        return mesh.members(self.name)


@dataclass(frozen=True)
class Condition:
    """A boundary condition. With n as the outward normal, it is one of three.

    Dirichlet, if `is_dirichlet`:   u = value
    Robin, if `transfer` > 0:       k du/dn = transfer * (value - u)
    Neumann, otherwise:             k du/dn = value
    """

    value: Function
    is_dirichlet: bool = False
    transfer: float = 0.0
    is_fallback: bool = False  # whether it holds only on the facets that have no other condition

    @property
    def anchors(self) -> bool:
        """Whether it ties u to a value. Without such a condition, u is known only up to a constant."""
        return self.is_dirichlet or self.transfer > 0


def facets_by_condition(conditions: Mapping[str, Condition], mesh: Mesh) -> dict[str, np.ndarray]:
    """Return the facets on which each boundary's condition holds.

    Where boundaries overlap, the last Dirichlet condition holds alone. Without one, the inflows add up.
    """
    fixed = [name for name, rule in conditions.items() if rule.is_dirichlet and not rule.is_fallback]
    found = {}
    for name, condition in conditions.items():
        if condition.is_fallback:
            stronger = [other for other in conditions if other != name]
        else:
            stronger = fixed[fixed.index(name) + 1 :] if name in fixed else fixed
        own = mesh.boundaries[name]
        found[name] = own[~among(own, *(mesh.boundaries[other] for other in stronger))]
    return found


class Hierarchy:
    """The meshes that are given or, if there is one, its refinements."""

    def __init__(self, meshes: Sequence[Mesh]) -> None:
        self.given, self._meshes, self.dim = list(meshes), list(meshes), meshes[0].dim
        self.levels = len(meshes) if len(meshes) > 1 else math.inf
        growth = np.diff(np.log2([len(mesh.elements) for mesh in meshes])) if len(meshes) > 1 else [self.dim]
        self.order = max(0.4, 2 * float(np.mean(growth)) / self.dim)

    def __getitem__(self, level: int) -> Mesh:
        while level >= len(self._meshes):
            self._meshes.append(self._meshes[-1].refined())
        return self._meshes[level]

    def sizes(self, level: int) -> tuple[int, int]:
        """Return the numbers of nodes and elements, without refining."""
        last = self.given[min(level, len(self.given) - 1)]
        nodes, cells = len(last.points), len(last.elements)
        if level == 0 or len(self.given) > 1:
            return nodes, cells
        edges, faces = last.edges_and_faces
        for _ in range(level + 1 - len(self.given)):
            inner = cells * (self.dim == 3)
            nodes, edges, faces = nodes + edges, 2 * edges + 3 * faces + inner, 4 * faces + 8 * inner
            cells *= 2**self.dim
        return nodes, cells


@dataclass(frozen=True)
class MeshProblem:
    meshes: Hierarchy
    regions: Sequence[Region]
    coefficients: Sequence[RandomCoefficient]
    conditions: Mapping[str, Condition]  # by boundary; the rest is insulated
    datum: float = 0.0  # the solvers find u - datum, so that their tolerance refers to the differences of u
    least_level: int = 0  # of the meshes on which the bias is first judged

    def random_elements(self, mesh: Mesh, number: int) -> np.ndarray:
        return np.concatenate(
            [region.elements(mesh) for region in self.regions if region.coefficient == number]
        )
