"""Runs on upscaled grids: their limit, their error bar, and when `auto` takes them."""

import math

import numpy as np
import pytest
from references import AQUIFER_TABLES, MEANS
from support import keys, problem_of

import miqmc_mpi
from miqmc_mpi.catalogue.reading import read_study

ROUGH = {
    "model": {"dim": 3, "boundary": "flow-cell"},
    "field": {"covariance": "exponential", "length": 0.2},
    "quantity": {"kind": "outflow"},
}


def outflow(study, **tables):
    tables["estimator"] |= {"method": "mlqmc", "upscale": True}
    return miqmc_mpi.run(study, settings=keys(**tables)).quantities["outflow"]


@pytest.mark.parametrize("separable", [True, False])
def test_32_cells_come_closer_to_the_papers_limit_than_its_own_65(separable):
    grids = AQUIFER_TABLES[2, "outflow", separable]
    found = outflow(
        "aquifer-2", field={"separable": separable}, estimator={"max_level": 2, "tolerance": 3e-4}
    )
    limit = MEANS["aquifer-2" if separable else "aquifer-2 Euclidean"]
    assert abs(found.mean - limit) < abs(grids[65][0] - limit)


def test_the_bias_covers_what_the_first_differences_hide():
    """The difference of this grid nearly vanishes, although finer ones lower the mean by 0.3 %."""
    found = outflow("rough-3d-flow", estimator={"max_level": 2, "tolerance": 1e-3})
    error = abs(found.mean - MEANS["rough-3d-flow"])
    assert 3 * found.standard_error < error < 1.5 * found.rmse


@pytest.mark.parametrize("upscale", [True, False])
def test_the_median_outflow_of_an_isotropic_square_is_the_median_of_k(upscale):
    """By duality, the outflow and its inverse have the same law. So its logarithm has the mean 0."""
    field = {"separable": False, "length": 0.1, "variance": 2}
    model = problem_of("aquifer-2", field=field, estimator={"upscale": upscale}).sampler.model
    inputs = np.random.default_rng(0).standard_normal((400, model.inputs((2, 2))))
    logs = np.log(model.evaluate((2, 2), np.vstack([inputs, -inputs]))[:, 0])
    assert abs(logs.mean()) < 0.01 if upscale else logs.mean() < -0.05


@pytest.mark.parametrize(
    ("tables", "upscale"),
    [
        ({}, True),
        ({"field": {"terms": 500}}, True),
        ({"field": {"separable": False}}, True),
        ({"field": {"mean": {"distribution": "uniform", "low": 0, "high": 1}}}, True),
        ({"field": {"kind": "circulant", "length": [1, 1, 0.01]}}, True),
        ({"field": {"length": [1, 1, 0.01]}}, False),
        ({"field": {"kind": "circulant", "length": [1e6, 1e6, 0.2]}}, False),
        ({"field": {"covariance": "matern", "smoothness": 1.5}}, False),
        ({"field": {"covariance": "spherical"}}, False),
        ({"field": {"terms": 20}}, False),
        ({"field": {"terms": "adaptive"}}, False),
        ({"field": {"rotation": 30}}, False),
        ({"model": {"dim": 2, "discretisation": "finite-difference"}}, False),
        ({"estimator": {"method": "mlqmc"}}, False),
        ({"estimator": {"index_set": "unbiased"}}, False),
    ],
)
def test_auto_upscales_rough_fields(tables, upscale):
    estimator = read_study(ROUGH, keys(**tables)).estimator
    assert estimator.upscale == upscale
    assert not (upscale and estimator.multi_index)


@pytest.mark.parametrize(
    "field",
    [
        {"kind": "circulant", "rotation": 30, "length": [0.3, 0.1]},
        {"kind": "circulant", "length": {"distribution": "uniform", "low": 0.1, "high": 0.2}},
        {"variance": {"distribution": "uniform", "low": 0.5, "high": 2}},
        {"covariance": "spherical"},
        {"terms": "adaptive"},
        {"variance": 0},
    ],
)
def test_other_fields_keep_their_plain_grids(field):
    outputs = []
    for upscale in (True, False):
        estimator = {"method": "mlqmc", "upscale": upscale}
        model = problem_of(ROUGH, model={"dim": 2}, field=field, estimator=estimator).sampler.model
        index = (1,) * model.directions
        outputs.append(model.evaluate(index, np.sin(np.arange(model.inputs(index)))[None]).item())
    assert outputs[0] == outputs[1] and math.isfinite(outputs[0])


def test_zones_are_upscaled_only_if_they_share_the_variance():
    same, other = ({"zone": {"layer": [0.2, 0.5], "mean": 2} | own} for own in ({}, {"variance": 0.5}))
    assert read_study(ROUGH | same).estimator.upscale and not read_study(ROUGH | other).estimator.upscale


def mean_to_second_order(tables, level, upscale):
    """For a small variance, the mean is the value at 0 plus half the sum of the second differences in the inputs."""
    model = problem_of(tables, estimator={"method": "mlqmc", "upscale": upscale}).sampler.model
    steps = np.eye(model.inputs(index := (level,) * model.directions))
    values = model.evaluate(index, np.vstack([0 * steps[0], steps, -steps]))[:, 0]
    return values[0] + (values[1:] - values[0]).sum() / 2


@pytest.mark.parametrize("layer", [(0.25, 0.5), (0.3, 0.62)], ids=["on grid lines", "fitted"])
def test_layers_in_zones_conduct_with_their_arithmetic_mean(layer):
    """Without the factors, the means over these cells would lose a third of the variance's effect."""
    variance = 0.01
    tables = {
        "model": {"dim": 2, "boundary": "flow-cell"},
        "field": {"covariance": "exponential", "length": [1e9, 0.1], "variance": variance},
        "zone": {"layer": layer, "mean": 1},
        "quantity": {"kind": "outflow"},
    }
    at_the_median = 1 + (math.e - 1) * (layer[1] - layer[0])
    gain = math.log(mean_to_second_order(tables, 1, upscale=True) / at_the_median)
    assert gain == pytest.approx(variance / 2, rel=0.03)


def test_boreholes_keep_the_differences_of_upscaled_grids_small(tmp_path):
    (holes := tmp_path / "holes.csv").write_text("x,y,ln_k\n0.3,0.4,0\n0.8,0.7,0\n1.1,0.2,0\n")
    tables = ROUGH | {"model": {"dim": 2, "boundary": "flow-cell"}}
    tables["field"] = {"kind": "circulant", "covariance": "exponential", "separable": False, "variance": 0.01}
    tables["field"] |= {"length": [0.2, 0.05], "boreholes": str(holes), "noise_ln": 0.01}
    upscaled, plain = (
        np.ptp([mean_to_second_order(tables, n, flag) for n in (1, 2)]) for flag in (True, False)
    )
    assert upscaled < plain / 10


def test_cells_that_shrink_towards_a_well_stay_plain():
    tables = ROUGH | {
        "well": {"at": [0.6, 0.45], "rate": 1},
        "quantity": {"kind": "head", "at": [0.61, 0.46]},
    }
    tables["model"] = {"dim": 2, "boundary": "flow-cell"}
    assert mean_to_second_order(tables, 0, upscale=True) == mean_to_second_order(tables, 0, upscale=False)
