"""Zones, boreholes, wells, recharge and thickness on meshes, against exact answers and against the box."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from meshing import block, cells_of, fixed, flux, grid, write_gmsh
from scipy import special
from support import MESHES, problem_of

import miqmc_mpi
from miqmc_mpi import InputError
from miqmc_mpi.cli.main import main
from miqmc_mpi.models.mesh.defects import Sides
from miqmc_mpi.models.mesh.simplices import measures
from miqmc_mpi.reporting import maps
from miqmc_mpi.simd.arrays import LANES, from_lanes

SQUARE, CUBE, DISC = (
    "example:unit-square.msh",
    str(MESHES / "unit-cube.msh"),
    str(MESHES / "disc-order-2.msh"),
)
BOXES = {2: SQUARE, 3: CUBE}
UNIFORM = {"variance": 0, "terms": 1}
FLOW_CELL = [fixed("left", 1), fixed("right", 0)]
RIVERS = [fixed("left"), fixed("right")]
UTM = np.array([500_000.1, 5_600_000.3, 120.7])


def head(*at):
    return {"name": str(at), "kind": "head", "at": list(at)}


def zone(k, *box):
    return {"box": list(box), "mean": math.log(k)}


def site(mesh, boundary, quantity, model=None, field=UNIFORM, **tables):
    model = {"kind": "mesh", "mesh": mesh} | (model or {})
    return {"model": model, "field": field, "boundary": boundary, "quantity": quantity} | tables


def solved(study, *levels, **solver):
    """Return the outputs (levels, outputs) for inputs of 0."""
    model = problem_of(study, solver=solver).sampler.model
    indices = [(level, *[0] * (model.directions - 1)) for level in levels or [0]]
    return np.array([model.evaluate(index, np.zeros((1, model.inputs(index))))[0] for index in indices])


def uneven(*cells, size=1.0, origin=0.0):
    """Write a box whose inner nodes are moved at random, so that no two such meshes are nested."""
    points, numbers = grid(*cells)
    shifts = np.random.default_rng(sum(cells)).uniform(-0.2, 0.2, points.shape) / cells
    points += shifts * ((points > 0) & (points < 1)).all(axis=1, keepdims=True)
    return write_gmsh(origin + points * size, block(numbers), f"{'x'.join(map(str, cells))}.msh")


def between_rivers(point, well, screen=None):
    """Return the head for a well of rate 1 in the unit square or cube, with k = 1 and heads of 0 at x = 0 and 1."""
    rows = np.add.outer(2.0 * np.arange(-8, 9), [well[1], -well[1]]).ravel()
    near, far = (np.sin(np.pi * (point[0] - x + 1j * (point[1] - rows)) / 2) for x in (well[0], -well[0]))
    value = np.log(abs(near / far)).sum() / (2 * np.pi)
    if screen:  # the vertical modes, each with its images
        modes = np.pi * np.arange(1, 3000)
        sizes = np.diff(np.sin(np.outer(modes, screen)))[:, 0] / (np.pi * modes * np.diff(screen))
        for shift, sign in np.broadcast(2 * np.arange(-1, 2)[:, None], [1, -1]):
            gaps = np.hypot(point[0] - shift - sign * well[0], point[1] - rows[14:20])
            value -= sign * (sizes * np.cos(modes * point[2])) @ special.k0(np.outer(modes, gaps)).sum(axis=1)
    return value


@pytest.mark.parametrize("dim", BOXES)
def test_a_fitted_mesh_is_conforming_and_has_the_zones_volumes(dim):
    random = np.random.default_rng(dim)
    boxes = np.sort(random.uniform(-0.2, 1.2, (7 - dim, dim, 2))).clip(0, 1)
    boxes[0, -1] = 0.50001, 0.501
    study = site(BOXES[dim], FLOW_CELL, [flux("right")], zone=[zone(2, *box) for box in boxes.tolist()])
    mesh = problem_of(study).sampler.model.problem.meshes[0]
    (sides := Sides(mesh)).check_not_folded()
    assert measures(mesh.points[sides.unshared]).sum() == pytest.approx(2 * dim)
    assert measures(mesh.points[mesh.boundaries["left"]]).sum() == pytest.approx(1)
    assert len(mesh.sides(mesh.boundaries["boundary"])[0]) == len(sides.unshared)
    for low, high in boxes.swapaxes(1, 2):
        inside = ((low < mesh.centroids) & (mesh.centroids < high)).all(axis=1)
        assert abs(mesh.signed_volumes[inside]).sum() == pytest.approx(np.prod(high - low), rel=1e-9)


@pytest.mark.parametrize("kind", ["batched", "petsc"])
@pytest.mark.parametrize("dim", BOXES)
def test_thin_layers_in_series_and_in_parallel_are_exact_in_map_coordinates(dim, kind):
    origin, size = UTM[:dim], np.array([800, 500, 40])[:dim]
    mesh, spans = uneven(*[3] * dim, size=size, origin=origin), np.c_[origin, origin + size].tolist()
    wall = zone(1e-4, [origin[0] + 300, origin[0] + 300.5], *spans[1:])
    channel = {"layer": [origin[-1] + 13.3, origin[-1] + 13.35], "mean_log10": 4}
    area = size[1:].prod()
    for table, exact in (
        (wall, area / (799.5 + 0.5e4)),
        (channel, area / 800 * (1 + 0.05 * 9999 / size[-1])),
    ):
        study = site(mesh, FLOW_CELL, [flux("right")], zone=[table])
        assert solved(study, 0, 1, kind=kind) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("levels", ["refined", "list", "cube"])
def test_a_border_through_the_elements_keeps_second_order(levels):
    """-(k u')' = 1, with k = 1 up to x = b and 0.1 beyond. So k u' = c - x, and c is the outflow on the left."""
    b, mesh = 0.37, {"refined": SQUARE, "cube": CUBE}.get(levels) or [uneven(n, n) for n in (5, 11, 21)]
    c = (b**2 + 10 * (1 - b**2)) / 2 / (b + 10 * (1 - b))
    mean = -(c * b**2 / 2 - b**3 / 3) - 10 * (c * (1 - b**2) / 2 - (1 - b**3) / 3)
    table = zone(0.1, [b, 1], *[[0, 1]] * (2 if levels == "cube" else 1))
    values = solved(
        site(mesh, RIVERS, [{"kind": "mean-head"}, flux("left")], {"source": 1}, zone=[table]), 0, 1, 2
    )
    errors = abs(values[:, 0] / mean - 1)
    assert values[:, 1] == pytest.approx(c, rel=1e-6)
    assert errors[2] < errors[1] / 3 < errors[0] / 9


def test_the_coarsest_mesh_sees_a_narrow_gap_in_a_wall():
    """A slit of width a in a thin wall makes the unit channel longer by 2 / pi * ln(1 / sin(pi a / 2))."""
    a, across = 0.002, [0.41, 0.41001]
    zones = [zone(1e-12, across, [0, 1]), zone(1, across, [0.5 - a / 2, 0.5 + a / 2])]
    exact = 1 / (1 - 2 / np.pi * np.log(np.sin(np.pi * a / 2)))
    errors = solved(site(SQUARE, FLOW_CELL, [flux("right")], zone=zones), 0, 1, 2)[:, 0] / exact - 1
    assert abs(errors[0]) < 0.15 and abs(errors[2]) < 0.01


# The plain bias is a bound. That of "auto" is the error of an extrapolation, and so a root mean square.
@pytest.mark.parametrize(("method", "bars"), [("miqmc", 1), ("auto", 2)])
def test_the_bias_covers_the_slow_convergence_at_corners_on_a_list_of_meshes(method, bars):
    """In a unit square, the flow along x for k, times the flow along y for 1 / k, is 1.

    A square in the middle looks the same along both axes, so the outflows for k and for 1 / k multiply to 1.
    """
    files, logs, errors = [uneven(n, n) for n in (4, 8, 16, 32)], [], []
    for k in (1e3, 1e-3):
        study = site(files, FLOW_CELL, [flux("right")], zone=[zone(k, [0.22, 0.78], [0.22, 0.78])])
        estimator = {"method": method, "relative_tolerance": 0.02}
        (estimate,) = miqmc_mpi.run(study | {"estimator": estimator}).quantities.values()
        logs.append(math.log(estimate.mean))
        errors.append(estimate.rmse / estimate.mean)
    assert 0 < sum(logs) < bars * sum(errors) < 0.04


def test_a_layer_in_a_curved_mesh_follows_the_curve():
    """With u = x on the rim, u is x everywhere. The integral of ln k gives the area of the layer."""
    rim = [fixed("rim", "x")]
    study = site(DISC, rim, [head(0.3, 0.2)], zone=[{"layer": [0.1, 0.4], "mean": 3}])
    model = problem_of(study).sampler.model
    assert solved(study, 0, 2) == pytest.approx(0.3)
    exact, errors = np.diff([y * math.sqrt(1 - y * y) + math.asin(y) for y in (0.1, 0.4)])[0], []
    for level in (0, 2):
        mesh = model.problem.meshes[level]
        model.coefficient((level,), np.zeros((1, 1)), (level,))(
            0, k := np.empty((1, len(mesh.elements), LANES))
        )
        errors.append(abs(mesh.signed_volumes) @ np.log(k[0, :, 0]) / 3 / exact - 1)
    assert abs(errors[1]) < min(abs(errors[0]) / 8, 2e-3)


def test_zones_that_the_meshes_cannot_resolve_earn_a_warning():
    def warnings(mesh, *box):
        return " ".join(problem_of(site(mesh, FLOW_CELL, [flux("right")], zone=[zone(100, *box)])).warnings)

    files = [uneven(n, n) for n in (4, 8, 16)]
    assert "one element thick" in warnings(files, [0, 1], [0.3, 0.301])
    assert "zone.0: has an edge" in warnings(CUBE, [0.1, 0.9], [0.3, 0.302], [0.3, 0.302])
    assert not warnings(files, [0, 1], [0.3, 0.5]) and not warnings(SQUARE, [0, 1], [0.3, 0.301])


def two_regions():
    points, numbers = grid(4, 2)
    halves = [(2, "west", cells_of(numbers[:3])), (2, "east", cells_of(numbers[2:]))]
    return write_gmsh(points, [*halves, *block(numbers)[1:]])


def test_zones_leave_a_region_with_its_own_coefficient_alone():
    regions = [{"name": "west"}, {"name": "east", "coefficient": 2}]
    study = site(
        two_regions(), FLOW_CELL, [flux("right")], region=regions, zone=[zone(0.1, [0.3, 0.9], [0, 1])]
    )
    assert solved(study) == pytest.approx(1 / (0.3 + 0.2 / 0.1 + 0.5 / 2))


def in_disc(place, well):
    """Return the head for a well of rate 1 in the unit disc, with a head of 0 on its rim. Places are complex."""
    return np.log(abs((place - well) / (1 - place * well.conjugate()))) / (2 * np.pi)


def test_the_error_bar_holds_for_a_well_that_the_first_meshes_cut_off():
    study = site(DISC, [fixed("rim")], [head(0.1, 0.987)], well=[{"at": [0.1, 0.99], "rate": 1}])
    result = miqmc_mpi.run(study | {"estimator": {"tolerance": 0.02}})
    (estimate,) = result.quantities.values()
    assert result.converged and abs(estimate.mean - in_disc(0.1 + 0.987j, 0.1 + 0.99j)) < 1.5 * estimate.rmse


@pytest.mark.parametrize("well", [(0, 0), (0.55, -0.3)], ids=["Thiem", "image"])
def test_a_well_in_a_disc(well):
    places = np.array([complex(*well) + 1e-3 * np.exp(1j), -0.4 + 0.2j])
    exact = 7 / 5 * in_disc(places, complex(*well))
    quantities = [*(head(z.real, z.imag) for z in places), flux("rim")]
    study = site(DISC, [fixed("rim")], quantities, {"thickness": 5}, well=[{"at": well, "rate": 7}])
    values = solved(study, 1, 3)
    errors = abs(values[:, :2] - exact)
    assert values[:, 2] == pytest.approx(-7, rel=1e-12)
    assert errors[1].max() < min(errors[0].max() / 5, 2e-3 * abs(exact[0]))


@pytest.mark.parametrize(("screen", "level"), [(None, 1), ((0.2, 0.55), 2)])
def test_a_screen_between_two_rivers(screen, level):
    well, places = (0.43, 0.5), [(0.45, 0.51, 0.4), (0.7, 0.3, 0.8)]
    table = {"at": well, "rate": 1} | ({"screen": screen} if screen else {})
    values = solved(site(CUBE, RIVERS, [*(head(*x) for x in places), flux("left")], well=[table]), 0, level)
    errors = abs(values[:, :2] / [between_rivers(x, well, screen) for x in places] - 1)
    assert values[:, 2] == pytest.approx(-0.57, rel=1e-6)
    assert errors[1].max() < min(errors[0].max() / 2.5**level, 0.25 / 4**level)


@pytest.mark.parametrize("dim", BOXES)
def test_the_outflows_balance_with_wells_on_and_beside_the_boundary(dim):
    tables = [fixed("left", 3), {"name": "right", "kind": "robin", "value": 1, "transfer": 2}]
    wells = [{"at": at, "rate": 2.0**n} for n, at in enumerate([(0, 0.4), (1e-4, 0.7), (1, 1), (0.5, 0)])]
    model, b = {"source": 3, "recharge": "4 * x"}, 1
    if dim == 2:
        model["thickness"] = b = 6
    study = site(BOXES[dim], tables, [flux("left"), flux("right"), flux("outline")], model, well=wells)
    values = solved(study | {"zone": [zone(5, *[[0.2, 1]] * dim)]}, 0, 1, tolerance=1e-12)
    assert values[:, :2].sum(axis=1) == pytest.approx(3 * b + 2 - 15)
    assert values[:, 2] == pytest.approx(3 * b + 2 - 15)


def test_thickness_scales_all_but_the_recharge():
    """-b u'' = b s + r, with the inflow q per area on the left, and t (0 - u) on the right."""
    b, s, r, q, t = 20, 0.3, 4, 0.7, 2
    tables = [{"name": "left", "kind": "flux", "value": q}, {"name": "right", "kind": "robin", "transfer": t}]
    model = {"thickness": b, "source": s, "recharge": r}
    (values,) = solved(site(SQUARE, tables, [head(0.4, 0.5), flux("left"), flux("right")], model), 3)
    outflow = q + s + r / b
    assert values[0] == pytest.approx(outflow / t + 0.6 * q + (s + r / b) * (1 - 0.4**2) / 2, rel=1e-4)
    assert values[1:] == pytest.approx([-b * q, b * outflow])


@pytest.mark.parametrize("shape", ["solid", "section"])
def test_recharge_falls_on_the_ground_per_horizontal_area_and_not_into_a_tunnel(shape):
    points, numbers = grid(*((3, 2, 3) if shape == "solid" else (3, 3)))
    cells = cells_of(numbers)
    solid = cells[(abs(points[cells].mean(axis=1)[:, [0, -1]] - 0.5) > 0.1).any(axis=1)]
    points[:, -1] *= 1 + 2 * points[:, 0]
    model = {"recharge": "x + z + 1e4 * (abs(x - 0.3) < 1e-3)"}
    if shape == "section":
        points, model["thickness"] = np.insert(points, 1, 0, axis=1), 5
    mesh = write_gmsh(points, [(numbers.ndim, "body", solid), *block(numbers)[1:]])
    values = solved(site(mesh, RIVERS, [flux("left"), flux("right")], model), 0, 1)
    assert values.sum(axis=1) == pytest.approx((0.5 + 2 + 20) * model.get("thickness", 1), rel=3e-3)


def test_a_head_in_a_small_pond():
    """The head at the centre of a round pond of radius a is that of a well at the distance a / sqrt(e)."""
    a, centre = 1e-3, (0.43, 0.52)
    pond = f"((x - {centre[0]})**2 + (y - {centre[1]})**2 < {a * a}) / {math.pi * a * a}"
    exact = -between_rivers((centre[0], centre[1] + a / math.sqrt(math.e)), centre)
    errors = solved(site(SQUARE, RIVERS, [head(*centre)], {"recharge": pond}), 0, 2)[:, 0] / exact - 1
    assert abs(errors[0]) < 0.1 and abs(errors[1]) < 0.01


@pytest.mark.parametrize("dim", BOXES)
def test_vertical_anisotropy(dim):
    """u = x^2 - z^2 / 0.1 needs no source."""
    u = f"x**2 - 10 * {'xyz'[dim - 1]}**2"
    quantities = [head(*[0.4] * dim), flux("right")]
    (values,) = solved(site(BOXES[dim], [fixed("boundary", u)], quantities, {"vertical_anisotropy": 0.1}), 2)
    assert values == pytest.approx([-9 * 0.16, -2], rel=0.03)


@pytest.mark.parametrize("where", ["field", "region", "zones", "3-D"])
def test_the_field_has_the_moments_of_simple_kriging(where):
    dim = 3 if where == "3-D" else 2
    origin, values = UTM[:dim], np.array([1.5, -0.5, 2.0])
    holes = np.array([[20, 30, 50], [70, 60, 40], [110, 20, 70]])[:, :dim]  # the last lies outside
    rows = [
        ",".join(map(repr, [*place, value]))
        for place, value in zip((origin + holes).tolist(), values.tolist(), strict=True)
    ]
    Path("holes.csv").write_text("\n".join([",".join([*"xyz"[:dim], "ln_k"]), *rows]))
    field = {"covariance": "gaussian", "length": 60, "mean": 1, "variance": 0.5, "terms": 120}
    field |= {"boreholes": "holes.csv", "noise_ln": 0.1}
    tables = {"field": field}
    if where == "region":
        tables = {"field": {}, "region": [{"name": "body", "field": field}]}
    if where == "zones":
        tables["zone"] = [{"layer": [origin[1] + 45, origin[1] + 100], "mean": -1, "variance": 2}]
    study = site(uneven(*[3] * dim, size=100, origin=origin), FLOW_CELL, [flux("right")], **tables)
    model = problem_of(study).sampler.model
    centroids = model.problem.meshes[0].centroids - origin
    inputs = np.vstack([np.zeros(120), np.eye(120)])  # ln k is affine in them
    model.coefficient((0,), inputs, (0,))(0, k := np.empty((16, len(centroids), LANES)))
    log_k = np.log(from_lanes(k, len(inputs)))

    places = np.vstack([holes, centroids])
    in_zone = (places[:, 1] > 45) & (where == "zones")
    means, deviations = np.where(in_zone, -1, 1), np.sqrt(np.where(in_zone, 2, 0.5))
    covariance = np.outer(deviations, deviations) * np.exp(
        -((places[:, None] - places) ** 2).sum(axis=2) / 7200
    )
    weights = np.linalg.solve(covariance[:3, :3] + 0.01 * np.eye(3), covariance[:3, 3:])
    assert log_k[0] == pytest.approx(means[3:] + (values - means[:3]) @ weights, abs=2e-3)
    variances = deviations[3:] ** 2 - (weights * covariance[:3, 3:]).sum(axis=0)
    assert ((log_k[1:] - log_k[0]) ** 2).sum(axis=0) == pytest.approx(variances, abs=2e-3)


@pytest.mark.parametrize("levels", ["refined", "list"])
def test_the_error_bar_of_a_head_near_a_well_holds(levels):
    """k is one lognormal number, so the mean head is that for k = 1 times the mean of 1 / k."""
    mesh = SQUARE if levels == "refined" else [uneven(n, n) for n in (4, 7, 15, 29)]
    field, scores = {"variance": 0.5, "length": 1e4, "terms": 1}, []
    for seed in range(4):
        random = np.random.default_rng(seed)
        well = random.uniform(0.1, 0.9, 2)
        at = well + 10 ** random.uniform(-4, -1) * random.choice([-0.6, 0.8], 2)
        study = site(mesh, RIVERS, [head(*at.tolist())], field=field, well=[{"at": well.tolist(), "rate": 1}])
        result = miqmc_mpi.run(study | {"estimator": {"tolerance": 0.01, "seed": seed}})
        assert result.converged
        (estimate,) = result.quantities.values()
        scores.append((estimate.mean - math.exp(0.25) * between_rivers(at, well)) / estimate.rmse)
    assert np.sqrt(np.mean(np.square(scores))) < 1.3


def well_field(kind):
    """Return one site, as a box or as a mesh."""
    Path("holes.csv").write_text("x,y,log10_k\n1200,2100,1.2\n1650,2300,1.5\n")
    model = {"dim": 2, "size": [800, 400], "origin": [1000, 2000], "cells": [8, 4]}
    ends = ["west", "east"]
    if kind == "mesh":
        model, ends = (
            {"kind": "mesh", "mesh": uneven(7, 4, size=[800, 400], origin=[1000, 2000])},
            ["left", "right"],
        )
    return {
        "model": model | {"thickness": 20, "recharge": "1e-3 * (x - 1000) / 800", "vertical_anisotropy": 0.5},
        "field": {
            "mean_log10": 1,
            "std_log10": 0.3,
            "length": 300,
            "terms": 12,
            "boreholes": "holes.csv",
            "noise_log10": 0.1,
        },
        "zone": [
            {"name": "gravel", "box": [[1530, 1800], [2000, 2400]], "mean_log10": 1.6, "std_log10": 0.2}
        ],
        "well": [{"name": "supply", "at": [1410, 2170], "rate": 500}],
        "boundary": [fixed(ends[0], 52), fixed(ends[1], 48)],
        "quantity": [head(1420, 2175), flux(ends[0])],
        "estimator": {"relative_tolerance": 0.05},
    }


def test_each_sample_of_a_site_agrees_with_the_box():
    inputs = np.random.default_rng(0).standard_normal((4, 12))
    on_box = problem_of(well_field("box")).sampler.model.evaluate((4, 4), inputs, None, (4, 4))
    on_mesh = problem_of(well_field("mesh")).sampler.model.evaluate((3,), inputs)
    assert on_mesh[:, 0] == pytest.approx(on_box[:, 0], abs=0.01)
    assert on_mesh[:, 1] == pytest.approx(on_box[:, 1], abs=0.5)


def test_check_and_the_reports_map_show_the_site(capsys):
    study = well_field("mesh")
    result = miqmc_mpi.run(study)
    Path("site.toml").write_text("\n".join(f"{table} = {toml(keys)}" for table, keys in study.items()))
    assert main(["check", "site.toml"]) == 0
    text = capsys.readouterr().out
    for words in ("fitted to the site", "gravel", "supply", "2 used", "recharge", "thickness", "anisotropy"):
        assert words in text
    image = maps.coefficient(result).axes[1].collections[0]
    x = np.array([path.vertices[:3, 0].mean() for path in image.get_paths()])
    assert image.get_array()[x > 1530].min() > image.get_array()[x < 1530].max()


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(entry)}" for key, entry in value.items()) + "}"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


REFUSALS = {
    "well.0.at: .* outside the mesh": site(
        DISC, [fixed("rim")], [flux("rim")], well=[{"at": [0.9, 0.9], "rate": 1}]
    ),
    "well.0.at: should be": site(CUBE, RIVERS, [flux("left")], well=[{"at": [0.5] * 3, "rate": 1}]),
    "well.0.screen: .* outside": site(
        CUBE, RIVERS, [flux("left")], well=[{"at": [0.5] * 2, "rate": 1, "screen": [0.5, 1.1]}]
    ),
    "well.0.screen: needs": site(
        SQUARE, RIVERS, [flux("left")], well=[{"at": [0.5] * 2, "rate": 1, "screen": [0, 1]}]
    ),
    "quantity.0: .* well.0 itself": site(
        CUBE, RIVERS, [head(0.3, 0.4, 0.5)], well=[{"at": [0.3, 0.4], "rate": 1}]
    ),
    "quantity.1: .* well.0 itself": site(
        SQUARE, RIVERS, [flux("left"), {"kind": "field"}], well=[{"at": [0.5, 0], "rate": 1}]
    ),
    "model.thickness: ": site(CUBE, RIVERS, [flux("left")], {"thickness": 2}),
    "zone.0: .* no element": site(DISC, [fixed("rim")], [flux("rim")], zone=[zone(2, [0.9, 1], [0.9, 1])]),
    "zone.0.box: should be": site(CUBE, RIVERS, [flux("left")], zone=[zone(2, [0, 1], [0, 1])]),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(InputError, match=message):
        problem_of(REFUSALS[message])


def test_a_vertical_section_has_no_wells_and_must_name_the_boreholes_height():
    points, numbers = grid(2, 2)
    study = site(write_gmsh(np.insert(points, 1, 0, axis=1), block(numbers)), RIVERS, [flux("left")])
    with pytest.raises(InputError, match="well.0: .* vertical section"):
        problem_of(study | {"well": [{"at": [0.3, 0.3], "rate": 1}]})
    Path("holes.csv").write_text("x,y,z,ln_k\n0.5,0,0.7,1\n")
    field = {"terms": 4, "boreholes": "holes.csv", "noise_ln": 0.1}
    with pytest.raises(InputError, match='y = "z"'):
        problem_of(study | {"field": field})
    assert not problem_of(
        study | {"field": field | {"borehole_columns": {"x": "x", "y": "z"}, "terms": 20}}
    ).warnings
