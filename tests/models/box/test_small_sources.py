"""Sources and recharge that are far smaller than a cell."""

import exact_wells
import numpy as np
import pytest
from flows import UNIFORM, K, heads, outputs
from hypothesis import given
from hypothesis import strategies as st
from support import problem_of

import miqmc_mpi
from miqmc_mpi.study.formula import parse_formula
from miqmc_mpi.study.formula_roughness import formula_range

BOTH_RIVERS = [{"name": side, "kind": "outflow", "boundary": side} for side in ("west", "east")]


def between_rivers(**model):
    tables = {"field": UNIFORM, "boundary": heads(west=20, east=20), "quantity": BOTH_RIVERS}
    return {"model": {"size": 1000} | model, "solver": {"tolerance": 1e-12}} | tables


@pytest.mark.parametrize(
    ("dim", "key", "given", "total"),
    [
        (1, "source", "abs(x - 333) < 1e-3", 2e-3),
        (2, "recharge", "(abs(x - 333) < 0.05) * (abs(y - 777) < 0.05)", 0.01),
        (2, "recharge", "where(sqrt((x - 333)^2 + (y - 777)^2) < 5, -1, 0)", -25 * np.pi),
        (2, "source", "abs(x - 333 - 0.3 * (y - 500)) < 1", 2000),
        (2, "source", "exp(-((x - 333)^2 + (y - 411)^2) / 0.5)", 0.5 * np.pi),
        (2, "recharge", lambda at: (abs(at - 333) < 1).all(axis=0), 4),
        (3, "recharge", "(abs(x - 333) < 2) * (abs(y - 777) < 2) * (z > 999)", 16),
        (3, "source", "(abs(x - 333) < 1) * (abs(y - 777) < 1) * (abs(z - 77) < 1)", 8),
    ],
)
def test_every_grid_has_the_total_in_the_right_place(dim, key, given, total):
    """Each river takes a share that is linear in the source's x, here 333."""
    model = problem_of(between_rivers(dim=dim, **{key: given})).sampler.model
    for index in [(0, 0, 0), (2, 0, 1), (1, 3, 0)]:
        found = model.evaluate(index[:dim], np.zeros((1, 1)))[0]
        np.testing.assert_allclose(found, np.multiply(total, [0.667, 0.333]), rtol=2e-4)


@pytest.mark.parametrize("level", [0, 3])
def test_finite_differences_get_a_small_pond(level):
    model = {"dim": 2, "discretisation": "finite-difference", "boundary": "flow-cell"}
    model["source"] = "1e6 * (abs(x - 0.9) < 1e-3) * (abs(y - 0.07) < 1e-3)"
    assert outputs(level, model, [{"kind": "outflow"}])[0] == pytest.approx(K + 4 * 0.9, rel=1e-6)


def test_the_mound_under_a_small_pond_is_that_of_a_disc():
    model = {"dim": 2, "size": 4000, "recharge": "(x - 2003)^2 + (y - 2001)^2 < 9"}
    found = outputs(3, model, [{"at": [2003, 2001]}, {"at": [2063, 2081]}])
    assert found[0] - found[1] == pytest.approx(9 / (2 * K) * (0.5 + np.log(100 / 3)), rel=0.01)


@pytest.mark.parametrize(
    ("source", "changed"),
    [("x", False), ("sin(x / 300) * y", False), ("x < 500", False), ("x < 333", True), ("1 / sqrt(x)", True)],
)
def test_only_sources_that_the_cell_centres_miss_change_the_scheme(source, changed):
    scheme = problem_of(between_rivers(dim=2, source=source)).notes.scheme
    assert ("sources smaller than a cell" in scheme) == changed


def test_a_step_on_the_lines_of_equal_cells_is_integrated_on_a_fitted_grid():
    study = between_rivers(dim=1, source="x < 500") | {"zone": {"layer": [333, 334]}}
    found = problem_of(study).sampler.model.evaluate((0,), np.zeros((1, 1)))[0]
    assert found.sum() == pytest.approx(500, rel=1e-7)


def test_a_particle_passes_a_small_pond_as_it_would_an_injection_well():
    study = exact_wells.study([], [500, 362.3])
    study["model"]["recharge"] = "1.25 * (abs(x - 637) < 1) * (abs(y - 362) < 1)"
    exact, _ = exact_wells.travel_time([(637, 362, -5)], [500, 362.3])
    model = problem_of(study).sampler.model
    errors = [abs(model.evaluate((level, level), np.zeros((1, 1)))[0, 0] / exact - 1) for level in (0, 2)]
    assert errors[0] < 0.01 and errors[1] < 0.001


def test_what_cannot_be_known_is_said():
    (blind,) = problem_of(between_rivers(dim=1, source=lambda at: at[0])).warnings
    assert "model.source was searched for small features at points 0.12 apart" in blind
    (rough,) = problem_of(between_rivers(dim=1, source="sin(1e9 * x) > 0.999999")).warnings
    assert "the error bar does not cover" in rough


@pytest.mark.parametrize(
    "text",
    [
        "x * y - x / y + abs(x)^y",
        "x^2 - y^3 + x^-1 * y^-2",
        "sin(3 * x) + cos(y) * tan(x) - cosh(y)",
        "where(x < y, min(x, pi), -max(y, e)) + (x >= 1) - (y <= 0) * (x > y)",
        "x % y + x // 0.7 + floor(y) * ceil(x) * sign(+x)",
        "sqrt(x) + log(y) * log10(x) + exp(tanh(y)) - sinh(arctan(x))",
    ],
)
@given(corners=st.lists(st.integers(-50, 50).map(lambda n: n / 10), min_size=4, max_size=4))
def test_a_formula_stays_within_its_bounds(text, corners):
    low, high = np.sort(np.reshape(corners, (2, 2, 1)), axis=0)
    x, y = low + (high - low) * np.random.default_rng(0).random((2, 100))
    with np.errstate(all="ignore"):
        values = parse_formula(text, "xy")({"x": x, "y": y})
    (least,), (most,) = formula_range(text, low, high)[:2]
    values = values[np.isfinite(values)]
    assert ((least - 1e-9 * abs(values) <= values) & (values <= most + 1e-9 * abs(values))).all()


@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_an_absolute_tolerance_on_an_outflow_covers_the_integral_or_is_warned_of(tolerance):
    model = {"dim": 2, "size": 1000, "recharge": "2.5 * ((x - 333)^2 + (y - 333)^2 < 49)"}
    tables = {"model": model, "field": {"variance": 0}, "boundary": [{"name": "east", "kind": "head"}]}
    result = miqmc_mpi.run(tables | {"quantity": [{"kind": "outflow", "tolerance": tolerance}]})
    is_right = abs(result.quantities["outflow"].mean - 2.5 * 49 * np.pi) < tolerance
    assert is_right == (tolerance > 1e-6) == (not any("its integral" in each for each in result.warnings))
