"""The solver's tolerance holds for the flow, whatever the datum, the units, the box's shape and the contrasts."""

import numpy as np
import pytest
from flows import K, heads, outputs

FIELD = {"length": [300, 300, 10], "terms": 20}
QUANTITIES = [
    {"kind": "outflow"},
    {"kind": "outflow", "boundary": "west"},
    {"kind": "breakthrough-time", "start": [10, 200, 7]},
    {"kind": "head"},
    {"kind": "field", "cells": 2},
]
MODEL = {"dim": 3, "size": [1000, 500, 20]}


@pytest.mark.parametrize("kind", ["batched", "msg", "petsc"])
@pytest.mark.parametrize("datum", [1500, -4e6])
def test_a_datum_only_shifts_the_heads(datum, kind):
    low, high = (
        outputs(
            1, MODEL, QUANTITIES, FIELD, boundary=heads(west=base + 0.125, east=base), solver={"kind": kind}
        )
        for base in (0, datum)
    )
    np.testing.assert_allclose(high[:3], low[:3], rtol=1e-6)
    np.testing.assert_allclose(high[3:] - datum, low[3:], atol=1e-7)


@pytest.mark.parametrize("kind", ["batched", "msg", "petsc"])
@pytest.mark.parametrize(("metre", "log10_k"), [(1e-9, -30), (1e9, 30)])
def test_units_only_scale_the_results(metre, log10_k, kind):
    def flows(length, log10_k):
        model = {"dim": 3, "size": np.multiply(MODEL["size"], length).tolist()}
        field = FIELD | {"length": np.multiply(FIELD["length"], length).tolist(), "mean_log10": log10_k}
        faces = heads(west=length, east=0)
        return outputs(1, model, QUANTITIES[:2], field, boundary=faces, solver={"kind": kind})

    np.testing.assert_allclose(flows(metre, log10_k), flows(1, 0) * metre**2 * 10.0**log10_k, rtol=1e-6)


@pytest.mark.parametrize("kind", ["batched", "msg", "petsc"])
@pytest.mark.parametrize(
    "tables",
    [
        {"zone": {"box": [[250, 500], [0, 500], [0, 20]], "mean_log10": -7}},
        {"zone": {"box": [[333, 334], [0, 500], [0, 20]], "mean_log10": -10}},
        {"zone": {"box": [[0, 500], [0, 500], [0, 20]], "mean_log10": 6}},
        {"model": {"size": [2e4, 1e4, 0.5]}},
    ],
    ids=["clay", "thin clay", "gravel", "flat"],
)
def test_water_is_conserved_across_strong_contrasts(tables, kind):
    model, others = (
        MODEL | tables.get("model", {}),
        {"zone": tables.get("zone", []), "solver": {"kind": kind}},
    )
    east, west = outputs(1, model, QUANTITIES[:2], FIELD, boundary=heads(west=25, east=20), **others)
    assert east == pytest.approx(-west, rel=2e-5, abs=0)


@pytest.mark.parametrize("through", ["flux", "recharge"])
def test_the_head_on_a_face_with_an_inflow_is_exact_for_a_linear_flow(through):
    model = MODEL | ({"recharge": 0.01} if through == "recharge" else {})
    faces = heads(bottom=3) + [{"name": "top", "kind": "flux", "value": 0.01}] * (through == "flux")
    quantities = [{"at": [9, 9, 20]}, {"kind": "mean-head", "box": [[9, 10], [9, 10], [19, 19.5]]}]
    found = outputs(0, model, quantities, boundary=faces)
    np.testing.assert_allclose(found, 3 + 0.01 / K * np.array([20, 19.25]), rtol=1e-9)
