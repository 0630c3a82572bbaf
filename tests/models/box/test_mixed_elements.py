import numpy as np
import pytest
from flows import Solved, lognormal
from hypothesis import given
from hypothesis import strategies as st
from references import SQUARE_CENTRE

SIZE = (1.5, 0.8)


def saddle_point(k, boundary, source, ratios=(1, 1)):
    """Return the cells' mean pressures and the outflow, from the full indefinite system with a basis by edges."""
    h, triangles, edges = np.divide(SIZE, k.shape), [], {}
    for i, j in np.ndindex(k.shape):
        triangles += [((i, j), (i + 1, j), (i + 1, j + 1)), ((i, j), (i + 1, j + 1), (i, j + 1))]
    sides = [[(nodes[n - 2], nodes[n - 1]) for n in range(3)] for nodes in triangles]  # opposite each node
    numbers = [[edges.setdefault(frozenset(side), len(edges)) for side in each] for each in sides]
    matrix, right_side, area = (
        np.zeros((len(edges) + len(triangles),) * 2),
        np.zeros(len(edges) + len(triangles)),
        h.prod() / 2,
    )
    outlet, sealed = np.zeros_like(right_side), []
    for t, nodes in enumerate(triangles):
        points, own = np.multiply(nodes, h), numbers[t]
        signs = np.array([1 if a < b else -1 for a, b in sides[t]])
        midpoints = (points.sum(axis=0) - points) / 2  # exact for quadratics
        basis = signs[:, None, None] * (midpoints - points[:, None]) / (2 * area)
        matrix[np.ix_(own, own)] += (
            np.einsum("aqx,bqx->ab", basis, basis / ratios) * area / 3 / k.flat[t // 2]
        )
        matrix[own, len(edges) + t] = matrix[len(edges) + t, own] = -signs
        right_side[len(edges) + t] = -source * area
        for (a, b), edge, sign in zip(sides[t], own, signs, strict=True):
            right_side[edge] -= sign * (boundary == "flow-cell" and a[0] == b[0] == 0)
            outlet[edge] += sign * (a[0] == b[0] == k.shape[0])
            sealed += [edge] * (boundary == "flow-cell" and a[1] == b[1] in (0, k.shape[1]))
    matrix[sealed] = np.eye(len(matrix))[sealed]
    solution = np.linalg.solve(matrix, right_side)
    return solution[len(edges) :].reshape(*k.shape, 2).mean(axis=-1), outlet @ solution


@pytest.mark.parametrize("kind", ["batched", "petsc"])
@pytest.mark.parametrize(("boundary", "source"), [("flow-cell", 0.0), ("flow-cell", 1.7), ("dirichlet", 1.7)])
@pytest.mark.parametrize("cells", [(1, 2), (5, 3), (3, 8), (12, 11)])
def test_the_reduction_solves_the_saddle_point_system(cells, boundary, source, kind):
    k = lognormal(cells)
    pressures, outflow = saddle_point(k, boundary, source)
    solved = Solved("mixed-fe", k, SIZE, boundary, source, kind)
    np.testing.assert_allclose(solved.pressures, pressures, rtol=1e-8)
    assert solved.outflow == pytest.approx(outflow, rel=1e-9)


@pytest.mark.parametrize("boundary", ["flow-cell", "dirichlet"])
def test_each_axis_may_have_its_own_ratio_of_k(boundary):
    k, ratios = lognormal((5, 3)), (1.6, 0.3)
    pressures, outflow = saddle_point(k, boundary, 1.7, ratios)
    solved = Solved("mixed-fe", k, SIZE, boundary, 1.7, ratios=ratios)
    np.testing.assert_allclose(solved.pressures, pressures, rtol=1e-8)
    assert solved.outflow == pytest.approx(outflow, rel=1e-9)


@given(cells=st.tuples(st.integers(1, 14), st.integers(2, 14)), seed=st.integers(0, 1000))
def test_without_a_source_the_fluxes_are_those_of_finite_volumes(cells, seed):
    """On right triangles with one k per cell, the two schemes minimise the same energy."""
    mixed, volumes = (
        Solved(each, lognormal(cells, seed), SIZE, "flow-cell") for each in ("mixed-fe", "finite-volume")
    )
    for one, other in zip(mixed.velocities, volumes.velocities, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-9)


@pytest.mark.parametrize("kind", ["batched", "petsc"])
@pytest.mark.parametrize("boundary", ["flow-cell", "dirichlet"])
@pytest.mark.parametrize(
    ("scheme", "cells", "slack"),
    [("mixed-fe", (33, 20), 1e-13), ("finite-volume", (33, 20), 1e-6), ("finite-volume", (9, 12, 7), 1e-6)],
)
def test_mass_is_conserved_in_every_cell(scheme, cells, slack, boundary, kind):
    """At the default solver tolerance. A curl conserves it whatever the solver did."""
    size = (*SIZE, 1.0)[: len(cells)]
    solved, h = Solved(scheme, lognormal(cells), size, boundary, 2.0, kind, 1e-8), np.divide(size, cells)
    divergence = sum(np.diff(each, axis=axis) / h[axis] for axis, each in enumerate(solved.velocities))
    assert abs(divergence - 2).max() * h.prod() < slack * solved.outflow


def test_second_order_on_the_uniform_square():
    middles = [
        Solved("mixed-fe", np.ones((m, m)), (1, 1), "dirichlet", 1.0).pressures[m // 2, m // 2]
        for m in (15, 45, 135)
    ]
    errors = np.array(middles) - SQUARE_CENTRE
    np.testing.assert_allclose(errors[:-1] / errors[1:], 9, rtol=0.03)
