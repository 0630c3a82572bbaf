"""Fields whose parameters have distributions."""

import math

import numpy as np
import pytest
from scipy import stats
from support import keys, problem_of

import miqmc_mpi
from miqmc_mpi.fields.protocol import Cells
from miqmc_mpi.simd.arrays import LANES, blocks_for, from_lanes


def uniform(low, high):
    return {"distribution": "uniform", "low": low, "high": high}


def values(field, cells, inputs):
    out = np.empty((blocks_for(len(inputs)), math.prod(n + cells.nodes for n in cells.counts), LANES))
    field.on_cells(cells)(inputs, 0, out)
    return from_lanes(out, len(inputs))


@pytest.mark.parametrize("normals", [(0.0, 0.0), (1.3, -0.7), (-3.0, 2.5)])
@pytest.mark.parametrize(("counts", "nodes"), [((8, 4), True), ((8, 4), False), ((4, 4), False)])
def test_each_sample_has_the_covariance_of_its_own_shape(normals, counts, nodes):
    model = {"discretisation": "finite-difference" if nodes else "finite-volume"}
    field = problem_of("layered", model=model).fields["field"].first
    inputs = np.eye(field.inputs((8, 4)))[2:]
    inputs[:, :2] = normals
    modes = values(field, Cells(counts, (8, 4), (0, 1), slice(None), nodes), inputs)

    ratio, angle = stats.norm.cdf(normals) * (0.1875, 60) + (0.0625, -30)
    cosine, sine = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    points = np.indices(np.add(counts, nodes)).reshape(2, -1).T / counts
    lags = (points[:, None] - points) @ [[cosine, -sine], [sine, cosine]] / (ratio, 1) * 32**0.5
    np.testing.assert_allclose(modes.T @ modes, np.exp(-np.linalg.norm(lags, axis=-1)), atol=1e-9)


@pytest.mark.parametrize(
    ("field", "truth"),
    [
        ({"mean": {"distribution": "normal", "mean": 1, "std": 0.5}}, math.exp(1 + 0.125 + 0.25)),
        ({"variance": uniform(0, 1)}, 2 * math.expm1(0.5)),
        ({"variance": stats.gamma(3, scale=0.2), "mean": uniform(0, 1)}, 0.9**-3 * math.expm1(1)),
    ],
)
def test_means_where_k_is_one_lognormal_number(field, truth):
    field = {"covariance": "gaussian", "length": 1e6, "terms": 1, "variance": 0.5} | field
    settings = keys(model={"dim": 1}, field=field, estimator={"tolerance": 1e-3})
    estimate = miqmc_mpi.run("smooth-3d-flow", settings=settings, out="r.h5").quantities["outflow"]
    assert abs(estimate.mean - truth) < 3e-3
    assert miqmc_mpi.run("smooth-3d-flow", settings=settings, out="r.h5").quantities["outflow"] == estimate


def test_an_uncertain_length_keeps_the_harmonic_mean_of_a_line():
    """Whatever the length, 1 / outflow has the mean exp(variance / 2)."""
    field = {"kind": "circulant", "covariance": "exponential", "length": uniform(0.05, 0.5)}
    study = {"model": {"dim": 1, "boundary": "flow-cell"}, "field": field, "quantity": [{"kind": "outflow"}]}
    model = problem_of(study).sampler.model
    inverse = 1 / model.evaluate((3,), np.random.default_rng(0).normal(size=(40_000, model.inputs((3,)))))
    assert abs(inverse.mean() - math.exp(0.5)) < 3 * stats.sem(inverse.ravel())


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (
            {"length": uniform(0.1, 1)},
            'field.length: a distribution does not work .* field.kind = "circulant"',
        ),
        (
            {"variance": {"distribution": "normal", "mean": 1}},
            "field.variance: its distribution reaches -inf",
        ),
        ({"mean": {"distribution": "unifrom"}}, "did you mean 'uniform'"),
        ({"mean": uniform(2, 1)}, "low < high"),
        ({"mean": {"distribution": "gamma", "shape": 2}}, "takes the keys a, loc, scale"),
        ({"smoothness": uniform(1, 2)}, "cannot have a distribution"),
        ({"kind": "circulant", "length": stats.lognorm(1)}, "positive, finite"),
    ],
)
def test_bad_distributions_are_named(field, message):
    with pytest.raises(miqmc_mpi.InputError, match=message):
        miqmc_mpi.run("smooth-3d", settings=keys(field=field))
