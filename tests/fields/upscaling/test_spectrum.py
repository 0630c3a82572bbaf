"""The second-order conductance of a field, against closed forms and against the schemes' own solutions."""

import math

import numpy as np
import pytest
from field_laws import values_on
from scipy import integrate
from support import problem_of

from miqmc_mpi.fields.circulant.field import Circulant
from miqmc_mpi.fields.covariance import Matern
from miqmc_mpi.fields.karhunen_loeve.separable import SeparableKL
from miqmc_mpi.fields.stationary import Correlation
from miqmc_mpi.fields.upscaling.stationary import StationarySpectrum


def spectrum_of(lengths, smoothness=0.5, separable=False):
    return StationarySpectrum([1.0] * len(lengths), Correlation(lengths, Matern(smoothness), separable), 1.0)


@pytest.mark.parametrize("smoothness", [0.2, 0.5, 2.5])
@pytest.mark.parametrize(
    ("lengths", "ratios"), [((1, 1), (1, 1)), ((4, 1), (1, 1)), ((9, 4, 1), (1, 1, 0.1))]
)
def test_a_large_box_has_the_conductance_of_gelhar_and_axness(lengths, ratios, smoothness):
    """Their P_i are the depolarisation factors of the correlation's ellipsoid, in coordinates that make k isotropic."""
    squares = np.square(lengths) / ratios

    def depolarisation(own):
        return integrate.quad(lambda s: 0.5 / (s + own) / np.sqrt(1 + s / squares).prod(), 0, np.inf)[0]

    found = spectrum_of(tuple(1e-5 * np.array(lengths)), smoothness).limit(ratios)
    np.testing.assert_allclose(found, [0.5 - depolarisation(own) for own in squares], atol=1e-4)


@pytest.mark.parametrize("length", [0.01, 0.3, 5.0])
def test_layers_have_their_arithmetic_and_their_harmonic_mean(length):
    of_the_mean = (
        2 * length * (1 + length * math.expm1(-1 / length))
    )  # the variance of ln k's mean over the box
    found = spectrum_of((length, 1e12)).limit((1.0, 1.0))
    np.testing.assert_allclose(found, [of_the_mean - 0.5, 0.5], atol=3e-7)


def test_the_factors_of_a_rough_field_fall_like_the_variance_within_a_cell():
    spectrum = spectrum_of((0.5, 0.2), separable=True)
    coarse, fine = (np.log(spectrum.factors([n, n], [1, 0.3])) for n in (2**12, 2**14))
    np.testing.assert_allclose(coarse / fine, 4, rtol=0.02)


@pytest.mark.parametrize(
    "spectrum",
    [
        spectrum_of((0.5, 0.2), 2.5, separable=True),
        SeparableKL([1, 1], [0.3, 0.1], Matern(0.5), 1.0, 60).upscaled().spectrum,
    ],
)
def test_the_factors_of_a_smooth_field_fall_at_second_order_and_become_exactly_1(spectrum):
    coarse, fine, finest = (np.log(spectrum.factors([n, n], [1, 0.3])) for n in (64, 256, 2**14))
    np.testing.assert_allclose(coarse / fine, 16, rtol=0.05)
    assert not finest.any()


@pytest.mark.parametrize(
    ("model", "field"),
    [
        ({"dim": 2, "size": [2, 1], "cells": [3, 4]}, {"kind": "circulant", "separable": False}),
        ({"dim": 2, "cells": [4, 3], "discretisation": "mixed-fe"}, {"length": [0.5, 0.1]}),
        ({"dim": 3, "cells": 2, "vertical_anisotropy": 0.2}, {"kind": "circulant", "separable": False}),
        ({"dim": 3, "cells": [3, 2, 2], "vertical_anisotropy": 3}, {"terms": 150}),
    ],
)
def test_all_grids_have_the_same_mean_outflow_to_second_order(model, field):
    """With a small variance, the mean is the value at 0 plus half the sum of the second differences in the inputs."""
    variance = 1e-4
    tables = {
        "model": {"boundary": "flow-cell"} | model,
        "field": {"covariance": "exponential", "length": 0.25, "variance": variance} | field,
        "quantity": {"kind": "outflow"},
        "solver": {"tolerance": 1e-13},
    }

    def spread(upscale):
        built, means = problem_of(tables, estimator={"method": "miqmc", "upscale": upscale}).sampler.model, []
        for index in [(0, 0, 0), (1, 0, 0), (0, 2, 0), (1, 1, 1)]:
            index = index[: model["dim"]]
            steps = np.eye(built.inputs(index))
            values = built.evaluate(index, np.vstack([0 * steps[0], steps, -steps]))[:, 0]
            means.append(values[0] + (values[1:] - values[0]).sum() / 2)
        return np.ptp(means) / np.mean(means) / variance

    assert spread(upscale=False) > 0.01 and spread(upscale=True) < 2e-5


@pytest.mark.parametrize("terms", [None, 40])
def test_the_steps_are_those_of_the_grids_own_cells(terms):
    correlation = Correlation((0.3, 0.1), Matern(0.5))
    plain = (
        SeparableKL([1, 1], [0.3, 0.1], Matern(0.5), 1.0, terms)
        if terms
        else Circulant([1, 1], correlation, 1)
    )
    field, spectrum = plain.upscaled()
    modes = values_on(field, (12, 16), np.eye(field.inputs((12, 16)))).reshape(-1, 12, 16)
    exact = [np.square(np.diff(modes, axis=axis)).sum(axis=0).mean() for axis in (1, 2)]
    np.testing.assert_allclose(
        spectrum.steps((12, 16)), exact, rtol=0.1 if terms else 1e-9
    )  # 12 cells have 11 steps
