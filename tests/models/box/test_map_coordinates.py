"""A site gives the same results wherever its origin lies, and its outline stands for all its faces."""

import numpy as np
import pytest
from flows import heads, outputs
from hypothesis import given, settings
from hypothesis import strategies as st
from support import problem_of

import miqmc_mpi

SIZE = [400.3, 200.1, 20.7]
UTM = [512000.1, 5403000.7, -31.3]


def site(origin):
    def place(*distances):
        return [round(low + x, 6) for low, x in zip(origin, distances, strict=False)]  # as a user types it

    def box(low, high):
        return list(zip(place(*low), place(*high), strict=True))

    quantities = [
        {"kind": "head", "at": place(*SIZE)},
        {"kind": "head"},
        {"kind": "mean-head", "box": box([100, 50, 0], SIZE)},
        {"kind": "breakthrough-time", "start": place(0, 60, 3)},
        {"kind": "outflow"},
        {"kind": "field", "cells": 2},
    ]
    return {
        "model": {
            "origin": origin,
            "size": SIZE,
            "cells": [4, 2, 2],
            "recharge": f"1e-6 * (x - {origin[0]}) * (z > {origin[2]} + 20)",
            "source": f"1e-7 * (y - {origin[1]})",
        },
        "field": {"length": [150, 150, 10], "terms": 10},
        "zone": [
            {"layer": box([0, 0, 10.35], SIZE)[2], "mean": 1},
            {"box": box([200.15, 0, 0], SIZE), "mean": 2},
        ],
        "boundary": heads(west=25, east=20),
        "well": [{"at": place(275, 75), "screen": box([0, 0, 0], [0, 0, 5])[2], "rate": 10}],
        "quantity": [each | {"name": str(number)} for number, each in enumerate(quantities)],
    }


@settings(max_examples=6)
@given(
    origin=st.just(UTM) | st.lists(st.integers(-(10**8), 10**8).map(lambda n: n / 10), min_size=3, max_size=3)
)
def test_moving_the_origin_moves_only_the_points_of_a_whole_field(origin):
    moved, plain = (problem_of(site(each)).sampler.model for each in (origin, [0, 0, 0]))
    inputs = np.random.default_rng(0).normal(size=(3, 10))
    np.testing.assert_allclose(
        moved.evaluate((1, 1, 0), inputs), plain.evaluate((1, 1, 0), inputs), rtol=1e-6
    )
    np.testing.assert_allclose(moved.probes["5"].points - origin, plain.probes["5"].points, atol=1e-8)
    assert moved.resolving == plain.resolving


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"quantity.0.at": [100, 50, 0]},
            r"outside the box \[512000.1, 512400.4\] x \[5403000.7, 5403200.8\]",
        ),
        ({"well.screen": [0, 5]}, r"well.0.screen: reaches outside the box \[-31.3, -10.6\]"),
        ({"quantity.0.at": [512275.1, 5403075.7, -30]}, "quantity.0: reads the head at well.0"),
        ({"model.origin": 1e15}, "model.origin: .* round-off"),
    ],
)
def test_messages_are_in_map_coordinates(changes, message):
    with pytest.raises(miqmc_mpi.InputError, match=message):
        miqmc_mpi.run(site(UTM), settings=changes)


def test_a_trapped_particle_is_reported_in_map_coordinates():
    model = {"dim": 1, "origin": 512000, "size": 100, "source": -0.01}
    with pytest.raises(ArithmeticError, match=r"from \[512010\] .* near \[5120[45]"):
        outputs(3, model, [{"kind": "breakthrough-time", "start": 512010}], boundary=heads(outline=0))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_outline_holds_on_the_faces_that_have_no_table(dim):
    model, field = {"dim": dim, "size": SIZE[:dim], "source": 1e-3}, {"length": 100, "terms": 5}
    west = [{"name": "west", "kind": "flux", "value": 0.1}]
    quantities = [{}, {"kind": "outflow"}, {"kind": "outflow", "boundary": "Outline"}]
    faces = dict.fromkeys(["east", "south", "north", "bottom", "top"][: 2 * dim - 1], 7)
    found = outputs(1, model, quantities, field, boundary=west + heads(outline=7))
    assert found.tolist() == outputs(1, model, quantities, field, boundary=west + heads(**faces)).tolist()
    assert found[2] == pytest.approx(1e-3 * np.prod(SIZE[:dim]), rel=1e-8)
