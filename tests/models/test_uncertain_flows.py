"""Distributions for the recharge, the porosity, the wells' rates and the boundary values, on boxes and on meshes."""

import copy
import itertools
import math

import numpy as np
import pytest
from flows import UNIFORM, K, heads
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from support import MESHES, problem_of

import miqmc_mpi
from miqmc_mpi.catalogue.point_sets import term_sizes
from miqmc_mpi.simd.arrays import LANES
from miqmc_mpi.solvers.protocol import RIGHT_SIDE
from miqmc_mpi.study.distributions.laws import Law

TERMS = 5
FIELD = {"length": 0.4, "variance": 1, "terms": TERMS}
FACES = ("west", "east", "south", "north", "bottom", "top")


def normal(mean, std):
    return {"distribution": "normal", "mean": mean, "std": std}


def uniform(low, high):
    return {"distribution": "uniform", "low": low, "high": high}


def with_numbers(study, normals):
    """Return the study in which each distribution is the number that it has at the next of some normal scores."""
    study, scores = copy.deepcopy(study), iter(normals)
    places = [(study["model"], "recharge"), (study["model"], "porosity")]
    places += [(well, "rate") for well in study.get("well", ())] + [
        (side, "value") for side in study["boundary"]
    ]
    for table, key in places:
        if isinstance(table.get(key), dict):
            table[key] = float(Law(table[key]).of_normal(np.array([next(scores)]))[0])
    return study


def assert_samples_are_those_of_known_numbers(study, level=0, rtol=1e-7):
    problem = problem_of(study)
    model, count = problem.sampler.model, len(problem.model_kind.laws)
    index = (level,) * model.directions
    inputs = np.random.default_rng(1).normal(size=(LANES + 2, model.inputs(index)))
    found = model.evaluate(index, inputs)
    for sample in (1, LANES + 1):
        known = problem_of(with_numbers(study, inputs[sample, :count])).sampler.model
        right = known.evaluate(index, inputs[[sample], count:])[0]
        np.testing.assert_allclose(found[sample], right, rtol=rtol, atol=rtol / 10)
    assert model.evaluate(index, inputs[[1]]).tolist() == found[[1]].tolist()


def busy_box(dim, sides, **solver):
    """Return a study with every uncertain number and every quantity. `sides` has the kind and value of each face."""
    boundary = [
        {"name": name, "kind": kind, "value": value} | ({"transfer": 3} if kind == "robin" else {})
        for name, (kind, value) in zip(FACES[: 2 * dim], sides, strict=False)
    ]
    places = [[0.02, 0.03, 0.97][:dim], [0.99, 0.9, 0.01][:dim]]
    quantities = [{"kind": "head", "at": at} for at in places]
    quantities += [{"kind": "velocity", "at": at, "component": "magnitude"} for at in places]
    quantities += [{"kind": "outflow", "boundary": name} for name in ("west", "outline")]
    quantities += [
        {"kind": "outflow", "boundary": side["name"]} for side in boundary if side["kind"] != "flux"
    ]
    quantities += [{"kind": "mean-head"}, {"kind": "field", "cells": 2}]
    quantities += [{"kind": "breakthrough-time", "start": [0.4, 0.3, 0.9][:dim]}]
    quantities += [{"kind": "capture-zone", "boundary": "outline", "within": 0.1, "cells": 3}]
    rates = {(0.04, 0.45): normal(0, 0.3), (0.3, 0.8): 0.2, (0.63, 0.37): uniform(0.1, 1)}
    return {
        "model": {
            "dim": dim,
            "cells": [4, 5, 3][:dim],
            "recharge": uniform(0, 2),
            "porosity": uniform(0.1, 0.4),
        }
        | {"source": 0.5, "vertical_anisotropy": 0.5}
        | ({"thickness": 2} if dim < 3 else {}),
        "field": FIELD,
        "boundary": boundary,
        "well": [{"at": at[:dim], "rate": rate} for at, rate in rates.items()],
        "quantity": [quantity | {"name": f"q{number}"} for number, quantity in enumerate(quantities)],
        "solver": {"tolerance": 1e-12} | solver,
    }


def conditions(*kinds):
    values = st.sampled_from([0.0, 0.7, "0.5 + x * x", normal(0, 0.5), uniform(0.2, 1)])
    return st.tuples(st.sampled_from(kinds), values)


@settings(max_examples=15)
@given(
    dim=st.integers(1, 3),
    first=conditions("head", "robin"),
    others=st.tuples(*[conditions("head", "robin", "flux")] * 5),
)
def test_a_sample_on_a_box_is_that_of_its_numbers(dim, first, others):
    assert_samples_are_those_of_known_numbers(busy_box(dim, [first, *others]))


SIDES = [("head", normal(1, 0.3)), ("robin", uniform(0, 1)), ("flux", normal(0, 1))] * 2


@pytest.mark.parametrize("kind", ["batched", "petsc"])
def test_every_solver_gets_the_numbers(kind):
    assert_samples_are_those_of_known_numbers(busy_box(3, SIDES, kind=kind), level=1)


@pytest.mark.parametrize("kind", ["head", "robin"])
def test_an_uncertain_level_costs_the_flows_no_digits(kind):
    side = {"name": "outline", "kind": kind, "value": normal(1e3, 1e3)} | (
        {"transfer": 5} if kind == "robin" else {}
    )
    outflow = {"kind": "outflow", "boundary": "outline"}
    for model in ({"dim": 3, "cells": 16}, {"kind": "mesh", "mesh": str(MESHES / "unit-cube.msh")}):
        study = {"model": model | {"source": 1e-3}, "field": FIELD, "boundary": [side], "quantity": outflow}
        built = problem_of(study, solver={"kind": "petsc"}).sampler.model
        found = built.evaluate((0,) * built.directions, np.full((1, 1 + TERMS), 1.0))
        assert found[0, 0] == pytest.approx(1e-3, rel=1e-5)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_slabs_of_a_team_add_up_to_the_whole_grid(dim):
    problem = problem_of(busy_box(dim, SIDES))
    model, random = problem.sampler.model, np.random.default_rng(0)
    drawn = {law: random.random((1, LANES)) for law in problem.model_kind.laws.values()}
    axes = model._refined((1,) * dim)
    fields, pressures = random.normal(size=(2, 1, math.prod(axis.cells for axis in axes), LANES))

    def parts(rank, ranks):
        grid, right_sides = model._scheme.on_grid(axes, rank, ranks), []
        held = slice(grid.slab.held.start * grid.slab.band, grid.slab.held.stop * grid.slab.band)

        def solve(slab, systems, solutions):
            right_sides.extend(systems[0, RIGHT_SIDE, slab.owned_cells].copy())
            solutions[...] = pressures[:, held]

        flow = grid.solve(fields[:, held].copy(), LANES, solve, drawn)
        readers = [quantity.reader(grid) for quantity in model._quantities.values() if quantity.in_slabs]
        for read, out in zip(readers, outputs := np.empty((len(readers), 1, LANES)), strict=True):
            read(flow, out)
        return right_sides, outputs

    right_sides, outputs = zip(*(parts(rank, 3) for rank in range(3)), strict=True)
    np.testing.assert_allclose(list(itertools.chain(*right_sides)), parts(0, 1)[0], atol=1e-12)
    np.testing.assert_allclose(sum(outputs), parts(0, 1)[1], atol=1e-10)


def test_mixed_elements_draw_the_porosity():
    model = {"dim": 2, "discretisation": "mixed-fe", "boundary": "flow-cell", "porosity": uniform(0.1, 0.4)}
    study = {"model": model, "field": FIELD, "boundary": [], "quantity": {"kind": "breakthrough-time"}}
    assert_samples_are_those_of_known_numbers(study)


@pytest.mark.parametrize(
    "mesh", ["example:unit-square.msh", str(MESHES / "unit-cube.msh")], ids=["2-D", "3-D"]
)
@pytest.mark.parametrize(
    "kinds", ["head head flux", "head robin flux", "robin flux flux", "robin robin head"]
)
def test_a_sample_on_a_mesh_is_that_of_its_numbers(mesh, kinds):
    names, at = ("left", "right", "outline"), [0.8, 0.7, 0.6][: 2 + ("cube" in mesh)]
    boundary = [
        {"name": name, "kind": kind, "value": normal(mean, 0.5)}
        | ({"transfer": 3} if kind == "robin" else {})
        for name, kind, mean in zip(names, kinds.split(), (20, 19, 0), strict=True)
    ]
    quantities = [{"kind": "outflow", "boundary": name} for name in names]
    quantities += [{"kind": "head", "at": at}, {"kind": "velocity", "at": at}, {"kind": "mean-head"}]
    study = {
        "model": {"kind": "mesh", "mesh": mesh, "recharge": normal(0, 1), "source": 1}
        | ({} if "cube" in mesh else {"thickness": 2}),
        "field": FIELD,
        "boundary": boundary,
        "well": [{"at": [0.3, 0.2], "rate": 1}, {"at": [0.23, 0.61], "rate": uniform(-1, 1)}],
        "quantity": [quantity | {"name": f"q{number}"} for number, quantity in enumerate(quantities)],
        "solver": {"tolerance": 1e-12},
    }
    assert_samples_are_those_of_known_numbers(study)


@pytest.mark.parametrize("method", ["auto", "mlmc"])
@pytest.mark.parametrize("on_mesh", [False, True])
def test_a_run_has_the_law_of_a_sum_of_independent_numbers(on_mesh, method):
    """The flow to the right is k (left - right) + recharge / 2 - 0.3 rate, on every grid."""
    left, right = ("left", "right") if on_mesh else ("west", "east")
    model = {"kind": "mesh", "mesh": "example:unit-square.msh"} if on_mesh else {"dim": 2}
    study = {
        "model": model | {"recharge": normal(4, 2)},
        "field": UNIFORM,
        "boundary": heads(**{left: normal(21, 0.2), right: normal(20, 0.2)}),
        "well": [{"at": [0.3, 0.4], "rate": normal(10, 3)}],
        "quantity": [
            {"name": "flow", "kind": "outflow", "boundary": right, "tolerance": 0.05},
            {"name": "high", "kind": "probability", "of": "flow", "above": 6, "tolerance": 0.01},
        ],
        "estimator": {"method": method},
    }
    mean, deviation = K + 2 - 3, math.hypot(0.2 * K, 0.2 * K, 1, 0.9)
    flow, high = miqmc_mpi.run(study).quantities.values()
    assert abs(flow.mean - mean) < 3.5 * flow.rmse
    assert abs(high.mean - special.ndtr((mean - 6) / deviation)) < 3.5 * high.rmse
    assert flow.std == pytest.approx(deviation, rel=0.1)


@pytest.mark.parametrize(
    ("rate", "right"), [(uniform(-0.1, 0.1), 0.5 - 0.025 / 0.637 / 0.2), (stats.bernoulli(0.3), 0.3)]
)
def test_a_well_that_may_be_idle_or_inject_catches_as_often_as_it_turns_the_flow(rate, right):
    study = {
        "model": {"dim": 1, "size": 1000},
        "field": UNIFORM,
        "boundary": heads(west=25, east=20),
        "well": [{"name": "w", "at": 637, "rate": rate}],
        "quantity": {"name": "caught", "kind": "capture", "well": "w", "start": 100, "tolerance": 0.005},
    }
    found = miqmc_mpi.run(study).quantities["caught"]
    assert abs(found.mean - right) < 3 * found.rmse < 0.015


def test_the_numbers_come_before_the_terms_of_a_uniform_field():
    field = {"kind": "affine", "terms": 3, "psi": "0.2 * j^-2 * sin(j * pi * x)"}
    problem = problem_of(
        {"model": {"dim": 1, "recharge": normal(1, 1)}, "field": field, "quantity": {"kind": "head"}}
    )
    assert problem.sampler.model.uniform_inputs((0,)).tolist() == [1, 2, 3]
    assert problem.model_kind.fixed_inputs == 4
    assert term_sizes(list(problem.fields.values()), None, 1)[1].tolist() == [False, True, True, True]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"model": {"dim": 2, "discretisation": "finite-difference", "porosity": uniform(0.1, 1)}},
            "uncertain flows",
        ),
        ({"model": {"dim": 2, "discretisation": "mixed-fe", "recharge": uniform(0, 1)}}, "model.recharge"),
        (
            {"model": {"recharge": uniform(0, 1)}, "field": FIELD, "estimator": {"method": "misc"}},
            "a fixed value",
        ),
    ],
)
def test_what_cannot_have_a_distribution_is_refused(tables, message):
    with pytest.raises(miqmc_mpi.InputError, match=message):
        problem_of(tables | {"quantity": {"kind": "head"}})
