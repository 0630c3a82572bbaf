"""Whole runs against known means."""

import math

import numpy as np
import pytest
from references import CUBE_CENTRE, MEANS, SPECTRAL_CENTRE, SPECTRAL_OUTFLOW
from support import estimates, keys, seeds

import miqmc_mpi

SPECTRAL = {"smooth-3d": (SPECTRAL_CENTRE, {}), "smooth-3d-flow": (SPECTRAL_OUTFLOW, {"field.terms": 11})}


def only(result):
    assert result.converged
    (estimate,) = result.quantities.values()
    assert estimate.rmse == pytest.approx(math.hypot(estimate.standard_error, estimate.bias))
    assert estimate.rmse <= estimate.tolerance
    return estimate


def run(study, **tables):
    return miqmc_mpi.run(study, settings=keys(**tables))


@pytest.mark.parametrize("study", SPECTRAL)
@pytest.mark.parametrize("solver", ["batched", "petsc"])
@pytest.mark.parametrize("method", ["mlmc", "mlqmc", "mimc", "miqmc"])
def test_reference_means(method, solver, study):
    mean, settings = SPECTRAL[study]
    relative = {"batched": 2e-3, "petsc": 1.5e-2}[solver] / (4 if method.endswith("qmc") else 1)
    settings = settings | keys(
        estimator={"method": method, "relative_tolerance": relative}, solver={"kind": solver}
    )
    result = miqmc_mpi.run(study, settings=settings)
    assert abs(only(result).mean - mean) <= 3 * only(result).rmse
    assert {row.solver for row in result.indices} == {solver}


@pytest.mark.parametrize(
    "estimator",
    [
        {"index_set": "full-tensor"},
        {"index_set": "total-degree"},
        {"index_set": "total-degree", "weights": [1, 2, 2]},
    ],
)
def test_other_index_sets(estimator):
    estimate = only(run("smooth-3d", estimator=estimator))
    assert abs(estimate.mean - SPECTRAL_CENTRE) <= 3 * estimate.rmse


@pytest.mark.parametrize("method", ["mc", "qmc"])
def test_single_grid_methods_estimate_their_grid_and_say_so(method):
    result = run("smooth-3d", model={"cells": 8}, estimator={"method": method, "tolerance": 5e-4})
    levels = run("smooth-3d", estimator={"method": "mlqmc", "tolerance": 5e-5}).indices
    assert [row.grid for row in result.indices] == [(8, 8, 8)]
    assert abs(only(result).mean - sum(row.mean["centre"] for row in levels[:2])) <= 3 * only(result).rmse
    assert only(result).bias == 0 and "bias" in result.warnings[0]


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("separable", [True, False])
def test_the_mean_centre_pressure_of_a_flow_cell_is_a_half(dim, separable):
    field = {"covariance": "exponential", "length": 0.5, "terms": 30, "separable": separable}
    study = {
        "model": {"dim": dim, "boundary": "flow-cell"},
        "field": field,
        "quantity": [{"kind": "pressure"}],
    }
    estimate = only(run(study, estimator={"tolerance": 5e-4}))
    assert abs(estimate.mean - 0.5) <= 3 * estimate.rmse


def test_mean_and_spread_where_k_is_one_lognormal_number():
    field = {"covariance": "gaussian", "length": 1e6, "terms": 1, "mean": 0.3, "variance": 0.25}
    estimate = only(run("smooth-3d-flow", field=field, estimator={"tolerance": 2e-5, "tilt": False}))
    mean = math.exp(0.3 + 0.25 / 2)
    assert abs(estimate.mean - mean) <= 3 * estimate.rmse
    assert estimate.std == pytest.approx(mean * math.sqrt(math.expm1(0.25)), rel=2e-3)


@pytest.mark.parametrize("method", ["miqmc", "mlmc"])
def test_variance_zero_gives_the_deterministic_answer(method):
    estimate = only(run("smooth-3d", field={"variance": 0}, estimator={"method": method, "tolerance": 5e-5}))
    assert abs(estimate.mean - CUBE_CENTRE) <= 5e-5
    assert estimate.standard_error == estimate.std == 0


def test_each_of_several_quantities_meets_a_relative_tolerance():
    quantities = [
        {"at": [0.1, 0.3, 0.9]},
        {"kind": "outflow"},
        {"kind": "mean-pressure"},
        {"name": "wall", "at": [1, 0, 0]},
    ]
    result = miqmc_mpi.run(
        "smooth-3d", settings={"quantity": quantities, "estimator.relative_tolerance": 3e-3}
    )
    assert result.converged
    assert all(each.rmse <= 3e-3 * abs(each.mean) for each in result.quantities.values())
    assert result.quantities["wall"].mean == 0


def test_the_units_do_not_matter():
    plain = only(run("smooth-3d-flow", estimator={"relative_tolerance": 1e-3}))
    scaled = only(
        run(
            "smooth-3d-flow",
            model={"size": 100},
            field={"length": 100, "mean": -30},
            estimator={"relative_tolerance": 1e-3},
        )
    )
    assert scaled.mean == pytest.approx(plain.mean * 100 * math.exp(-30), rel=1e-7, abs=0)


def test_runs_repeat_and_leave_global_random_state_alone():
    np.random.seed(0)
    first = run("smooth-3d", estimator={"method": "mimc", "tolerance": 1e-3})
    assert np.random.random() == np.random.RandomState(0).random()
    assert estimates(run("smooth-3d", estimator={"method": "mimc", "tolerance": 1e-3})) == estimates(first)
    assert (
        only(run("smooth-3d", estimator={"method": "mimc", "tolerance": 1e-3, "seed": 2})).mean
        != only(first).mean
    )


def test_the_finest_grid_stops_the_run_short_with_an_honest_error():
    result = run("smooth-3d", estimator={"method": "miqmc", "tolerance": 1e-6, "max_level": 2})
    estimate = result.quantities["centre"]
    assert (result.converged, result.stop_reason) == (False, "finest-grid")
    assert 0.3 * estimate.rmse < abs(estimate.mean - SPECTRAL_CENTRE) < 3 * estimate.rmse


@pytest.mark.parametrize("method", ["miqmc", "mlqmc"])
def test_no_bias_is_judged_on_grids_that_see_white_noise(method):
    """Those settle near 0.88. In 2-D the outflow of a fine-grained medium is the geometric mean of k."""
    field = {"covariance": "exponential", "length": 0.02, "terms": 3000}
    estimator = {"method": method, "tolerance": 0.02}
    estimate = only(run("smooth-3d-flow", model={"dim": 2}, field=field, estimator=estimator))
    assert abs(estimate.mean - 1) <= 3 * estimate.rmse


def test_the_error_bar_is_honest_on_a_skewed_output():
    field = {"covariance": "gaussian", "length": 1e6, "terms": 1, "variance": 3}
    estimator = {"tolerance": 0.1, "tilt": False}
    means = [
        only(run("smooth-3d-flow", model={"dim": 1}, field=field, estimator=estimator | {"seed": seed})).mean
        for seed in range(100)
    ]
    assert 0.03 < np.sqrt(np.mean((np.array(means) - math.exp(1.5)) ** 2)) <= 0.11


def test_a_relative_tolerance_on_a_mean_of_zero_is_pointed_out():
    study = {
        "model": {"dim": 1, "boundary": "flow-cell", "source": -4 / math.exp(0.5)},
        "quantity": [{"kind": "pressure"}],
    }
    result = run(
        study, field={"length": 1e6, "terms": 1}, estimator={"relative_tolerance": 1e-3, "max_seconds": 1}
    )
    assert result.stop_reason == "max-seconds" and "may be 0" in result.warnings[-1]


@pytest.mark.parametrize(
    ("study", "tolerance", "quick"),
    [
        ("smooth-3d", 5e-4, 30),
        ("smooth-3d-flow", 1e-3, 30),
        ("medium-3d", 2e-4, 15),
        ("medium-3d-flow", 3e-3, 15),
        ("rough-3d", 1e-3, 6),
        ("rough-3d-flow", 6e-3, 6),
    ],
)
def test_the_error_bar_is_honest_over_seeds(study, tolerance, quick):
    """The quick version of scripts/accuracy/calibrate.py. The references are from far tighter runs.

    On the rough fields the error is mostly bias, which a few seeds show as well as many.
    """
    errors = [
        only(run(study, estimator={"tolerance": tolerance, "seed": seed})).mean - MEANS[study]
        for seed in seeds(quick, 30)
    ]
    assert 0.3 * tolerance < np.sqrt(np.mean(np.square(errors))) <= 1.1 * tolerance
