"""P1 finite elements on one mesh. scikit-fem integrates once, and a sample's system is then linear in k.

Each element has the k of its centroid, which keeps second order.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import spsolve
from skfem.models.poisson import laplace

from ...simd.sparse import AffineMap
from ...solvers.sparse import Method, Pattern, ordering
from .fine_features import FineFunction, integrate
from .problem import Condition, Function, MeshProblem, facets_by_condition
from .simplices import Mesh, among, measures


def basis_on(mesh: Mesh) -> Any:
    points, elements = np.ascontiguousarray(mesh.points.T), np.ascontiguousarray(mesh.elements.T)
    if mesh.dim == 2:
        return skfem.Basis(skfem.MeshTri(points, elements, sort_t=False), skfem.ElementTriP1(), intorder=2)
    return skfem.Basis(skfem.MeshTet(points, elements, sort_t=False), skfem.ElementTetP1(), intorder=2)


def element_coefficients(k: Function, mesh: Mesh, elements: np.ndarray) -> np.ndarray:
    """Return a known k at the centroids, or a mean of it over each element that holds a fine feature.

    The mean is arithmetic * harmonic / geometric. That is about the arithmetic one for a thin channel, the harmonic
    one for a thin barrier, and the geometric one for two equal parts.
    """
    values = k(mesh.centroids[elements].T)
    if not isinstance(k, FineFunction):
        return values
    simplices, unit = mesh.points[mesh.elements[elements]], np.median(values)
    plain, inverse, logarithm = (
        integrate(function, k.roughness, simplices)
        for function in (lambda x: k(x) / unit, lambda x: unit / k(x), lambda x: np.log(k(x) / unit))
    )
    arithmetic, harmonic = plain.moments.sum(axis=1), 1 / inverse.moments.sum(axis=1)
    values = values.copy()
    values[plain.simplices] = unit * arithmetic * harmonic / np.exp(logarithm.moments.sum(axis=1))
    return values


@dataclass(frozen=True)
class BoundaryIntegrals:
    """Integrals over some facets of the basis functions of their nodes."""

    nodes: int  # of the mesh
    facets: np.ndarray
    areas: np.ndarray  # by facet
    loads: np.ndarray  # (facets, dim), the inflow where u is at the datum
    transfer: float

    def within(self, facets: np.ndarray) -> "BoundaryIntegrals":
        """Return the part that lies on these facets."""
        own = among(self.facets, facets)
        return replace(self, facets=self.facets[own], areas=self.areas[own], loads=self.loads[own])

    def by_node(self, values: np.ndarray) -> np.ndarray:
        """Add up values (facets, dim)."""
        return np.bincount(self.facets.ravel(), values.ravel(), self.nodes).astype(float)

    @property
    def weights(self) -> np.ndarray:
        """By node, the integral of its basis function."""
        dim = self.facets.shape[1]
        return self.by_node(self.areas.repeat(dim) / dim)

    def mass(self, factor: float) -> Any:
        """Return the mass matrix, times a factor."""
        facets, dim = self.facets, self.facets.shape[1]
        entries = factor * self.areas[:, None, None] * (_facet_rule(dim) @ _facet_rule(dim)) / dim
        rows, columns = facets.repeat(dim, axis=1).ravel(), np.tile(facets, dim).ravel()
        return sparse.csr_matrix((entries.ravel(), (rows, columns)), (self.nodes, self.nodes))


def _facet_rule(dim: int) -> np.ndarray:
    """Return the barycentric points (point, node) of a rule of degree 2 that has equal weights."""
    return (1 - 1 / math.sqrt(dim + 1)) / dim + np.eye(dim) / math.sqrt(dim + 1)


def _integrate_boundary(
    mesh: Mesh, facets: np.ndarray, condition: Condition, datum: float
) -> BoundaryIntegrals:
    """Integrate on the facets themselves, which spares scikit-fem's table of all facets."""
    dim, corners, value = mesh.dim, mesh.points[facets], condition.value
    areas, loads = measures(corners), np.zeros(facets.shape)
    if not condition.is_dirichlet and len(facets):
        factor, offset = (condition.transfer, datum) if condition.transfer else (1.0, 0.0)
        values = value(np.einsum("qa,fax->xfq", _facet_rule(dim), corners)) - offset
        loads = factor * (values * areas[:, None] / dim) @ _facet_rule(dim)
        if isinstance(value, FineFunction):
            found = integrate(lambda x: value(x) - offset, value.roughness, corners)
            loads[found.simplices] = factor * areas[found.simplices, None] * found.moments
    return BoundaryIntegrals(len(mesh.points), facets, areas, loads, condition.transfer)


def _fixed_values(mesh: Mesh, boundary: BoundaryIntegrals, value: Function, datum: float) -> np.ndarray:
    """Return u - datum at a boundary's nodes, in their order. What lies between them is added by L2 projection."""
    nodes, local = np.unique(boundary.facets, return_inverse=True)
    values = value(mesh.points[nodes].T) - datum
    if isinstance(value, FineFunction):
        found = integrate(lambda x: value(x) - datum, value.roughness, mesh.points[boundary.facets])
        own, rule, missed = found.simplices, _facet_rule(mesh.dim), np.zeros(boundary.facets.shape)
        seen = values[local.reshape(missed.shape)[own]] @ rule @ rule / mesh.dim
        missed[own] = boundary.areas[own, None] * (found.moments - seen)
        values = values + spsolve(boundary.mass(1.0)[nodes][:, nodes], boundary.by_node(missed)[nodes])
    return values


def _source_load(problem: MeshProblem, mesh: Mesh, basis: Any) -> np.ndarray:
    places, source = np.asarray(basis.global_coordinates()), np.zeros(basis.dx.shape)
    fine = np.zeros(len(mesh.points))
    for region in problem.regions:
        own = region.elements(mesh)
        source[own] = region.source(places[:, own])
        if isinstance(region.source, FineFunction):
            found = integrate(region.source, region.source.roughness, mesh.points[mesh.elements[own]])
            source[rough := own[found.simplices]] = 0
            np.add.at(fine, mesh.elements[rough], abs(mesh.signed_volumes[rough, None]) * found.moments)
    return skfem.LinearForm(lambda v, w: w.source * v).assemble(basis, source=source) + fine


class LinearElements:
    """The equations are (sum of k[e] * stiffness[e] + robin) (u - datum) = load, at the nodes that are not fixed."""

    def __init__(self, problem: MeshProblem, mesh: Mesh) -> None:
        self.mesh, self.conditions, self.datum = mesh, problem.conditions, problem.datum
        basis, nodes = basis_on(mesh), len(mesh.points)
        self.stiffness = laplace.elemental(basis).tolocal()  # (elements, dim + 1, dim + 1)
        self.boundaries = {
            name: _integrate_boundary(mesh, facets, self.conditions[name], self.datum)
            for name, facets in facets_by_condition(self.conditions, mesh).items()
        }
        parts = self.boundaries.values()
        self.load = _source_load(problem, mesh, basis) + sum(part.by_node(part.loads) for part in parts)
        self.robin = sum((part.mass(part.transfer) for part in parts), sparse.csr_matrix((nodes, nodes)))
        self.robin.eliminate_zeros()
        self.fixed, self.is_free = np.zeros(nodes), np.ones(nodes, bool)
        for name, part in self.boundaries.items():
            if self.conditions[name].is_dirichlet and len(held := np.unique(part.facets)):
                self.fixed[held] = _fixed_values(mesh, part, self.conditions[name].value, self.datum)
                self.is_free[held] = False

    def system(self, method: Method) -> tuple[Pattern, AffineMap, AffineMap]:
        """Return the pattern, the map from k to systems, and the one from solutions to u - datum at all nodes."""
        elements, nodes = self.mesh.elements, len(self.mesh.points)
        count, corners = elements.shape
        rows, columns = elements.repeat(corners, axis=1).ravel(), np.tile(elements, corners).ravel()
        owners, values = np.arange(count).repeat(corners**2), self.stiffness.ravel()
        graph, free = sparse.csr_matrix((np.ones(len(rows)), (rows, columns))), np.flatnonzero(self.is_free)
        free = free[ordering(graph[free][:, free], direct=method == "factor")]
        pattern, numbers = Pattern.of(graph[free][:, free], self.mesh.dim, method), np.full(nodes, -1)
        numbers[free] = np.arange(len(free))

        def placed(rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
            """An entry in the column of a fixed node moves to the right side."""
            kept = np.flatnonzero((numbers[rows] >= 0) & (numbers[columns] <= numbers[rows]))
            row, column = numbers[rows[kept]], numbers[columns[kept]]
            places = np.where(column < 0, len(free) + row, pattern.places(row, np.maximum(column, 0)))
            return kept, places, values[kept] * np.where(column < 0, -self.fixed[columns[kept]], 1)

        kept, places, weights = placed(rows, columns, values)
        matrix = sparse.csr_matrix((weights, (places, owners[kept])), (pattern.length, count))
        matrix.eliminate_zeros()
        robin = self.robin.tocoo()
        constants = np.zeros(pattern.length)
        np.add.at(constants, *placed(robin.row, robin.col, robin.data)[1:])
        constants[len(free) : 2 * len(free)] += self.load[free]
        spread = sparse.csr_matrix((np.ones(len(free)), (free, np.arange(len(free)))), (nodes, len(free)))
        return pattern, AffineMap(matrix, constants), AffineMap(spread, self.fixed)
