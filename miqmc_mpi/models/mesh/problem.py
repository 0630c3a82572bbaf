"""The problem that is solved on a family of meshes: its regions, its boundary conditions and the meshes themselves.

    -div(k grad u) = source     in each region, with that region's k and source
    k du/dn = 0                 on every part of the boundary that has no `Condition`

A site adds wells and recharge. In a plan view, the equation is then that of a layer with the thickness b:

    -div(b k grad u) = b source + recharge - sum over the wells of rate * delta(x - well)
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...fields.family import FieldFamily
from ...fields.protocol import Field
from ...study.distributions.laws import Law
from .simplices import Mesh, among
from .wells import Well

Function = Callable[[np.ndarray], np.ndarray]  # from points (dim, ...) to values (...)
_LEAST_ORDER = 0.4  # is assumed for a list of meshes that hardly grow


@dataclass(frozen=True)
class RandomCoefficient:
    """A random k(x) = exp(mean + field(x - origin)). The field lives on a box whose lowest corner is `origin`."""

    field: FieldFamily[Field]
    origin: np.ndarray
    mean: float


@dataclass(frozen=True)
class Region:
    """A named part of the mesh, with its k and its source."""

    name: str | None  # None for the whole mesh
    coefficient: Function | int  # a known k, or the number of one of the problem's random coefficients
    source: Function


@dataclass(frozen=True)
class Recharge:
    """An inflow per horizontal area. It enters all over a plan view, and else through the ground surface."""

    rate: Function
    outline: str | None = None  # the boundary that is the whole outline of the mesh; None in a plan view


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
    dirichlet = [name for name, rule in conditions.items() if rule.is_dirichlet and not rule.is_fallback]
    in_force = {}
    for name, condition in conditions.items():
        if condition.is_fallback:
            stronger = [other for other in conditions if other != name]
        else:
            stronger = dirichlet[dirichlet.index(name) + 1 :] if name in dirichlet else dirichlet
        facets = mesh.boundaries[name]
        in_force[name] = facets[~among(facets, *(mesh.boundaries[other] for other in stronger))]
    return in_force


class Hierarchy:
    """The mesh of each level: the meshes of a list or, if the list has only one, its uniform refinements.

    Attributes
    ----------
    levels
        The number of levels, which is infinite for refinements.
    order
        An error that goes with h^2 falls by 2^order from level to level.
    is_nested
        Whether each element lies within one of the level before, as in the refinements of a straight mesh.
    unfitted
        The meshes as they were before they were fitted to a site. Without a site, they are these.

    Examples
    --------
    >>> triangle = Mesh(np.array([[0.0, 0], [1, 0], [0, 1]]), np.array([[0, 1, 2]]), {}, {})
    >>> meshes = Hierarchy([triangle])
    >>> meshes.sizes(2), len(meshes[2].elements), meshes.order
    ((15, 16), 16, 2.0)
    """

    def __init__(self, meshes: Sequence[Mesh]) -> None:
        self._listed, self._meshes = len(meshes), list(meshes)
        self.dim = meshes[0].dim
        self.unfitted = self
        self.is_nested = len(meshes) == 1 and meshes[0].bends is None
        self.levels = len(meshes) if len(meshes) > 1 else math.inf
        growth = np.diff(np.log2([len(mesh.elements) for mesh in meshes])) if len(meshes) > 1 else [self.dim]
        self.order = max(_LEAST_ORDER, 2 * float(np.mean(growth)) / self.dim)

    def __getitem__(self, level: int) -> Mesh:
        while level >= len(self._meshes):
            self._meshes.append(self._meshes[-1].refined())
        return self._meshes[level]

    def sizes(self, level: int) -> tuple[int, int]:
        """Return the numbers of nodes and of elements at a level, without making its mesh."""
        last = self._meshes[min(level, self._listed - 1)]
        nodes, cells = len(last.points), len(last.elements)
        if level == 0 or self._listed > 1:
            return nodes, cells
        edges, faces = last.edges_and_faces
        for _ in range(level):
            inner = cells if self.dim == 3 else 0  # each tetrahedron gets one edge and 8 triangles inside it
            nodes, edges, faces = nodes + edges, 2 * edges + 3 * faces + inner, 4 * faces + 8 * inner
            cells *= 2**self.dim
        return nodes, cells


@dataclass(frozen=True)
class UncertainValue:
    """One uncertain number of a problem. It is the recharge, the rate of a well, or the value on a boundary."""

    law: Law
    is_recharge: bool = False
    well: int | None = None
    boundary: str | None = None


def _everywhere(value: float) -> Function:
    return lambda points: np.full(points.shape[1:], value)


@dataclass(frozen=True)
class MeshProblem:
    """Everything that the model solves. The regions cover each mesh once.

    The wells, the recharge and the conditions have a known stand-in for each of the `uncertain` numbers. The loads and
    the fixed values are linear in those. So a sample has the problem's own, plus those of each number's `unit` times
    how far the sample's number lies from its stand-in.
    """

    meshes: Hierarchy
    regions: Sequence[Region]
    coefficients: Sequence[RandomCoefficient]
    conditions: Mapping[str, Condition]  # by boundary; the rest is insulated
    datum: float = 0.0  # the solvers find u - datum, so that their tolerance refers to the differences of u
    least_level: int = 0  # the bias is judged on no coarser mesh than this
    wells: Sequence[Well] = ()
    recharge: Recharge | None = None
    thickness: float = 1.0  # of a 2-D mesh, across its plane
    vertical_anisotropy: float = 1.0  # k along the last axis, over k along the others
    uncertain: Sequence[UncertainValue] = ()

    def unit(self, value: UncertainValue) -> "MeshProblem":
        """Return the problem with no data but a value of 1 for one uncertain number.

        If that number alone sets the level of u, the unit's datum is 1, so that a sample's datum follows it.
        """
        rules = self.conditions
        holding = [name for name in rules if rules[name].is_dirichlet] or [
            name for name in rules if rules[name].anchors
        ]
        return replace(
            self,
            regions=[replace(region, source=_everywhere(0.0)) for region in self.regions],
            conditions={
                name: replace(rule, value=_everywhere(float(name == value.boundary)))
                for name, rule in rules.items()
            },
            datum=float(holding == [value.boundary]),
            wells=[] if value.well is None else [replace(self.wells[value.well], rate=1.0)],
            recharge=replace(self.recharge, rate=_everywhere(1.0))
            if self.recharge and value.is_recharge
            else None,
            uncertain=(),
        )

    def random_elements(self, mesh: Mesh) -> list[np.ndarray]:
        """Return for each random coefficient the numbers of the elements that have it."""
        return [
            np.concatenate([mesh.members(region.name) for region in self.regions if region.coefficient == n])
            for n in range(len(self.coefficients))
        ]
