"""Robin conditions and values that vary along the faces of a box, against exact solutions."""

import math

import numpy as np
import pytest
from flows import UNIFORM, K, heads, outputs
from meshing import answers, block, grid, study_of, write_gmsh
from scipy.integrate import quad
from scipy.optimize import brentq
from support import problem_of

import miqmc_mpi

OUTLINE = {"kind": "outflow", "boundary": "outline"}
SQUARE = {"model": {"dim": 2}, "field": UNIFORM, "quantity": [{"kind": "head"}]}
RANDOM = {"variance": 1, "length": 0.5, "terms": 8}


def robin(name, transfer, value=0):
    return {"name": name, "kind": "robin", "transfer": transfer, "value": value}


def inflow(name, value):
    return {"name": name, "kind": "flux", "value": value}


def through(name):
    return {"kind": "outflow", "boundary": name}


def sampled(study, index, samples=1):
    study["quantity"] = [table | {"name": str(number)} for number, table in enumerate(study["quantity"])]
    model = problem_of({"field": UNIFORM} | study).sampler.model
    values = model.evaluate(index, np.random.default_rng(0).normal(size=(samples, model.inputs(index))))
    model.destroy()
    return values, model


def assert_second_order(values, truth, most):
    """`values` has a row for each of two successive levels."""
    coarse, fine = abs(np.subtract(values, truth))
    assert (fine < most).all() and (fine < coarse / 3.3 + 1e-9).all(), (coarse, fine)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_linear_head_is_exact_with_every_kind_of_face(dim):
    """On a map's coordinates and a high datum, with anisotropy. The flux is -K * slopes * ratios."""
    origin, size = np.array([5e5, 6e6, -30.0][:dim]), np.array([400.0, 300, 20][:dim])
    slopes, ratios = np.array([-2e-3, 1e-3, 4e-3][:dim]), np.array([1, 1, 0.1][-dim:])
    p = "1000" + "".join(f" + {s} * ({x} - {low})" for s, x, low in zip(slopes, "xyz", origin, strict=False))
    q = -K * slopes * ratios
    boundary = [
        *heads(outline=p),
        robin("east", 0.03, f"{p} - {q[0] / 0.03}"),
        inflow("south", f"{q[1 % dim]} + 0 * x"),
    ]
    model = {"dim": dim, "origin": origin.tolist(), "size": size.tolist(), "vertical_anisotropy": 0.1}
    model |= {"thickness": 7} if dim < 3 else {}
    shares = np.array([[0, 0.03, 0.98], [1, 1, 0.4], [0.97, 0, 0], [0.4, 0.6, 0.5]])[:, :dim]
    quantities = [{"at": (origin + share * size).tolist()} for share in shares]
    quantities += [{"kind": "mean-head"}, through("west"), through("east"), OUTLINE]
    quantities += [{"kind": "breakthrough-time", "start": (origin + [0.8, 0.9, 0.9][:dim] * size).tolist()}]
    study = {
        "model": model,
        "boundary": boundary[: dim + 1],
        "quantity": [*quantities, {"kind": "field", "cells": 3}],
    }
    (values,), built = sampled(study | {"solver": {"tolerance": 1e-12}}, (1, 0, 1)[:dim])

    flow = q[0] * size[1:].prod() * model.get("thickness", 1)
    np.testing.assert_allclose(values[:5] - 1000, np.vstack([shares, [0.5] * dim]) * size @ slopes, atol=1e-9)
    np.testing.assert_allclose(values[5:9], [-flow, flow, 0, 0.2 * size[0] / q[0]], rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(values[9:] - 1000, (built.probes["9"].points - origin) @ slopes, atol=1e-9)


@pytest.mark.parametrize("kinked", [False, True])
def test_a_harmonic_head_is_of_second_order_on_and_near_the_faces(kinked):
    """p = exp(x) sin(y + 1/2). The kink is too small to matter, but has the faces' values integrated in pieces."""
    p = "exp(x) * sin(y + 0.5)" + (" + 2e-6 * (abs(x + y - 0.3) < 1e-3)" if kinked else "")
    boundary = [
        *heads(outline=p),
        robin("east", 2.5, f"3 * ({p})"),
        inflow("north", f"{K} * exp(x) * cos(y + 0.5)"),
    ]
    points = np.array([[0, 0.37], [0.41, 0], [1, 0.63], [0.55, 1], [0.3, 0.45]])
    quantities = [{"at": at} for at in points.tolist()] + [through("east")]
    quantities += [{"kind": "mean-head", "box": [[0, 0.3], [0, 1]]}, {"kind": "field", "cells": 4}]
    values = np.array([outputs(level, {"dim": 2}, quantities, boundary=boundary) for level in (3, 4)])

    across = math.cos(0.5) - math.cos(1.5)
    truth = [
        *np.exp(points[:, 0]) * np.sin(points[:, 1] + 0.5),
        -K * math.e * across,
        math.expm1(0.3) / 0.3 * across,
    ]
    assert_second_order(values[:, :7], truth, 1e-3)
    line = np.linspace(0, 1, 5)
    assert_second_order(
        abs(values[:, 7:] - np.outer(np.exp(line), np.sin(line + 0.5)).ravel()).max(axis=1), 0, 1e-3
    )


@pytest.mark.parametrize("transfer", [1e-8, 1e-3, 1, 1e4, 1e20])
@pytest.mark.parametrize(
    ("solver", "level"), [("batched", 1), ("batched", 3), ("batched", 5), ("msg", 3), ("petsc", 3)]
)
def test_a_wall_of_zones_between_two_robin_faces_conducts_in_series(transfer, solver, level):
    """On these three levels, "batched" is the banded solver, conjugate gradients and multigrid."""
    study = {
        "model": {"dim": 2, "thickness": 3},
        "zone": [{"box": [[0.25, 0.5], [0, 1]], "mean_log10": -2}],
        "boundary": [robin("west", transfer, 101), robin("east", 2 * transfer, 100)],
        "quantity": [through("east"), through("west"), {"at": [1, 0.3]}],
        "solver": {"kind": solver},
    }
    ((east, west, head),), _ = sampled(study, (level, level))
    flux = 1 / (1.5 / transfer + 0.75 / K + 0.25 / 0.01)
    assert (east, -west) == pytest.approx((3 * flux, 3 * flux), rel=1e-5, abs=0)
    assert head - 100 == pytest.approx(flux / (2 * transfer), abs=1e-6)


@pytest.mark.parametrize("transfer", [1e-6, 0.4, 1e9])
def test_recharge_on_a_robin_top_leaves_through_it_without_passing_the_box(transfer):
    model = {"dim": 3, "recharge": 0.3, "source": 2}
    quantities = [{"at": [0.2, 0.6, 0]}, through("top")]
    (coarse, _), (fine, flow) = (
        outputs(n, model, quantities, boundary=[robin("top", transfer, 8)]) for n in (1, 2)
    )
    assert flow == pytest.approx(2.3, rel=1e-9)
    assert (4 * fine - coarse) / 3 - 2.3 / transfer == pytest.approx(8 + 1 / K, abs=1e-7 + 1e-12 / transfer)


def test_the_outline_gives_off_all_that_a_site_is_given():
    study = {
        "model": {"dim": 3, "source": "x", "recharge": "0.5 * (x > 0.71)", "vertical_anisotropy": 0.2},
        "field": RANDOM,
        "well": [{"at": [0.02, 0.97], "rate": 0.7, "screen": [0.5, 1]}, {"at": [0.99, 0.01], "rate": -0.1}],
        "boundary": [
            robin("outline", 3, "y * z"),
            *heads(south="x > 0.33"),
            inflow("bottom", "2 * (y < 0.013)"),
        ],
        "quantity": [OUTLINE],
    }
    # The outline's flow is net of the inflow through the bottom, but not of the recharge.
    np.testing.assert_allclose(sampled(study, (1, 0, 2), 9)[0], 0.5 + 0.5 * 0.29 - 0.6, atol=1e-6)


def test_robin_faces_of_a_random_rod_give_the_exact_mean():
    """With one factor exp(N(0, 1)) in k, the flow is 1 / (1 / 2 + 1 / k + 1 / 3)."""
    study = {
        "model": {"dim": 1},
        "field": {"kind": "lognormal", "a0": 1, "psi": 1, "terms": 1},
        "boundary": [robin("west", 2, "1 + x"), robin("east", 3)],
        "quantity": [through("east")],
        "estimator": {"tolerance": 1e-4},
    }
    (flow,) = miqmc_mpi.run(study).quantities.values()
    truth = quad(lambda z: math.exp(-z * z / 2) / (5 / 6 + math.exp(-z)), -12, 12)[0] / math.sqrt(2 * math.pi)
    assert flow.mean == pytest.approx(truth, abs=3e-4)


def cosine_series(x, y, kind, centre, width):
    """The head for a value of 1 / width in a window of the west face, with p = 0 on the east face."""
    waves = np.pi * np.arange(1, 400_000)
    # A mode is sinh(wave * (1 - x)) / sinh(wave), and has the inflow K * wave / tanh(wave) at x = 0.
    shape = np.exp(-waves * x) * np.expm1(-2 * waves * (1 - x)) / np.expm1(-2 * waves)
    slopes = K * np.append(1, waves / np.tanh(waves))
    amplitudes = {"head": 1, "flux": 1 / slopes, "robin": 4 / (4 + slopes)}[kind]
    window = 2 * np.cos(waves * centre) * np.sinc(waves * width / (2 * np.pi))
    return (amplitudes * np.append(1 - x, window * shape * np.cos(waves * y))).sum()


@pytest.mark.parametrize("kind", ["flux", "head", "robin"])
@pytest.mark.parametrize("at", [[0.3, 0.6], [2e-3, 0.319]], ids=["far", "near"])
def test_a_window_narrower_than_any_cell_is_seen_by_the_coarse_grids(kind, at):
    value = "1e4 * (abs(y - 0.3183) < 5e-5)"
    west = robin("west", 4, value) if kind == "robin" else {"name": "west", "kind": kind, "value": value}
    found = [
        outputs(n, {"dim": 2}, [{"at": at}, through("east")], boundary=[west, *heads(east=0)]) for n in (1, 3)
    ]
    truth = [cosine_series(*at, kind, 0.3183, 1e-4), {"flux": 1, "head": K, "robin": 4 * K / (4 + K)}[kind]]
    np.testing.assert_allclose(np.divide(found, truth)[:, 1], 1, rtol=1e-5)
    assert found[0][0] == pytest.approx(truth[0], rel=0.15) and found[1][0] == pytest.approx(
        truth[0], rel=1e-2
    )


def test_a_round_window_in_a_solid_lets_in_its_flow():
    window = inflow("north", "(x - 0.3)**2 + (z - 0.62)**2 < 1e-6")
    (flow,) = outputs(0, {"dim": 3}, [through("east")], boundary=[window, *heads(east=1000)])
    assert flow == pytest.approx(math.pi * 1e-6, rel=3e-4)


def test_a_head_beside_a_jump_is_read_on_its_own_side():
    study = {
        "model": {"dim": 2},
        "field": RANDOM,
        "boundary": heads(west="500 + (y > 0.5)", east=500),
        "quantity": [{"at": [0, 0.501]}],
        "estimator": {"tolerance": 0.02},
    }
    assert next(iter(miqmc_mpi.run(study).quantities.values())).mean == pytest.approx(501, abs=0.02)


def beside_a_robin_face(place, well, transfer):
    """The head and the velocity of a well of rate 1 at (well, 0) in the half plane x > 0, as complex numbers."""

    def line_of_images(kernel):
        return quad(
            lambda s: math.exp(-s) * kernel(place + well + s * K / transfer), 0, 60, complex_func=True
        )[0]

    potential = np.log(place - well) + np.log(place + well) - 2 * line_of_images(np.log)
    slope = 1 / (place - well) + 1 / (place + well) - 2 * line_of_images(np.reciprocal)
    return potential.real / (2 * np.pi * K), -np.conj(slope) / (2 * np.pi)


@pytest.mark.parametrize(
    ("well", "transfer"), [(0.0, 20.0), (0.004, 20.0), (0.004, 1e3), (0.004, 1e5), (0.06, 50.0)]
)
def test_a_well_beside_a_robin_face_matches_its_images(well, transfer):
    def exact(points):
        along = points[0] + 1j * (points[1] - 0.5)
        nodes, weights = np.polynomial.laguerre.laggauss(40)
        images = np.log(abs(along[:, None] + well + nodes * K / transfer)) @ weights
        return (np.log(abs(along - well) * abs(along + well)) - 2 * images) / (2 * np.pi * K)

    quantities = [{"at": [0.3, 0.7]}, {"kind": "breakthrough-time", "start": [0.25, 0.5]}]
    site = {
        "boundary": [*heads(outline=exact), robin("west", transfer)],
        "well": [{"at": [well, 0.5], "rate": 1}],
    }
    found = np.array([outputs(level, {"dim": 2}, quantities, **site) for level in (1, 3)])
    head = beside_a_robin_face(0.3 + 0.2j, well, transfer)[0]
    time = quad(lambda x: -1 / beside_a_robin_face(x + 0j, well, transfer)[1].real, well, 0.25)[0]
    errors = abs(found / [head, time] - 1)
    assert (errors[0] < 0.08).all() and (errors[1] < 0.08 / 4**2).all(), errors


def test_a_well_in_a_leaky_aquifer_draws_down_by_its_first_vertical_mode():
    """Under a Robin top, that mode is cos(m z) K0(m r), with m tan(m H) = transfer / k."""
    from scipy.special import k0, k1

    m = brentq(lambda m: m * math.tan(m * 10) - 0.02 / K, 1e-6, 0.15)
    amplitude = 800 / 10 * math.sin(m * 10) / m / (5 + math.sin(m * 20) / (4 * m)) / (2 * np.pi * K)
    study = {
        "model": {"dim": 3, "size": [800, 800, 10], "cells": [8, 8, 1]},
        "boundary": [robin("top", 0.02, 50)],
        "well": [{"at": [403, 401], "rate": 800}],
        "quantity": [
            {"at": [463, 401, 0]},
            through("top"),
            {"kind": "breakthrough-time", "start": [443, 401, 0]},
        ],
    }
    coarse, fine = (sampled(study, (level, level, level - 2))[0][0] for level in (3, 4))
    head, flow, time = (4 * fine - coarse) / 3
    assert 50 - head == pytest.approx(amplitude * k0(m * 60), rel=1e-3) and flow == pytest.approx(-800)
    assert time == pytest.approx(quad(lambda r: 1 / (K * amplitude * m * k1(m * r)), 0, 40)[0], rel=1e-2)


def test_a_box_agrees_with_a_mesh(tmp_path):
    points, numbers = grid(4, 4)
    mesh = str(write_gmsh(points, block(numbers), tmp_path / "square.msh"))
    k = {"kind": "lognormal", "a0": "1 + x * y", "psi": 0, "terms": 1}

    def site(west, east):
        return [robin(west, 3, "cos(3 * y)"), inflow(east, "y * y")], [{"at": [0, 0.25]}, {"at": [0.75, 0.5]}]

    on_mesh = study_of(
        mesh, site("left", "right")[0], [q | {"name": str(q)} for q in site("", "")[1]], field=k
    )
    boundary, quantities = site("west", "east")
    on_box = [outputs(level, {"dim": 2}, quantities, field=k, boundary=boundary) for level in (3, 4)]
    limits = [(4 * fine - coarse) / 3 for coarse, fine in (on_box, answers(on_mesh, [3, 4])[0])]
    np.testing.assert_allclose(*limits, atol=1e-4)


def test_a_function_in_a_file_has_a_fingerprint_that_sees_a_window_move(tmp_path):
    def fingerprint(centre):
        (tmp_path / "gate.py").write_text(f"def gate(x):\n    return 1.0 * (abs(x[1] - {centre}) < 2e-4)\n")
        boundary = [inflow("west", f"{tmp_path}/gate.py:gate"), *heads(east=0)]
        problem = problem_of(SQUARE | {"boundary": boundary})
        assert "boundary.0.value was searched for small features" in " ".join(problem.warnings)
        return problem.notes.fingerprints["boundary.0.value"]

    assert fingerprint(0.3) == fingerprint(0.3) != fingerprint(0.7)


@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        ([inflow("west", "y")], 'no face has kind = "head" or "robin"'),
        ([robin("west", 1e-12)], "transfer is so small"),
        (heads(west="z"), "boundary.0.value"),
        (heads(east=0, west="1 / x"), r"boundary.1.value: is not finite at \[0, "),
    ],
)
def test_faces_that_cannot_work_are_refused(boundary, message):
    with pytest.raises(miqmc_mpi.InputError, match=message):
        problem_of(SQUARE | {"boundary": boundary})
