"""Particles and heads near wells, against exact flows."""

import exact_wells
import numpy as np
import pytest
from flows import K, heads, outputs
from hypothesis import given, settings
from hypothesis import strategies as st
from support import problem_of

import miqmc_mpi

PATHS = {
    "weak well": ([(637, 362, 2.5)], [100, 363], {}, True),
    "near miss": ([(637, 362, 2.5)], [100, 368], {}, False),
    "very weak well": ([(637, 362, 0.05)], [100, 362.02], {}, True),
    "strong well": ([(637, 362, 300)], [100, 500], {}, True),
    "past an injection": ([(637, 362, -20)], [100, 363], {}, False),
    "doublet": ([(330, 310, -100), (420, 290, 100)], [335, 315], {}, True),
    "beside a sealed side": ([(637, 3, 5)], [100, 6], {}, True),
    "on a sealed side": ([(637, 0, 5)], [100, 0], {}, True),
    "beside a river": ([(985, 362, 5)], [100, 363], {}, True),
    "on grid lines": ([(600, 300, 5)], [100, 300], {}, True),
    "recharge": ([(637, 362, 5)], [450, 363], {"recharge": 1e-4}, True),
    "anisotropy": ([(637, 362, 5)], [100, 364], {"ratio": 0.1}, True),
    "whole screen": ([(637, 362, 2.5)], [100, 363, 3], {}, True),
    "into a screen": ([(637, 362, 1, (0, 3.3))], [100, 362.5, 2], {}, True),
    "over a screen": ([(637, 362, 1, (0, 3.3))], [100, 362.5, 8], {"ratio": 0.1}, False),
    "drawn down to a screen": ([(637, 362, 20, (2, 4.3))], [100, 365, 9], {"ratio": 0.1}, True),
}


@pytest.mark.parametrize(("wells", "start", "options", "caught"), PATHS.values(), ids=PATHS)
def test_travel_times_are_right_from_the_coarsest_grid_on(wells, start, options, caught):
    exact, ends_in_a_well = exact_wells.travel_time(wells, start, **options)
    model = problem_of(exact_wells.study(wells, start, len(start), **options)).sampler.model
    times = [model.evaluate((level,) * len(start), np.zeros((1, 1)))[0, 0] for level in range(3)]
    assert ends_in_a_well == caught
    assert (abs(np.divide(times, exact) - 1) < [3e-3, 1e-3, 3e-4]).all()


def test_a_run_gives_the_time_to_a_weak_well():
    wells, start, *_ = PATHS["weak well"]
    found = miqmc_mpi.run(exact_wells.study(wells, start)).quantities["time"]
    assert abs(found.mean - exact_wells.travel_time(wells, start)[0]) < 3 * found.rmse < 1


@pytest.mark.parametrize("rate", [-0.02, 0.01, 0.2])
@pytest.mark.parametrize("level", [0, 2])
def test_on_a_line_a_particle_passes_a_well_unless_the_flow_turns_there(rate, level):
    model, travel = {"dim": 1, "size": 1000, "cells": 10}, [{"kind": "breakthrough-time", "start": 100}]
    before = K * 5 / 1000 + rate * 0.363
    exact = 537 / before + (363 / (before - rate) if before > rate else 0)
    tables = {"boundary": heads(west=25, east=20), "well": [{"at": 637, "rate": rate}]}
    assert outputs(level, model, travel, **tables)[0] == pytest.approx(exact, rel=1e-6)


def test_a_particle_that_starts_in_a_well_is_caught_or_leaves_downstream():
    wells = [(330, 310, -100), (420, 310, 100)]
    studies = [exact_wells.study(wells, start) for start in ([330, 310], [420, 310])]
    times = [problem_of(each).sampler.model.evaluate((1, 1), np.zeros((1, 1)))[0, 0] for each in studies]
    assert times == pytest.approx([exact_wells.travel_time(wells, [330.01, 310])[0], 0], rel=2e-3)


@pytest.mark.parametrize("x", [500, 503, 497, 440])
def test_a_weak_well_at_a_zone_border_catches_on_every_grid(x):
    study = exact_wells.study([(x, 362, 2.5)], [100, 363])
    model = problem_of(study | {"zone": {"box": [[500, 1000], [0, 600]], "mean_log10": 1.3}}).sampler.model
    times = [model.evaluate((level, level), np.zeros((1, 1)))[0, 0] for level in range(3)]
    speed = 5 / (500 / K + 500 / 10**1.3) / exact_wells.POROSITY
    np.testing.assert_allclose(times, (x - 100) / speed, rtol=0.02)
    np.testing.assert_allclose(times, times[-1], rtol=2e-3)


def places(side):
    return st.sampled_from([0.0, side / 2, side]) | st.floats(0, side)


@settings(max_examples=25)
@given(
    wells=st.lists(
        st.tuples(places(1000), places(600), st.sampled_from([-30, 0.5, 300])), min_size=1, max_size=3
    ),
    start=st.tuples(st.floats(1, 999), st.floats(1, 599), st.floats(0.1, 9.9)),
    screen=st.sampled_from([None, (0, 5), (6.1, 7)]),
)
def test_every_particle_arrives_in_a_random_field(wells, start, screen):
    dim = 3 if screen else 2
    study = exact_wells.study([(*well, screen) for well in wells], start[:dim], dim)
    model = problem_of(study | {"field": {"length": 200, "variance": 2, "terms": 20}}).sampler.model
    times = model.evaluate((0,) * dim, np.random.default_rng(0).normal(size=(16, 20)))
    assert np.isfinite(times).all() and (times >= 0).all()


@pytest.mark.parametrize("x", [985, 1000])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_well_beside_a_river_draws_the_right_share_from_it_on_every_grid(dim, x):
    model, well = {"dim": dim, "size": [1000, 600, 10][:dim]}, [{"at": [x, 362][:dim], "rate": 8}]
    quantities = [{"kind": "outflow", "boundary": side} for side in ("west", "east")]
    for level in (0, 2):
        found = outputs(level, model, quantities, boundary=heads(west=20, east=20), well=well)
        np.testing.assert_allclose(found, [8 * (x / 1000 - 1), -8 * x / 1000], atol=1e-8)


def test_a_well_in_a_corner_draws_all_its_water_through_the_outline():
    model, well = {"dim": 2, "size": 1000}, [{"at": [20, 990], "rate": 8}]
    (found,) = outputs(0, model, [{"kind": "outflow", "boundary": "outline"}], well=well)
    assert found == pytest.approx(-8)


def test_heads_far_nearer_to_a_well_than_a_cell_converge_at_once():
    """The mean of ln r over a square of half side a is ln a + ln(2) / 2 + pi / 4 - 3 / 2."""
    model, well = {"dim": 2, "size": 4000, "thickness": 20}, [{"at": [2003, 2001], "rate": 800}]
    points = [{"at": [2003 + 0.6 * r, 2001 + 0.8 * r]} for r in (2, 100)]
    box = {"kind": "mean-head", "box": [[2002.75, 2003.25], [2000.75, 2001.25]]}
    logs = np.array([np.log(0.25 * 2**0.5) + np.pi / 4 - 1.5, np.log(2), np.log(100)])
    found = outputs(2, model, [box, *points], well=well)
    np.testing.assert_allclose(np.diff(found), 800 / (2 * np.pi * K * 20) * np.diff(logs), rtol=0.02)


def test_the_head_above_a_screen_is_that_of_a_line_sink():
    """Far from all sides, a screen from a to b below the point lowers it by Q ln(b / a) / (4 pi k (b - a))."""
    model, well = {"dim": 3, "size": 2000}, [{"at": [1003, 1001], "screen": [990, 1000], "rate": 800}]
    found = outputs(1, model, [{"at": [1003, 1001, z]} for z in (1005, 1020)], well=well)
    assert found[1] - found[0] == pytest.approx(800 / (40 * np.pi * K) * np.log(3 / 1.5), rel=0.06)
