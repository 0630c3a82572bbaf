"""The public field, and conditioning on boreholes."""

import math
from pathlib import Path

import numpy as np
import pytest

from miqmc_mpi import InputError, RandomField

SIZE, LENGTH, MEAN, VARIANCE = (200, 100), (90, 50), -9.0, 1.5
HOLES = np.array([[31, 22], [44, 27], [150, 81], [199, 3], [90, 55]])
LOG10_K, NOISE = np.array([-3.5, -3.3, -4.6, -4.0, -3.9]), np.array([0.1, 0.2, 0, 0.05, 0.3])
KEYS = {"length": LENGTH, "mean": MEAN, "variance": VARIANCE, "smoothness": 1.5, "separable": False}


def covariance(one, other):
    r = math.sqrt(3) * np.linalg.norm((one[:, None] - other) / LENGTH, axis=-1)
    return VARIANCE * (1 + r) * np.exp(-r)


@pytest.mark.parametrize(
    ("kind", "error"), [({"terms": 400}, 4e-3), ({"kind": "circulant", "cells": (48, 24)}, 0.012)]
)
def test_a_conditioned_field_has_the_kriging_mean_and_covariance(kind, error):
    rows = np.column_stack([HOLES, LOG10_K, NOISE])
    np.savetxt("holes.csv", rows, delimiter=",", header="x,y,log10_k,noise_log10", comments="")
    field = RandomField(SIZE, boreholes="holes.csv", **KEYS, **kind)
    points = (np.indices((48, 24)).reshape(2, -1).T[::7] + 0.5) * 200 / 48
    mean = field.at(np.zeros(field.inputs), points)
    chunks = (np.eye(min(512, field.inputs - k), field.inputs, k) for k in range(0, field.inputs, 512))
    modes = np.concatenate([field.at(chunk, points) - mean for chunk in chunks])

    cross = covariance(HOLES, points)
    weights = np.linalg.solve(covariance(HOLES, HOLES) + np.diag((NOISE * math.log(10)) ** 2), cross)
    np.testing.assert_allclose(mean, MEAN + (LOG10_K * math.log(10) - MEAN) @ weights, atol=error)
    np.testing.assert_allclose(
        modes.T @ modes, covariance(points, points) - cross.T @ weights, atol=error * VARIANCE
    )


def test_grids_and_points_agree():
    field = RandomField(SIZE, terms=30, **KEYS)
    inputs = np.random.default_rng(0).normal(size=(11, field.inputs))
    np.testing.assert_allclose(field.on_grid(inputs, (4, 5))[:, 1, 3], field.at(inputs, [[75, 70]])[:, 0])
    assert field.on_grid(inputs[2], 3).tolist() == field.on_grid(inputs, 3)[2].tolist()


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: RandomField(1, kind="circulant"), "needs cells"),
        (lambda: RandomField(1, lenght=2), "did you mean 'length'"),
        (lambda: RandomField(1, terms=3).on_grid([[0, 0]], 4), r"\(samples, 3\)"),
        (lambda: RandomField(1, terms=1).at([0], [1.5]), "lie in the box"),
    ],
)
def test_bad_calls_are_named(action, message):
    with pytest.raises(InputError, match=message):
        action()


def test_mixed_up_logarithms_are_pointed_out(caplog):
    Path("holes.csv").write_text("x,ln_k\n0.2,-3.9\n0.7,-4.1\n")
    RandomField(1, mean_log10=-4, variance=1, boreholes="holes.csv", noise_ln=0.1)
    assert "mixed up" in caplog.text


ORIGIN = np.array([603040.9, 2513592.2])
ZONE = {"box": [[ORIGIN[0] + 30, ORIGIN[0] + 100], [ORIGIN[1], ORIGIN[1] + 42]], "mean": 2, "variance": 3}
UNIFORM = {"distribution": "uniform", "low": 40, "high": 50}
HOLES_ON_THE_MAP = {"boreholes": "holes.csv", "noise_ln": 0.2}
KINDS = [
    {"length": 20, "smoothness": 0.5, "terms": 200},
    {"length": 80},
    {"length": 80, "separable": False},
    {"length": 80, "zones": [ZONE]},
    {"length": 80, "variance": 0, "zones": [ZONE]},
    {"length": 80, "mean": UNIFORM, "variance": UNIFORM},
    {"length": 80, "zones": [ZONE], **HOLES_ON_THE_MAP},
    {"kind": "circulant", "cells": (8, 6), "length": 30},
    {"kind": "circulant", "cells": (8, 6), "length": 30, "zones": [ZONE], **HOLES_ON_THE_MAP},
    {"kind": "circulant", "cells": (8, 6), "length": UNIFORM, "smoothness": 0.5},
    {"kind": "affine", "psi": "sin(j * x / 50) / j^2"},
    {"kind": "lognormal", "psi": "sin(j * y / 50) / j"},
]


@pytest.mark.parametrize("keys", KINDS)
def test_every_kind_has_the_same_values_on_grids_as_at_their_centres(keys):
    rows = np.column_stack([HOLES + ORIGIN, LOG10_K / 10])
    np.savetxt("holes.csv", rows, delimiter=",", header="x,y,log10_k", comments="")
    field = RandomField(SIZE, origin=ORIGIN, **keys)
    inputs = np.random.default_rng(0).random((3, field.inputs))
    for cells in ((1, 1), (2, 3), (8, 6)):
        centres = ORIGIN + (np.indices(cells).reshape(2, -1).T + 0.5) * SIZE / cells
        np.testing.assert_allclose(
            field.on_grid(inputs, cells).reshape(3, -1), field.at(inputs, centres), atol=1e-8
        )


def test_a_coarse_grid_has_the_variance_of_each_centre():
    field = RandomField(SIZE, origin=ORIGIN, zones=[ZONE], length=20, smoothness=1.5, terms=600)
    mean = field.on_grid(np.zeros(600), 2)
    variance = np.sum((field.on_grid(np.eye(600), 2) - mean) ** 2, axis=0)
    assert mean.tolist() == [[2, 0], [0, 0]]
    np.testing.assert_allclose(variance, [[3, 1], [1, 1]], rtol=0.02)


def test_a_series_sees_the_coordinates_of_the_map():
    field = RandomField(10, origin=100, kind="lognormal", a0="x", psi="x / j^2")
    assert field.at(np.eye(100)[1], [104]) == pytest.approx(math.log(104) + 26)


@pytest.mark.parametrize(
    ("keys", "inputs"),
    [({}, 16), ({"variance": 0}, 16), ({"length": 0.05}, 1024), ({"length": 0.05, "separable": False}, 256)],
)
def test_without_terms_the_inputs_are_fixed(keys, inputs):
    assert RandomField([1, 1], **keys).inputs == inputs
