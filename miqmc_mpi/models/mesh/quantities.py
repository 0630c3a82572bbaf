"""Outputs on a mesh. A reader maps k by element and u - datum by node to (blocks, values, LANES)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from ...simd.sparse import AffineMap
from .linear_elements import LinearElements
from .simplices import among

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
        return _linear(scheme.mesh.interpolation(self.points)[0], scheme.datum)


@dataclass(frozen=True)
class RegionMean:
    region: str | None  # None for the whole mesh

    def reader(self, scheme: LinearElements) -> MeshReader:
        mesh = scheme.mesh
        own = mesh.members(self.region)
        volumes = abs(mesh.signed_volumes[own]).repeat(mesh.dim + 1)
        weights = np.bincount(mesh.elements[own].ravel(), volumes / volumes.sum(), len(mesh.points))
        return _linear(weights, scheme.datum)


@dataclass(frozen=True)
class Flux:
    """What leaves through a boundary, under whichever conditions hold on it. All fluxes add up to the source.

    Through fixed facets it comes from the residuals at their nodes, which converge an order faster than the gradient
    does. Where two such facets meet, each takes its own gradient's flux, and they share what is left.
    """

    boundary: str

    def reader(self, scheme: LinearElements) -> MeshReader:
        mesh, facets = scheme.mesh, scheme.mesh.boundaries[self.boundary]
        own, total, slopes = np.zeros((3, len(mesh.points)))
        fixed, constant = [], 0.0
        for name, whole in scheme.boundaries.items():
            part = whole.within(facets)
            if scheme.conditions[name].is_dirichlet:
                own, total = own + part.weights, total + whole.weights
                fixed.append(whole.facets)
            else:
                slopes, constant = slopes + part.transfer * part.weights, constant - part.loads.sum()
        if not own.any():
            return _linear(slopes, constant)
        shares = own / np.where(total > 0, total, 1)
        weights = -shares[mesh.elements]  # of each element's rows of the stiffness matrix
        for held in fixed:
            # An element's row for the node opposite a facet is the gradient's flux through it, per node.
            elements, opposite, numbers = mesh.sides(held)
            claimed = among(held, facets)[numbers, None] - shares[held[numbers]]
            np.add.at(weights, (elements, opposite), claimed.sum(axis=1))
        near = np.flatnonzero(weights.any(axis=1))
        rows = np.einsum("ea,eab->eb", weights[near], scheme.stiffness[near])
        starts = np.arange(len(near) + 1) * (mesh.dim + 1)
        by_element = AffineMap(
            sparse.csr_matrix((rows.ravel(), mesh.elements[near].ravel(), starts), (len(near), len(shares)))
        )
        add_up = AffineMap(sparse.csr_matrix(np.ones(len(near))))
        rest = _linear(slopes - scheme.robin @ shares, constant + shares @ scheme.load)

        def read(k: np.ndarray, u: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):  # in the spare lanes
                return add_up(by_element(u) * k.take(near, axis=1)) + rest(k, u)

        return read
