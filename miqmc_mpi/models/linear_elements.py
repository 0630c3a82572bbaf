"""P1 finite elements on one mesh. scikit-fem integrates once, and a sample's system is then linear in k.

Each element has the k of its centroid, which keeps second order.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import skfem
from scipy import sparse
from skfem.models.poisson import laplace

from ..simd.sparse import AffineMap
from ..solvers.sparse import Method, Pattern, ordering
from .mesh import Mesh
from .mesh_problem import Condition, MeshProblem


def basis_on(mesh: Mesh) -> Any:
    points, elements = np.ascontiguousarray(mesh.points.T), np.ascontiguousarray(mesh.elements.T)
    if mesh.dim == 2:
        return skfem.Basis(skfem.MeshTri(points, elements, sort_t=False), skfem.ElementTriP1(), intorder=2)
    return skfem.Basis(skfem.MeshTet(points, elements, sort_t=False), skfem.ElementTetP1(), intorder=2)


@dataclass(frozen=True)
class BoundaryIntegrals:
    weights: np.ndarray  # by node, the integral of its basis function
    load: np.ndarray  # by node
    matrix: Any  # the Robin term


def _integrate_boundary(mesh: Mesh, facets: np.ndarray, condition: Condition) -> BoundaryIntegrals:
    """By a rule of degree 2 on the facets themselves, which spares scikit-fem's table of all facets."""
    dim, nodes, corners = mesh.dim, len(mesh.points), mesh.points[facets]
    spans = corners[:, 1:] - corners[:, :1]
    areas = np.sqrt(np.linalg.det(spans @ spans.swapaxes(1, 2))) / math.factorial(dim - 1)
    shares = (1 - 1 / math.sqrt(dim + 1)) / dim + np.eye(dim) / math.sqrt(dim + 1)  # (quadrature point, node)
    values = (
        condition.value(np.einsum("qa,fax->xfq", shares, corners)) if condition.kind != "dirichlet" else 0.0
    )
    loads = (
        (condition.transfer if condition.kind == "robin" else 1.0)
        * (values * areas[:, None] / dim * np.ones(dim))
        @ shares
    )
    mass = condition.transfer * areas[:, None, None] * (shares @ shares) / dim
    rows, columns = facets.repeat(dim, axis=1).ravel(), np.tile(facets, dim).ravel()
    return BoundaryIntegrals(
        np.bincount(facets.ravel(), areas.repeat(dim) / dim, nodes),
        np.bincount(facets.ravel(), loads.ravel(), nodes),
        sparse.csr_matrix((mass.ravel(), (rows, columns)), (nodes, nodes)),
    )


class LinearElements:
    """The equations are (sum of k[e] * stiffness[e] + robin) u = load, at the nodes that are not fixed."""

    def __init__(self, problem: MeshProblem, mesh: Mesh) -> None:
        self.mesh, self.conditions, nodes = mesh, problem.conditions, len(mesh.points)
        basis = basis_on(mesh)
        self.stiffness = laplace.elemental(basis).tolocal()  # (elements, dim + 1, dim + 1)
        places, source = np.asarray(basis.global_coordinates()), np.zeros(basis.dx.shape)
        for region in problem.regions:
            source[region.elements(mesh)] = region.source(places[:, region.elements(mesh)])
        self.load = skfem.LinearForm(lambda v, w: w.source * v).assemble(basis, source=source)

        self.boundaries = {
            n: _integrate_boundary(mesh, mesh.boundaries[n], c) for n, c in self.conditions.items()
        }
        self.load = self.load + sum(each.load for each in self.boundaries.values())
        self.robin = sum(
            (each.matrix for each in self.boundaries.values()), sparse.csr_matrix((nodes, nodes))
        )
        self.robin.eliminate_zeros()
        self.fixed, self.is_free = np.zeros(nodes), np.ones(nodes, bool)
        for name, condition in self.conditions.items():
            if condition.kind == "dirichlet":
                own = np.unique(mesh.boundaries[name])
                self.fixed[own], self.is_free[own] = condition.value(mesh.points[own].T), False

    def system(self, method: Method) -> tuple[Pattern, AffineMap, AffineMap]:
        """Return the pattern, the map from k to systems, and the one from solutions to the values at all nodes."""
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
