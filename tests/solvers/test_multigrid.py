import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import problem_of
from systems import exact, random_systems, solved

from miqmc_mpi.simd.arrays import LANES
from miqmc_mpi.solvers.multigrid.hierarchy import Cycle
from miqmc_mpi.solvers.multigrid.solver import MultigridSolver
from miqmc_mpi.solvers.protocol import Slab

CYCLES = {
    "one chain": Cycle(),
    "semicoarsened": Cycle(weakest=0.25),
    "all grids, W(2, 2)": Cycle(2, 2, weakest=0.0),
    "without CG": Cycle(2, 2, False, 0.25),
}


@pytest.mark.parametrize("name", CYCLES)
@given(grid=st.tuples(*[st.integers(1, 7)] * 3), seed=st.integers(0, 99))
def test_it_matches_lapack(name, grid, seed):
    grid = tuple(sorted(grid, reverse=True))
    systems, matrices = random_systems(grid, seed, spread=0.5)
    expected = exact(systems, matrices)
    found = solved(MultigridSolver(Slab.of(grid), 1e-11, CYCLES[name]), systems)
    np.testing.assert_allclose(found, expected, atol=1e-7 * abs(expected).max())


@pytest.mark.parametrize("name", CYCLES)
def test_a_solution_does_not_depend_on_the_samples_beside_it(name):
    grid = (10, 8, 7)
    systems, harder = random_systems(grid)[0], random_systems(grid, seed=1, spread=1.5)[0]
    harder[..., 5] = systems[..., 0]
    solver = MultigridSolver(Slab.of(grid), 1e-9, CYCLES[name])
    assert solved(solver, systems)[:, 0].tolist() == solved(solver, harder)[:, 5].tolist()


def layered(ratio, angle, **solver):
    field = {"anisotropy": ratio, "rotation": angle}
    return problem_of("layered", field=field, solver=solver).sampler.model


def some_inputs(model, index):
    return np.random.default_rng(0).normal(size=(LANES, model.inputs(index)))


@pytest.mark.parametrize(("ratio", "angle"), list(itertools.product((1 / 16, 1), (0, 30))))
def test_the_convergence_factor_is_bounded_on_all_grids(ratio, angle):
    model = layered(ratio, angle, kind="msg", cg=False, cycle="w", sweeps=2)
    for index in [(2, 2), (5, 5), (6, 1), (0, 6)]:
        model.evaluate(index, some_inputs(model, index))
        assert 1e-8 ** (1 / list(model._solvers._recent.values())[-1].iterations) < 0.25
    assert model.retries == 0


@pytest.mark.parametrize("index", [(4, 4), (1, 5)])
def test_it_agrees_with_petsc_on_a_whole_box(index):
    ours, theirs = (layered(1 / 16, 0, kind=kind, tolerance=1e-11) for kind in ("msg", "petsc"))
    box = ((0, 0), index, some_inputs(ours, index), None)
    np.testing.assert_allclose(ours.evaluate_box(*box), theirs.evaluate_box(*box), rtol=1e-8)
    assert (ours.resolution(index).solver, theirs.resolution(index).solver) == ("msg", "petsc")
    theirs.destroy()
