"""Importance weights must change the noise, and nothing else."""

import math

import numpy as np
import pytest
from scipy import stats
from support import keys, problem_of

import miqmc_mpi
from miqmc_mpi.analyses.tilt import Tilt

ONE_NUMBER = {"covariance": "gaussian", "length": 1e6, "terms": 1, "variance": 4}  # k, and so the outflow


def tilt_of(study, **tables):
    analyses = problem_of(study, **tables).sampler.analyses
    (tilt,) = (analysis for analysis in analyses if isinstance(analysis, Tilt))
    return tilt.vector


def test_the_tilt_of_a_lognormal_is_its_deviation():
    assert abs(tilt_of("smooth-3d-flow", field=ONE_NUMBER)) == pytest.approx([2])


@pytest.mark.parametrize("estimator", [{}, {"method": "mlmc"}, {"index_set": "unbiased"}])
def test_heavy_tails_cost_nothing(estimator):
    settings = keys(model={"dim": 1}, field=ONE_NUMBER, estimator=estimator | {"tolerance": 1e-5})
    result = miqmc_mpi.run("smooth-3d-flow", settings=settings)
    assert result.quantities["outflow"].mean == pytest.approx(math.exp(2), abs=1e-5)
    assert max(each.samples for each in result.indices) < 10_000


def test_the_distribution_is_that_of_the_output_and_not_of_the_tilted_samples():
    law, scores = stats.lognorm(0.5), []
    for seed in range(40):
        settings = keys(model={"dim": 1}, field=ONE_NUMBER | {"variance": 0.25}, estimator={"seed": seed})
        result = miqmc_mpi.run("smooth-3d-flow", settings=settings)
        found = result.distributions["outflow"]
        assert result.quantities["outflow"].std == pytest.approx(law.std(), rel=0.03)
        pairs = [(found.quantile(p), law.ppf(p)) for p in (0.05, 0.5, 0.95)]
        pairs += [((found.variance, found.variance_rmse), law.var())]
        assert all(error < 0.05 * truth for (_, error), truth in pairs)
        scores.append([(value - truth) / error for (value, error), truth in pairs])
    assert (np.sqrt(np.mean(np.square(scores), axis=0)) < 1.25).all()


def test_it_saves_samples_on_a_smooth_field():
    tilted, plain = (
        miqmc_mpi.run("smooth-3d", settings=keys(estimator={"tolerance": 3e-5, "tilt": tilt}))
        for tilt in (True, False)
    )
    assert 10 * tilted.indices[0].samples < plain.indices[0].samples


@pytest.mark.parametrize(
    "other",
    [
        {"kind": "pressure", "at": [0, 0.5, 0.5]},  # a constant
        {"kind": "probability", "of": "outflow", "above": 1},
        {"kind": "field", "cells": 2},
    ],
)
def test_there_is_none_where_another_quantity_would_suffer(other):
    study = {"model": {"boundary": "flow-cell"}, "quantity": [{"kind": "outflow"}, other]}
    assert tilt_of(study) is None


def test_uniform_inputs_are_left_alone():
    assert tilt_of("affine-square") is None
