"""Sources, boundary values and coefficients with features that are smaller than an element."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from meshing import answers, block, fixed, flux, grid, study_of, write_gmsh
from support import MESHES

from miqmc_mpi.study.formula import parse_formula
from miqmc_mpi.study.formula_roughness import formula_range

SQUARE, CUBE = "example:unit-square.msh", MESHES / "unit-cube.msh"
ENDS = [fixed("left"), fixed("right")]
RADIUS = "sqrt((x - 0.333)^2 + (y - 0.41)^2)"


@pytest.mark.parametrize(
    ("source", "total"),
    [
        ("(abs(x - 0.333) < 5e-7) * (abs(y - 0.41) < 5e-7)", 1e-12),
        (f"exp(-({RADIUS} / 1e-4)^2)", math.pi * 1e-8),
        (f"max(0, 1 - {RADIUS} / 0.01)", math.pi * 1e-4 / 3),
        ("1 - tanh((x - 0.333) / 1e-3)^2", 2e-3),
        (lambda x: np.hypot(x[0] - 0.333, x[1] - 0.41) < 0.01, math.pi * 1e-4),
    ],
    ids=["pond", "Gaussian", "cone", "ridge", "Python"],
)
def test_a_small_source_leaves_by_the_right_ends_on_every_mesh(source, total):
    """The share that leaves on the right is the x of its centre."""
    outputs, warnings = answers(study_of(SQUARE, ENDS, [flux("left"), flux("right")], source), [0, 1])
    assert outputs / total == pytest.approx(np.tile([0.667, 0.333], (2, 1)), rel=5e-5)
    assert "model.source" not in warnings


def test_a_small_source_in_a_cube():
    source = "1 + 1e6 * (max(abs(x - 0.333), max(abs(y - 0.41), abs(z - 0.6))) < 0.005)"
    assert answers(study_of(CUBE, ENDS, [flux("right")], source))[0][0] == pytest.approx(0.833, rel=1e-4)


def test_a_source_that_is_too_thin_to_integrate_is_named():
    warnings = answers(study_of(SQUARE, ENDS, [flux("right")], "abs(x - 0.301) < 1e-8"), [])[1]
    assert "model.source: has a feature so much smaller" in warnings


@pytest.mark.parametrize(
    ("left", "share"),
    [({"kind": "neumann"}, 1), ({"kind": "robin", "transfer": 3}, 3 / 4), ({"kind": "dirichlet"}, 1)],
)
@pytest.mark.parametrize("centre", [0.41, 0.5], ids=["between nodes", "on a node"])
def test_a_small_spot_on_a_boundary(left, share, centre):
    """Averaged over y, the problem is one on a line."""
    boundary = [{"name": "left", "value": f"500 * (abs(y - {centre}) < 0.001)"} | left, fixed("right")]
    outputs, _ = answers(study_of(SQUARE, boundary, [flux("right")]), [0, 1, 2])
    assert outputs == pytest.approx(share, rel=1e-6)


@pytest.mark.parametrize("in_series", [False, True])
@pytest.mark.parametrize(
    "k", ["1 - 0.999 * (abs(x - 0.301) < 1e-10)", "1 + 1e3 * exp(-((y - 0.3) / 1e-3)^2)"]
)
def test_a_thin_feature_of_a_coefficient_is_named(k, in_series):
    tables = {"k": k} if in_series else {"region": [{"name": "domain", "coefficient": k}]}
    assert "does not resolve" in answers(study_of(SQUARE, ENDS, [flux("right")], **tables), [])[1]


@pytest.mark.parametrize(
    ("k", "outflow"),
    [("where(abs(x - 0.301) < 5e-4, 1e-3, 1)", 1 / 1.999), ("1 + 999 * (abs(y - 0.301) < 5e-4)", 1.999)],
)
def test_the_coarsest_mesh_feels_most_of_a_thin_barrier_or_channel(k, outflow):
    region = [{"name": "domain", "coefficient": k}]
    outputs, _ = answers(study_of(SQUARE, [fixed("left", 1), ENDS[1]], [flux("right")], region=region))
    assert abs(outputs[0, 0] - outflow) < abs(1 - outflow) / 3


def test_a_jump_along_faces_needs_no_warning():
    points, numbers = grid(4, 4)
    region = [{"name": "body", "coefficient": "where(x < 0.5, 1, 100)"}]
    study = study_of(
        write_gmsh(points, block(numbers)), [fixed("left", 1), ENDS[1]], [flux("right")], region=region
    )
    outputs, warnings = answers(study)
    assert outputs[0, 0] == pytest.approx(1 / 0.505) and "coefficient" not in warnings


def test_a_mild_jump_just_beside_faces_is_seen_on_every_mesh():
    points, numbers = grid(4, 4)
    region = [{"name": "body", "coefficient": "where(x < 0.51, 1, 1.2)"}]
    study = study_of(
        write_gmsh(points, block(numbers)), [fixed("left", 1), ENDS[1]], [flux("right")], region=region
    )
    exact, at_faces = 1 / (0.51 + 0.49 / 1.2), 1 / (0.5 + 0.5 / 1.2)
    assert abs(answers(study, [0, 2])[0] - exact).max() < 0.15 * (at_faces - exact)


def combined(parts):
    functions = "- sin cos tan sinh cosh tanh arctan exp log log10 sqrt abs floor ceil sign".split()  # noqa: SIM905
    patterns = [f"({{}}) {operator} ({{}})" for operator in "+ - * / // % ^ < <= > >=".split()]  # noqa: SIM905
    patterns += [f"{name}({{}})" for name in functions] + ["min({}, {})", "max({}, {})", "where({}, {}, {})"]
    return st.builds(str.format, st.sampled_from(patterns), parts, parts, parts)


@given(st.recursive(st.sampled_from(["x", "y", "x - y", "2", "-3", "0.5", "pi"]), combined, max_leaves=12))
def test_the_range_of_a_formula_holds_its_values(text):
    random = np.random.default_rng(len(text))
    low = random.uniform(-3, 3, (2, 50))
    high = low + 10 ** random.uniform(-3, 0.5, low.shape)
    found, places = formula_range(text, low, high), random.uniform(low, high, (20, *low.shape))
    with np.errstate(all="ignore"):
        values = parse_formula(text, "xy")({"x": places[:, 0], "y": places[:, 1]})
        slack = 1e-9 * (1 + abs(values))
        assert not (
            np.isfinite(values) & ((values < found.low - slack) | (values > found.high + slack))
        ).any()
    assert (found.rough >= 0).all()
