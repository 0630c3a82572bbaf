"""The site that a model describes, and its drawing."""

import math
from pathlib import Path

import numpy as np
import pytest
import shapely
from meshing import block, grid, write_gmsh
from support import MESHES, problem_of

from miqmc_mpi.catalogue.wording.phrases import WATER
from miqmc_mpi.cli.main import main
from miqmc_mpi.reporting.site import SiteFigure
from miqmc_mpi.results.raster import features
from miqmc_mpi.study.examples import FOLDER

EVEN = {"field": {"variance": 0, "terms": 1}, "quantity": {"kind": "mean-head"}}


def shapes(site, role):
    return {
        feature["properties"]["name"]: feature["geometry"] and shapely.geometry.shape(feature["geometry"])
        for feature in features(site, role)
    }


def test_a_site_has_its_shapes_in_the_coordinates_of_the_user():
    problem = problem_of("valley")
    site, study = problem.site_map, problem.study
    drawn = shapely.union_all(
        shapely.get_parts(shapely.from_geojson((FOLDER / "valley-outline.geojson").read_text()))
    )
    assert shapes(site, "outline")[""].symmetric_difference(drawn).area < 1e-3
    assert {name: well.coords[0] for name, well in shapes(site, "well").items()} == {
        w.name: w.at for w in study.well
    }
    for table in study.boundary:
        assert (
            shapes(site, "boundary")[table.name].hausdorff_distance(shapely.MultiLineString(table.line)) < 1
        )
    holes = np.loadtxt(FOLDER / "valley.csv", delimiter=",", skiprows=1, usecols=(-3, -2))
    assert shapes(site, "boreholes")[""].hausdorff_distance(shapely.MultiPoint(holes)) < 1e-6

    axes = SiteFigure(site, WATER, for_checking=True).finished().axes[0]
    legend = {text.get_text() for text in axes.get_legend().get_texts()}
    assert {"sealed", "fixed head", "river", "well", "borehole", "start of a particle"} <= legend
    boxes = [text.get_window_extent() for text in axes.texts]
    assert {"supply", "brook", "hills"} <= {text.get_text() for text in axes.texts}
    assert not any(one.overlaps(other) for n, one in enumerate(boxes) for other in boxes[:n])


def test_the_faces_of_a_box_are_told_apart():
    kinds = {"outline": "head", "north": "no-flow", "east": "flux", "top": "no-flow"}
    tables = [{"name": name, "kind": kind, "value": int(kind != "no-flow")} for name, kind in kinds.items()]
    site = problem_of(
        EVEN | {"model": {"origin": [10, 20, 0], "size": [4, 2, 1]}, "boundary": tables}
    ).site_map
    found = {
        feature["geometry"]
        and shapely.geometry.shape(feature["geometry"]).bounds
        or feature["properties"]["name"]: feature["properties"]["condition"]
        for feature in features(site, "boundary")
    }
    sides = {
        (10, 20, 10, 22): "head",
        (14, 20, 14, 22): "flux",
        (10, 20, 14, 20): "head",
        (10, 22, 14, 22): "sealed",
    }
    assert found == sides | {"bottom": "head", "top": "sealed"} and site["heights"] == [0, 1]


def test_a_mesh_has_its_holes_and_regions():
    site = problem_of("heat-exchanger").site_map
    outline, pipes = shapes(site, "outline")[""], 2 * math.pi * 0.2**2
    assert outline.is_valid and outline.area == pytest.approx(2.4 * 1.4 - pipes, rel=1e-3)
    assert shapes(site, "zone")["conductor"].area == pytest.approx(2 - pipes, rel=1e-3)
    assert shapes(site, "boundary")["hot pipe"].length == pytest.approx(0.4 * math.pi, rel=1e-3)


def test_a_solid_mesh_is_seen_from_above():
    points, numbers = grid(3, 2, 2)
    points[:, 2] *= 1 + points[:, 0] * points[:, 1]  # a hill
    model = {"kind": "mesh", "mesh": write_gmsh(points * [3, 2, 1], block(numbers))}
    site = problem_of(EVEN | {"model": model, "boundary": {"name": "right", "kind": "head"}}).site_map
    assert shapes(site, "outline")[""].equals(shapely.box(0, 0, 3, 2))
    assert shapes(site, "boundary")["right"].equals(shapely.LineString([[3, 0], [3, 2]]))
    model["mesh"] = MESHES / "ball-order-2.msh"
    site = problem_of(EVEN | {"model": model, "boundary": {"name": "outline", "kind": "head"}}).site_map
    assert shapes(site, "outline")[""].contains(shapely.Point(0, 0))


def test_check_draws_names_as_text_or_says_why_it_cannot(capsys):
    name = ["--set", r"well.0.name='$\frac$ _水'", "--set", r"zone.0.name='_$\frac$'"]
    assert main(["check", "well-field", "--plot", "site.svg", *name]) == 0
    assert r"_$\frac$" in Path("site.svg").read_text()
    for words, cause in (
        ("smooth-3d --plot a.jpg", ".png"),
        ("smooth-3d --plot no/a.png", "cannot be written"),
        ("smooth-3d-flow --set model.dim=1 --plot a.png", "no site"),
    ):
        assert main(["check", *words.split()]) == 2 and cause in capsys.readouterr().err
