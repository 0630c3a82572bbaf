import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from miqmc_mpi.simd.arrays import LANES
from miqmc_mpi.solvers.cache import SolverCache
from miqmc_mpi.solvers.choice import SolverSettings
from miqmc_mpi.solvers.sparse import Pattern, ordering


def random_systems(size, seed, method):
    """Entries of both signs, as obtuse elements give."""
    random = np.random.default_rng(seed)
    lower = np.tril(random.random((size, size)) < 3 / size, -1)
    graph = sparse.csr_matrix(lower + lower.T + np.eye(size))
    order = ordering(graph, method == "factor")
    pattern = Pattern.of(graph := graph[order][:, order], 2, method)
    matrices = np.tril(graph.toarray(), -1) * random.normal(size=(LANES, size, size))
    matrices += matrices.swapaxes(1, 2)
    matrices += np.eye(size) * (0.1 - np.linalg.eigvalsh(matrices)[:, :1, None])
    systems, (rows, columns) = (
        random.normal(size=(1, pattern.length, LANES)),
        np.nonzero(np.tril(graph.toarray())),
    )
    systems[0, pattern.places(rows, columns)] = matrices[:, rows, columns].T
    return pattern, systems, np.linalg.solve(matrices, systems[0, size : 2 * size].T[..., None])[..., 0].T


def solved(bank, pattern, systems):
    solutions = np.empty((1, pattern.unknowns, LANES))
    bank.solve(pattern, systems, LANES, solutions, None)
    return solutions[0]


@pytest.mark.parametrize("method", ["factor", "iterative", "petsc"])
@given(size=st.integers(1, 40), seed=st.integers(0, 1000))
def test_each_solver_agrees_with_lapack_whatever_the_other_lanes_hold(method, size, seed):
    pattern, systems, expected = random_systems(size, seed, method)
    bank = SolverCache(SolverSettings(tolerance=1e-12))
    solutions = solved(bank, pattern, systems)
    np.testing.assert_allclose(solutions, expected, atol=1e-8 * abs(expected).max())
    assert (solved(bank, pattern, systems[..., :1].repeat(LANES, axis=-1))[:, 5] == solutions[:, 0]).all()
    bank.destroy()


@pytest.mark.parametrize("kind", ["auto", "batched"])
def test_a_solve_that_does_not_converge_is_repeated(kind):
    pattern, systems, expected = random_systems(40, 0, "iterative")
    bank = SolverCache(SolverSettings(kind))
    bank._first_choice(pattern, None).most_iterations = 1
    np.testing.assert_allclose(solved(bank, pattern, systems), expected, atol=1e-5)
    assert bank.retries == LANES
