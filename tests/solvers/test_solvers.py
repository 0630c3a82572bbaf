import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from systems import exact, random_systems, solved

from miqmc_mpi.simd.arrays import LANES
from miqmc_mpi.solvers import petsc
from miqmc_mpi.solvers.batched import BandedSolver, IterativeSolver
from miqmc_mpi.solvers.cache import ConvergenceError, SolverCache
from miqmc_mpi.solvers.choice import SolverSettings, choose
from miqmc_mpi.solvers.protocol import DIAGONAL, RIGHT_SIDE, Slab

SOLVERS = {
    "banded": BandedSolver,
    "iterative": lambda slab: IterativeSolver(slab, 1e-11),
    "default multigrid": lambda slab: petsc.PetscSolver(slab, petsc.multigrid_options(1e-11)),
    "gamg": lambda slab: petsc.PetscSolver(slab, petsc.multigrid_options(1e-11) | {"pc_type": "gamg"}),
    "factorisation": lambda slab: petsc.PetscSolver(slab, petsc.sturdy_options(1e-11, True)),
    "patient": lambda slab: petsc.PetscSolver(slab, petsc.sturdy_options(1e-11, False)),
}


@pytest.mark.parametrize("name", SOLVERS)
@given(grid=st.tuples(*[st.integers(1, 6)] * 3), seed=st.integers(0, 99))
def test_every_solver_matches_lapack(name, grid, seed):
    systems, matrices = random_systems(grid, seed)
    expected = exact(systems, matrices)
    np.testing.assert_allclose(
        solved(SOLVERS[name](Slab.of(grid)), systems), expected, atol=1e-8 * abs(expected).max()
    )


@pytest.mark.parametrize("name", SOLVERS)
def test_a_solution_does_not_depend_on_the_samples_beside_or_before_it(name):
    grid = (10, 8, 7)
    systems, harder = random_systems(grid)[0], random_systems(grid, seed=1, spread=2)[0]
    harder[..., 5] = systems[..., 0]
    solver = SOLVERS[name](Slab.of(grid))
    assert solved(solver, systems, [0])[:, 0].tolist() == solved(solver, harder)[:, 5].tolist()


@pytest.mark.parametrize("name", SOLVERS)
def test_no_right_side_gives_zero(name):
    systems, _ = random_systems((4, 4, 4))
    systems[0, RIGHT_SIDE] = 0
    assert not solved(SOLVERS[name](Slab.of((4, 4, 4))), systems).any()


@pytest.mark.parametrize("kind", ["auto", "batched", "petsc"])
def test_a_solve_that_does_not_converge_goes_to_a_sturdier_solver(kind):
    slab, (systems, matrices) = Slab.of((6, 6, 6)), random_systems((6, 6, 6))
    systems[0, RIGHT_SIDE, :, 3] = 0  # this one converges at once
    bank = SolverCache(SolverSettings(kind, 1e-10, {"ksp_max_it": "1"}))
    bank._first_choice(slab, None).most_iterations = 1
    solutions = np.empty_like(systems[:, 0])
    bank.solve(slab, systems, LANES, solutions, None)
    bank.destroy()
    assert bank.retries == LANES - 1
    np.testing.assert_allclose(solutions[0], exact(systems, matrices), atol=1e-6)


@pytest.mark.parametrize("kind", ["auto", "petsc"])
def test_a_system_that_nothing_solves_is_an_error(kind):
    systems, _ = random_systems((6, 6, 6))
    systems[0, DIAGONAL, 7, 2] = np.nan
    with pytest.raises(ConvergenceError, match="overflows"):
        SolverCache(SolverSettings(kind)).solve(
            Slab.of((6, 6, 6)), systems, LANES, np.empty_like(systems[:, 0]), None
        )


def test_auto_goes_by_shape_and_memory():
    grids = [(512, 4, 1), (32, 32, 32), (256, 256, 1), (128, 128, 128)]
    assert [choose(SolverSettings(), grid) for grid in grids] == ["banded", "iterative", "multigrid", "petsc"]
    assert choose(SolverSettings(memory=1e7), (32, 32, 32)) == "petsc"
    assert choose(SolverSettings(has_petsc=False), (128, 128, 128)) == "multigrid"


def test_the_users_options_reach_petsc(capfd):
    systems, _ = random_systems((4, 4, 4))
    bank = SolverCache(
        SolverSettings("petsc", petsc_options={"ksp_type": "minres", "pc_type": "sor", "ksp_view": None})
    )
    bank.solve(Slab.of((4, 4, 4)), systems, 1, np.empty_like(systems[:, 0]), None)
    bank.destroy()
    printed = capfd.readouterr().out
    assert "type: minres" in printed and "type: sor" in printed
