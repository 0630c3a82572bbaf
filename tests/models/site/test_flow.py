"""Heads and flows on sites, against exact solutions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models.site.strips import (
    CORNER,
    LENGTH,
    THICKNESS,
    TURN,
    UNIFORM,
    WIDTH,
    K,
    across,
    orders,
    placed,
    problem_of,
    rectangle,
    solved,
    strip,
)
from scipy import integrate, stats

import miqmc_mpi

T = K * THICKNESS


def heads(*points):
    return [{"name": f"head {n}", "kind": "head", "at": at} for n, at in enumerate(placed(*points))]


def outflows(*names):
    return [{"name": name, "kind": "outflow", "boundary": name} for name in names]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("width", [70.0, 1.0])
def test_a_band_of_clay_is_a_resistance_in_series(dim, width):
    zone = {"polygon": rectangle(300, 300 + width, -50, WIDTH + 50), "mean": np.log(1e-3), "variance": 0}
    exact = 5 * WIDTH * THICKNESS / ((LENGTH - width) / K + width / 1e-3)
    assert solved(strip(dim, zone=zone))[0, 0] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_river_takes_its_conductance_times_the_head_above_its_stage(dim):
    river = {"name": "Brook", "line": across(800, beyond=300), "stage": 21, "conductance": 0.3}
    study = strip(dim, river=river, quantity=outflows("brook", "lake", "hills", "outline"))
    head = (25 * T / 800 + 20 * T / 400 + 21 * 0.3) / (T / 800 + T / 400 + 0.3)
    flows = WIDTH * np.array([0.3 * (head - 21), T * (head - 20) / 400, T * (head - 25) / 800])
    assert solved(study)[0] == pytest.approx([*flows, -flows[0]], rel=1e-6)


def test_a_river_that_is_drawn_along_the_outline_lies_on_it():
    line = placed((LENGTH + 0.4, -100), (LENGTH - 0.3, 150), (LENGTH + 0.5, 300), (LENGTH + 0.2, WIDTH + 90))
    study = strip(river={"name": "lake", "line": line, "stage": 20, "conductance": 0.1})
    study["boundary"].pop()
    assert solved(study)[0, 0] == pytest.approx(5 * WIDTH / (LENGTH / T + 1 / 0.1), rel=2e-3)


def test_layers_conduct_side_by_side_and_one_after_the_other():
    zone = {"layer": [-1.3, 0.9], "mean": np.log(0.5), "variance": 0}
    assert solved(strip(3, zone=zone))[0, 0] == pytest.approx(5 * WIDTH * (7.8 * K + 2.2 * 0.5) / LENGTH)
    ends = [
        {"name": "top", "kind": "head", "value": 3},
        {"name": "bottom", "kind": "robin", "transfer": 0.02},
    ]
    study = strip(
        3, zone=zone, boundary=ends, quantity=outflows("bottom"), model={"vertical_anisotropy": 0.1}
    )
    assert solved(study)[0, 0] == pytest.approx(3 * LENGTH * WIDTH / ((7.8 / K + 2.2 / 0.5) / 0.1 + 50))


def test_a_sloping_head_and_given_inflows_make_a_plane():
    sides = [placed((0, 0), (600, 0), (LENGTH, 0)), placed((LENGTH, WIDTH), (0, WIDTH))]
    boundary = [
        {"name": "south", "line": sides[0], "kind": "head", "value": [25, 19]},
        {"name": "north", "line": sides[1], "kind": "head", "value": [20, 26]},
        {"name": "hills", "line": across(0), "kind": "flux", "value": K * 6 / LENGTH},
        {"name": "lake", "line": across(LENGTH), "kind": "flux", "value": -K * 6 / LENGTH},
    ]
    speed = {"kind": "velocity", "at": placed((300, 100))[0], "component": "y"}
    values = solved(strip(boundary=boundary, quantity=[*heads((300, 100)), speed, *outflows("south")]))[0]
    velocity = K * complex(6 / LENGTH, -1 / WIDTH) * TURN
    assert values == pytest.approx([23.75, velocity.imag, T * LENGTH / WIDTH])


def test_the_mound_of_an_island_converges_at_second_order():
    side = 1200.0
    outline = placed((0, 0), (side, 0), (side / 2, side * 0.75**0.5))
    study = strip(
        model={"outline": outline, "recharge": 5e-4},
        boundary={"name": "outline", "kind": "head", "value": 1003},
        quantity=[*heads((side / 2, side / 12**0.5)), {"kind": "mean-head"}],
    )
    errors = solved(study, 0, 1, 2) - 1003 - 5e-4 * side**2 / T / np.array([36, 80])
    assert abs(errors[-1]).max() < 3e-4 and (orders(errors) > 1.8).all()


def test_a_solid_site_converges_at_second_order():
    """The head is sin(x) sin(y) cosh(z) with these scales, which solves the equation for the anisotropy."""
    exact = "sin(x / 200) * sin(y / 200) * cosh((z + 4) / 10)"
    model = {
        "outline": [[0, 0], [500, 50], [450, 400], [-50, 300]],
        "vertical_anisotropy": 2 / 400,
        "cells": [5, 4, 2],
    }
    quantity = [
        {"kind": "head", "at": [260, 210, 2.2]},
        {"kind": "mean-head", "box": [[100, 300], [100, 250], [0, 6]]},
    ]
    boundary = [{"name": name, "kind": "head", "value": exact} for name in ("sides", "top")]
    mean = (
        200**2 * (np.cos(0.5) - np.cos(1.5)) * (np.cos(0.5) - np.cos(1.25)) * 10 * (np.sinh(1) - np.sinh(0.4))
    )
    right = [np.sin(1.3) * np.sin(1.05) * np.cosh(0.62), mean / (200 * 150 * 6)]
    errors = solved(strip(3, model=model, boundary=boundary, quantity=quantity), 0, 1, 2) - right
    assert abs(errors[-1]).max() < 1e-3 and (orders(errors)[-1] > 1.8).all() and orders(errors)[0, 0] > 1.8


def test_heads_near_a_well_follow_thiem_and_a_hole_takes_no_flow():
    circle = 500 * np.exp(2j * np.pi * np.arange(120) / 120)
    outline = CORNER + np.c_[circle.real, circle.imag]
    study = strip(
        model={"outline": outline},
        boundary={"name": "outline", "kind": "head", "value": 30},
        well={"at": CORNER, "rate": 400},
        quantity=heads((0.15, 0), (0, 130)),
    )
    drawdowns = 400 / (2 * np.pi * T) * np.log(500 / np.array([0.15, 130]))
    coarse, fine = 30 - solved(study, 1, 2)
    assert fine + (fine - coarse) / 3 == pytest.approx(drawdowns, rel=1e-3)
    # Holes of the area A in a uniform flow lower the conductance by 2 A over the whole area, if they are small.
    holed = strip(
        model={
            "outline": [
                rectangle(0, LENGTH),
                placed(*(np.c_[circle.real, circle.imag][::3] / 20 + [600, 200])),
            ]
        }
    )
    loss = 1 - solved(holed, 2)[0, 0] / (5 * WIDTH * T / LENGTH)
    assert loss == pytest.approx(2 * np.pi * 25**2 / (LENGTH * WIDTH), rel=0.03)


@settings(max_examples=12)
@given(st.lists(st.floats(0.5, 1), min_size=4, max_size=12), st.floats(0, 1), st.sampled_from([2, 3]))
def test_the_flows_of_any_site_balance(radii, turn, dim):
    corners = 700 * np.array(radii) * np.exp(2j * np.pi * (np.arange(len(radii)) + turn) / len(radii))
    outline = np.c_[corners.real, corners.imag]
    area = abs(np.sum((corners.conj() * np.roll(corners, -1)).imag)) / 2
    study = strip(
        dim,
        model={"outline": outline, "recharge": 3e-4, "cells": 4},
        boundary={"name": "lake", "line": outline[:2], "kind": "head", "value": 20},
        river={
            "name": "brook",
            "line": [[-900, 30], [0, -40], [100, 0]],
            "stage": [23, 21],
            "conductance": 2,
        },
        zone={"polygon": [[-50, -900], [20, 90], [-300, 900]], "mean": -2},
        well={"at": [60, 70], "rate": 150},
        quantity=outflows("lake", "brook"),
    )
    assert solved(study).sum() == pytest.approx(3e-4 * area - 150, abs=1e-4)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", ["petsc", "batched"])
def test_the_solvers_agree(dim, kind):
    study = strip(dim, field={"length": 300, "terms": 6}, well={"at": placed((500, 100))[0], "rate": 40})
    models = [problem_of(study, **{"solver.kind": name}).sampler.model for name in ("auto", kind)]
    inputs, index = np.random.default_rng(0).standard_normal((3, 6)), (1,) * (dim - 1)
    direct, other = (model.evaluate(index, inputs) for model in models)
    assert other == pytest.approx(direct, rel=1e-5) and np.ptp(direct) > 0.1


def test_uncertain_numbers_are_independent_and_enter_as_they_should():
    def uniform(low, high):
        return {"distribution": "uniform", "low": low, "high": high}

    river = {
        "name": "brook",
        "line": across(800),
        "stage": uniform(18, 24),
        "conductance": uniform(0.02, 0.6),
    }
    study = strip(model={"recharge": uniform(0, 1e-3)}, river=river, quantity=outflows("brook"))
    study["boundary"] = [study["boundary"][0] | {"value": {"distribution": "normal", "mean": 25, "std": 2}}]
    result = miqmc_mpi.run(study | {"estimator": {"relative_tolerance": 2e-3}})
    # The flow is (head - stage + recharge * mound) / (800 / T + 1 / conductance).
    mound = (800**2 / 2 + 800 * 400) / T
    factors = [
        integrate.quad(lambda c, n=n: (WIDTH / (800 / T + 1 / c)) ** n, 0.02, 0.6)[0] / 0.58 for n in (1, 2)
    ]
    mean = 4 + 5e-4 * mound
    square = mean**2 + 4 + stats.uniform(0, 6).var() + stats.uniform(0, 1e-3 * mound).var()
    answer = result.quantities["brook"]
    assert result.converged and abs(answer.mean - mean * factors[0]) < 4 * answer.rmse
    assert answer.std == pytest.approx((square * factors[1] - (mean * factors[0]) ** 2) ** 0.5, rel=0.03)


@pytest.mark.parametrize("covariance", ["exponential", "gaussian"])
def test_a_square_has_the_geometric_mean_of_k_at_any_angle(covariance):
    """By duality, ln of the conductance of a square has the mean of ln k. So that is the median, too."""
    field = UNIFORM | {"variance": 1, "length": 150, "covariance": covariance, "separable": False}
    study = strip(model={"outline": rectangle(0, WIDTH), "cells": 8}, field=field)
    study["boundary"][1]["line"] = across(WIDTH)
    study["quantity"].append({"kind": "probability", "of": "outflow", "above": 5 * T, "tolerance": 0.015})
    study["quantity"][0]["relative_tolerance"] = 0.1
    answer = miqmc_mpi.run(study).quantities["probability"]
    assert abs(answer.mean - 0.5) < 3 * answer.rmse <= 0.045


def test_a_box_with_a_river_is_a_site_whose_sides_keep_their_names():
    study = {
        "model": {"dim": 2, "origin": [100, 200], "size": [LENGTH, WIDTH], "thickness": THICKNESS},
        "field": UNIFORM,
        "boundary": {"name": "west", "kind": "head", "value": 25},
        "river": {"name": "brook", "line": [[900, 200], [900, 600]], "stage": 21, "conductance": 0.3},
        "quantity": [*outflows("west"), {"kind": "field", "cells": 6}],
    }
    flow, points = 4 / (800 / T + 1 / 0.3), problem_of(study).sampler.model.probes["field"].points
    right = [-flow * WIDTH, *(25 - flow / T * np.minimum(points[:, 0] - 100, 800))]
    assert solved(study)[0] == pytest.approx(right)
