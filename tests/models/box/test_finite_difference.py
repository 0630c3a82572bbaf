import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import problem_of

from miqmc_mpi.estimator.indices import box_below

NODAL = {"dim": 2, "discretisation": "finite-difference"}


def test_second_order_on_a_manufactured_solution():
    """k = exp(x + y) and p = sin(pi x) sin(pi y)."""
    source = (
        "exp(x + y) * pi * (2 * pi * sin(pi*x) * sin(pi*y) - cos(pi*x) * sin(pi*y) - sin(pi*x) * cos(pi*y))"
    )
    study = {
        "model": NODAL | {"source": source},
        "field": {"kind": "lognormal", "a0": "exp(x + y)", "psi": 0, "terms": 1},
        "quantity": [
            {"at": [0.25, 0.5]},
            {"kind": "mean-pressure", "box": [[0.2, 0.7]] * 2},
            {"kind": "outflow"},
        ],
    }
    mean = (np.cos(0.2 * np.pi) - np.cos(0.7 * np.pi)) / (0.5 * np.pi)
    truth = [0.5**0.5, mean**2, np.pi**2 * np.e * (1 + np.e) / (1 + np.pi**2)]
    model = problem_of(study, solver={"tolerance": 1e-12}).sampler.model
    errors = [model.evaluate((level,) * 2, np.zeros((1, 1)))[0] - truth for level in (3, 4, 5)]
    np.testing.assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 2, atol=0.15)


@given(cells=st.tuples(*[st.integers(2, 9)] * 2), x=st.floats(0, 2))
def test_a_uniform_flow_cell_is_exact_on_every_grid(cells, x):
    study = {
        "model": NODAL | {"boundary": "flow-cell", "cells": cells, "size": [2, 3]},
        "field": {"variance": 0, "mean": -20, "terms": 1},
        "quantity": [{"kind": "outflow"}, {"at": [x, 1.1]}],
    }
    outflow, pressure = problem_of(study).sampler.model.evaluate((0, 0), np.zeros((1, 1)))[0]
    assert (outflow * np.exp(20), pressure) == pytest.approx((1.5, 1 - x / 2), abs=1e-7)


@pytest.mark.parametrize("kind", ["auto", "msg"])
def test_a_box_holds_the_solutions_of_its_grids(kind):
    model = problem_of("layered", solver={"kind": kind, "tolerance": 1e-11}).sampler.model
    inputs = np.random.default_rng(0).normal(size=(11, model.inputs((3, 2))))
    singly = [model.evaluate(index, inputs, None, (3, 2)) for index in box_below((3, 2))]
    np.testing.assert_allclose(
        model.evaluate_box((0, 0), (3, 2), inputs, None), np.stack(singly, 1), rtol=1e-8
    )
