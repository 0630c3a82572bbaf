"""Zones that are thinner than a cell, or whose borders cut through cells."""

import numpy as np
import pytest
from flows import UNIFORM, K, heads, outputs
from hypothesis import given
from hypothesis import strategies as st
from support import problem_of

import miqmc_mpi
from miqmc_mpi import InputError
from miqmc_mpi.models.box.cell_weights import direct_shares, head_weights, well_shares
from miqmc_mpi.models.box.domain import Axis
from miqmc_mpi.models.box.fitted_grid import Focus, fitted

SIZE = [1000, 600, 20]
RIVERS = heads(west=25, east=20)
BOTH_RIVERS = [{"kind": "outflow", "boundary": side} for side in ("east", "west")]


def slab(dim, axis, low, high, **keys):
    return {"box": [[low, high] if own == axis else [0, SIZE[own]] for own in range(dim)]} | keys


@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_thin_wall_is_exact_on_every_grid(dim, level):
    resistance, others = 999.5 / K + 0.5 / 1e-3, [7.0] * (dim - 1)
    quantities = [{"kind": "outflow"}, {"kind": "breakthrough-time", "start": [0, *others]}]
    quantities += [{"at": [x, *others]} for x in (332.9, 333.25, 334)]
    wall = slab(dim, 0, 333, 333.5, mean_log10=-3)
    found = outputs(level, {"dim": dim, "size": SIZE[:dim]}, quantities, boundary=RIVERS, zone=wall)
    np.testing.assert_allclose(
        found[:2], [5 * np.prod(SIZE[1:dim]) / resistance, 200 * resistance], rtol=1e-8
    )
    falls = 5 / resistance * np.array([332.9 / K, 333 / K + 250, 333.5 / K + 500])
    np.testing.assert_allclose(found[2:], 25 - falls, rtol=1e-8)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_thin_channel_carries_its_water_and_its_particles(dim):
    quantities = [{"kind": "outflow"}, {"kind": "breakthrough-time", "start": [0, 7.15, 7.15][:dim]}]
    channel = slab(dim, dim - 1, 7.1, 7.2, mean_log10=4)
    found = outputs(0, {"dim": dim, "size": SIZE[:dim]}, quantities, boundary=RIVERS, zone=channel)
    transmissivity = (K * (SIZE[dim - 1] - 0.1) + 1e3) * np.prod(SIZE[1 : dim - 1])
    np.testing.assert_allclose(found, [transmissivity * 5e-3, 1000 / 50], rtol=1e-8)


def test_a_narrow_gap_in_a_wall_converges_to_its_conformal_map():
    """A gap of width a in the middle of a thin wall across a strip W adds (2 / pi) ln(1 / sin(pi a / 2W)) / k."""
    walls = [{"box": [[500, 500.001], ends], "mean_log10": -12} for ends in ([0, 299], [301, 600])]
    exact = 5 * K / (1000 / 600 - 2 / np.pi * np.log(np.sin(np.pi * 2 / 1200)))
    model = {"dim": 2, "size": SIZE[:2]}
    found = [outputs(level, model, BOTH_RIVERS[:1], boundary=RIVERS, zone=walls)[0] for level in range(4)]
    errors = abs(np.divide(found, exact) - 1)
    assert errors[0] < 0.25 and (errors[1:] < 0.6 * errors[:-1]).all()


@pytest.mark.parametrize("kind", ["kl", "circulant"])
def test_a_run_sees_a_thin_random_wall(kind):
    """k is the same all over the wall, which has nearly all the resistance."""
    field = {"kind": kind, "covariance": "exponential", "length": 500, "variance": 0, "mean": 10}
    study = {
        "model": {"dim": 1, "size": 1000},
        "field": field,
        "boundary": RIVERS,
        "quantity": BOTH_RIVERS[:1],
    }
    result = miqmc_mpi.run(study | {"zone": {"layer": [333, 333.01], "mean": -15, "variance": 0.5}})
    found = result.quantities["outflow"]
    assert abs(found.mean - 5 * np.exp(-15 + 0.25) / 0.01) < 3 * found.rmse


def test_a_random_field_on_a_fitted_grid_converges_to_that_on_equal_cells():
    model, field = {"dim": 3, "size": SIZE}, {"length": [500, 500, 20], "terms": 20}
    lens = {"box": [[333, 433], [111, 444], [7.1, 7.3]]}  # which changes the grid alone
    plain, fit = (
        [outputs(level, model, BOTH_RIVERS, field, boundary=RIVERS, zone=zone)[0] for level in (0, 1, 2)]
        for zone in (slab(3, 0, 0, 500), lens)
    )
    gaps = abs(np.divide(fit, plain) - 1)
    assert gaps[-1] < 2e-3 and (gaps[1:] < 0.5 * gaps[:-1]).all()


def test_other_discretisations_warn_of_a_zone_that_cuts_cells_and_refuse_one_that_no_grid_sees():
    model = {"dim": 2, "boundary": "flow-cell", "discretisation": "mixed-fe"}
    study = {"model": model, "field": UNIFORM, "quantity": {}}
    thin = problem_of(study | {"zone": {"layer": [0.5, 0.51], "mean": 9}})
    assert "cut through cells" in thin.warnings[0] and thin.method.resolving == (5,)
    with pytest.raises(InputError, match="zone: .* do not see the thinnest zone"):
        problem_of(study | {"zone": {"layer": [0.5, 0.5 + 1e-8], "mean": 9}})


def test_a_random_zone_in_a_constant_field_is_resolved():
    study = {"model": {"dim": 2, "boundary": "flow-cell"}, "quantity": {"kind": "outflow"}}
    field, zone = {"length": 0.02, "terms": 400}, {"layer": [0, 0.5], "variance": 1}
    zoned = problem_of(study | {"field": field | {"variance": 0}, "zone": zone})
    assert zoned.method.resolving == problem_of(study | {"field": field}).method.resolving > (0,)


@given(
    seams=st.lists(st.floats(0.01, 0.99), max_size=3),
    focus=st.floats(0, 1),
    ends=st.lists(st.floats(0, 1), min_size=2, max_size=2) | st.floats(0, 1).map(lambda x: [x, x]),
)
def test_a_fitted_axis_reads_linear_heads_exactly_and_keeps_a_wells_rate(seams, focus, ends):
    axis = fitted(Axis(1.0, 4, (2.0, None), (0, 1.0)), seams, [], [Focus(focus, focus, 1e-3)]).refined(1)
    low, high = sorted(ends)
    weights, constant = head_weights(axis, low, high)
    assert axis.widths.min() > 0 and axis.widths.max() < 0.125001
    assert weights @ (2 + 3 * axis.centres) + constant == pytest.approx(2 + 1.5 * (low + high), abs=1e-6)
    assert well_shares(axis, low, high).sum() + sum(direct_shares(axis, low, high)) == pytest.approx(1)
