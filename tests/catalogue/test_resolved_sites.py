"""With `estimator.upscale`, zones, boreholes and meshes lose the modes that a grid cannot resolve, and no more."""

from pathlib import Path

import numpy as np
import pytest
from meshing import block, fixed, flux, grid, write_gmsh
from support import problem_of

import miqmc_mpi

ROUGH = {"length": 0.15, "smoothness": 0.5, "terms": 150}
SQUARE = {"model": {"dim": 2, "boundary": "flow-cell", "cells": 4}, "quantity": {"kind": "outflow"}}


def zoned(**field):
    return SQUARE | {
        "field": ROUGH | field,
        "zone": [{"box": [[0, 1], [0, 0.5]], "mean": 1, "variance": 0.5}],
    }


def conditioned():
    Path("holes.csv").write_text("x,y,ln_k\n0.2,0.3,1\n0.7,0.6,-1\n")
    return SQUARE | {"field": ROUGH | {"boreholes": "holes.csv", "noise_ln": 0.2}}


def meshed(**field):
    points, numbers = grid(3, 3)
    write_gmsh(points, block(numbers))
    tables = {"boundary": [fixed("left", 1), fixed("right")], "quantity": [flux("right")]}
    return tables | {"model": {"kind": "mesh", "mesh": "mesh.msh"}, "field": ROUGH | field}


def circulant():
    return zoned(kind="circulant", terms=None)


def samples(study, level, count, upscale):
    """Return the difference and the outputs at its corners, as (samples, 3)."""
    sampler = problem_of(study, estimator={"method": "mlmc", "tilt": False, "upscale": upscale}).sampler
    return sampler.at_corners((level,), range(count // 16), range(16))[:, :, 0]


@pytest.mark.parametrize("site", [zoned, conditioned, meshed, circulant])
def test_auto_makes_the_first_differences_less_noisy(site):
    assert miqmc_mpi.Study(**site()).estimator.upscale
    plain, resolved = (samples(site(), 1, 512, upscale)[:, 0].var() for upscale in (False, True))
    assert resolved < 0.7 * plain


@pytest.mark.parametrize("site", [zoned, conditioned])
def test_a_fine_grid_has_the_whole_field(site):
    plain, resolved = (samples(site(), 3, 16, upscale)[:, 1] for upscale in (False, True))
    assert resolved == pytest.approx(plain, rel=1e-9)


def test_averages_on_a_mesh_vanish_at_second_order():
    models = [problem_of(meshed(), estimator={"upscale": on}).sampler.model for on in (False, True)]
    inputs = np.random.default_rng(0).normal(size=(8, ROUGH["terms"]))
    gaps = [np.subtract(*(model.evaluate((level,), inputs) for model in models)) for level in (4, 5)]
    assert np.linalg.norm(gaps[0]) / np.linalg.norm(gaps[1]) == pytest.approx(4, abs=0.6)


def test_layers_on_a_mesh_keep_their_variance():
    plain, resolved = (samples(meshed(length=[1e6, 0.15]), 1, 16, upscale) for upscale in (False, True))
    assert (plain == resolved).all()


def test_two_zones_of_layers_have_their_exact_mean():
    study = zoned(length=[1e9, 0.3], smoothness=1.5, terms=100) | {"estimator": {"tolerance": 0.01}}
    result = miqmc_mpi.run(study)
    assert result.study["estimator"]["upscale"]
    assert result.quantities["outflow"].mean == pytest.approx((np.exp(1.25) + np.exp(0.5)) / 2, abs=0.03)


def test_a_named_method_keeps_all_terms():
    assert not miqmc_mpi.Study(**zoned(), estimator={"method": "mlqmc"}).estimator.upscale
