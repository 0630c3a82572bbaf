"""Outputs on a mesh. A reader maps k by element and u by node to (blocks, values, LANES)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from ..simd.sparse import AffineMap
from .linear_elements import LinearElements

MeshReader = Callable[[np.ndarray, np.ndarray], np.ndarray]


class MeshQuantity(Protocol):
    def reader(self, scheme: LinearElements) -> MeshReader: ...


def _linear(matrix: Any, constant: float = 0.0) -> MeshReader:
    apply = AffineMap(sparse.csr_matrix(matrix), constant)
    return lambda _, u: apply(u)


@dataclass(frozen=True)
class Values:
    points: np.ndarray  # (points, dim)

    def reader(self, scheme: LinearElements) -> MeshReader:
        return _linear(scheme.mesh.interpolation(self.points)[0])


@dataclass(frozen=True)
class RegionMean:
    region: str | None  # None for the whole mesh

    def reader(self, scheme: LinearElements) -> MeshReader:
        mesh = scheme.mesh
        own = mesh.members(self.region)
        volumes = abs(mesh.signed_volumes[own]).repeat(mesh.dim + 1)
        return _linear(np.bincount(mesh.elements[own].ravel(), volumes / volumes.sum(), len(mesh.points)))


@dataclass(frozen=True)
class Flux:
    """What leaves through a boundary. The fluxes of all boundaries add up to the source."""

    boundary: str

    def reader(self, scheme: LinearElements) -> MeshReader:
        if self.boundary not in scheme.conditions:
            return _linear(np.zeros(len(scheme.mesh.points)))
        if scheme.conditions[self.boundary].kind == "dirichlet":
            return self._from_residuals(scheme)
        integrals = scheme.boundaries[self.boundary]
        return _linear(integrals.matrix.sum(axis=0), -integrals.load.sum())

    def _from_residuals(self, scheme: LinearElements) -> MeshReader:
        """The residuals at its nodes, which converge an order faster than the gradient does.

        Where two fixed boundaries meet, each takes its own gradient's flux, and they share what is left.
        """
        mesh = scheme.mesh
        fixed = [name for name, each in scheme.conditions.items() if each.kind == "dirichlet"]
        total = sum(scheme.boundaries[name].weights for name in fixed)
        shares = scheme.boundaries[self.boundary].weights / np.where(total > 0, total, 1)
        weights = -shares[mesh.elements]  # of each element's rows of the stiffness matrix
        for name in fixed:
            # An element's row for the node opposite a facet is the gradient's flux through it, per node.
            elements, opposite, facets = mesh.sides(mesh.boundaries[name])
            claimed = (name == self.boundary) - shares[mesh.boundaries[name][facets]]
            np.add.at(weights, (elements, opposite), claimed.sum(axis=1))
        near = np.flatnonzero(weights.any(axis=1))
        rows = np.einsum("ea,eab->eb", weights[near], scheme.stiffness[near])
        starts = np.arange(len(near) + 1) * (mesh.dim + 1)
        by_element = AffineMap(
            sparse.csr_matrix((rows.ravel(), mesh.elements[near].ravel(), starts), (len(near), len(shares)))
        )
        add_up, rest = (
            AffineMap(sparse.csr_matrix(np.ones(len(near)))),
            _linear(-(scheme.robin @ shares), shares @ scheme.load),
        )

        def read(k: np.ndarray, u: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):  # in the spare lanes
                return add_up(by_element(u) * k.take(near, axis=1)) + rest(k, u)

        return read
