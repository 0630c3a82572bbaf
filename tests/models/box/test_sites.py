"""Faces, recharge, wells and zones against exact solutions."""

import math

import numpy as np
import pytest
from flows import UNIFORM, K, heads, outputs
from support import problem_of

import miqmc_mpi


@pytest.mark.parametrize(
    ("model", "depth"), [({"dim": 2, "thickness": 20}, []), ({"dim": 3, "cells": [4, 4, 1]}, [7])]
)
def test_a_well_matches_thiem(model, depth):
    """On a diagonal of a square, the images of a central well add less than (r / side)^4."""
    radii, size = np.array([60.0, 100.0, 160.0]), [4000, 4000, 20][: model["dim"]]
    points = [{"at": [2003 + 0.6 * r, 2001 + 0.8 * r, *depth]} for r in radii]
    study = {
        "well": [{"at": [2003, 2001], "rate": 800}],
        "boundary": heads(west=50, east=50, south=50, north=50),
    }
    built = problem_of(
        study
        | {
            "model": model | {"size": size},
            "field": UNIFORM,
            "quantity": [p | {"name": str(p)} for p in points],
        }
    ).sampler.model
    found = built.evaluate((5, 5, 1)[: model["dim"]], np.zeros((1, 1)))[0]
    np.testing.assert_allclose(np.diff(found), 800 / (2 * np.pi * K * 20) * np.diff(np.log(radii)), rtol=3e-3)


def test_the_time_to_a_well_is_that_to_pump_out_the_water_in_between():
    model = {"dim": 2, "size": 4000, "thickness": 20, "porosity": 0.25}
    travel = [{"kind": "breakthrough-time", "start": [2183, 2241]}]
    (time,) = outputs(7, model, travel, well=[{"at": [2003, 2001], "rate": 800}])
    assert time == pytest.approx(np.pi * 300**2 * 20 * 0.25 / 800, rel=5e-3)


def test_recharge_between_two_rivers_gives_a_parabola():
    model = {"dim": 1, "size": 1000, "thickness": 20, "recharge": 1e-3}
    quantities = [{"at": 300}, {"kind": "outflow", "boundary": "West"}, {"kind": "outflow"}]
    found = outputs(7, model, quantities, boundary=heads(west=52, east=50))
    np.testing.assert_allclose(found, [51.4 + 1e-3 * 300 * 700 / (2 * K * 20), 0.3, 0.7], rtol=1e-6)


def test_water_is_conserved_in_a_random_site():
    model = {
        "dim": 3,
        "size": [100, 60, 10],
        "cells": [2, 4, 3],
        "recharge": "1e-5 * x",
        "vertical_anisotropy": 0.1,
    }
    faces = heads(west=12, north=10, bottom=9) + [{"name": "south", "kind": "flux", "value": 0.02}]
    wells = [{"at": [1, 31], "rate": 7, "screen": [0, 4]}, {"at": [70, 20], "rate": -2}]
    quantities = [{"kind": "outflow", "boundary": name} for name in ("west", "north", "bottom")]
    found = outputs(1, model, quantities, {"length": 30, "terms": 20}, boundary=faces, well=wells)
    assert found.sum() == pytest.approx(1e-5 * 50 * 6000 + 0.02 * 1000 - 5, rel=1e-7)


@pytest.mark.parametrize("through", ["flux", "recharge"])
def test_layers_and_anisotropy_in_vertical_flow(through):
    model = {"dim": 3, "size": [30, 20, 8], "vertical_anisotropy": 0.1, "porosity": 0.3}
    model |= {"recharge": 0.01} if through == "recharge" else {}
    faces = heads(bottom=3) + [{"name": "top", "kind": "flux", "value": 0.01}] * (through == "flux")
    quantities = [{"at": [9, 9, 6]}, {"kind": "breakthrough-time", "start": [9, 9, 8]}]
    found = outputs(2, model, quantities, boundary=faces, zone=[{"layer": [2, 4], "mean_log10": -1}])
    np.testing.assert_allclose(found, [3 + 0.01 / 0.1 * (4 / K + 2 / 0.1), 8 * 0.3 / 0.01], rtol=1e-8)


def test_a_zone_has_its_own_mean_and_variance():
    zones = [{"layer": [0, 0.5], "mean": 2, "variance": 4}, {"box": [[0, 0.5], [0, 0.25]], "std_log10": 0.1}]
    field = miqmc_mpi.RandomField([1, 1], 4, zones, kind="circulant", covariance="exponential", mean=-1)
    means, values = field.on_grid(np.zeros(field.inputs), 4), field.on_grid(np.eye(field.inputs), 4)
    np.testing.assert_allclose(means[[0, 3]], [[-1, 2, -1, -1], [2, 2, -1, -1]])
    np.testing.assert_allclose(((values - means) ** 2).sum(axis=0)[0], [(0.1 * math.log(10)) ** 2, 4, 1, 1])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"boundary.0.name": "wset"}, "did you mean 'west'"),
        ({"boundary.0.kind": "flux", "boundary.1.kind": "flux"}, "no face has"),
        ({"quantity.3.boundary": "north"}, "quantity.3.boundary: the flow through 'north' is given"),
        ({"well.at": [800, 650]}, "quantity.2: reads the head at well.0"),
        ({"well.at": [100, 100]}, "quantity.4: reads the head at well.0"),
        ({"well.at": [2000, 0]}, "well.0.at.*outside"),
        ({"zone.layer": [0, 1]}, "either a box"),
        ({"field": {"mean": 1, "mean_log10": 1}}, "not both"),
        ({"model.discretisation": "mixed-fe"}, "finite-volume"),
    ],
)
def test_bad_sites_are_named(settings, message):
    with pytest.raises(miqmc_mpi.InputError, match=message):
        miqmc_mpi.run("well-field", settings=settings)
