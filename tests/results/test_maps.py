"""Exported maps, read back by GDAL through rasterio, against flows whose heads and capture zones are known."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from hypothesis import given
from hypothesis import strategies as st
from meshing import block, grid, write_gmsh
from support import MESHES, ROOT, problem_of

import miqmc_mpi
from miqmc_mpi.catalogue.identity import first_difference
from miqmc_mpi.catalogue.reading import read_study
from miqmc_mpi.cli.main import main
from miqmc_mpi.reporting.answers import zone_areas
from miqmc_mpi.results.raster import features, rasterised
from miqmc_mpi.results.records import FieldEstimate

CORNER = np.array([512_000.0, 5_403_000.0])
UTM = "EPSG:25832"
EVEN = {"variance": 0, "terms": 1}
HOLE = [[100, 450], [250, 450], [180, 560]]
WELL = [620, 330]


def on_map(points):
    return (CORNER + points).tolist()


def export(*words):
    assert main(["export", *map(str, words)]) == 0


def read(path):
    """Return the bands by name, and the places of the pixels' centres from the corner."""
    with rasterio.open(path) as image:
        rows, columns = np.indices(image.shape) + 0.5
        x, y = image.transform.c + image.transform.a * columns, image.transform.f + image.transform.e * rows
        return dict(zip(image.descriptions, image.read(), strict=True)), x - CORNER[0], y - CORNER[1]


def lines_of(path):
    found = json.loads(Path(path).read_text())["features"]
    return [(line["properties"]["value"], shapely.geometry.shape(line["geometry"])) for line in found]


def sloping_box(dim=2, **model):
    """The head falls from 20 in the west to 12 in the east, for any k."""
    place = {"origin": [*CORNER, -30][:dim], "size": [800, 500, 30][:dim]}
    heads = [{"name": name, "kind": "head", "value": h} for name, h in (("west", 20), ("east", 12))]
    quantity = {"kind": "field", "cells": 4}
    return {"model": {"dim": dim, **place, **model}, "field": EVEN, "boundary": heads, "quantity": quantity}


@pytest.fixture(scope="module")
def island(tmp_path_factory):
    """A well in an aquifer with a hole. The result is all that is left of the study's files."""
    folder = tmp_path_factory.mktemp("island")
    rim = [[0, 0], [1000, 0], [1000, 500], [700, 700], [0, 700]]
    rings = [on_map(ring + ring[:1]) for ring in (rim, HOLE)]
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::25832"}}
    (folder / "outline.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": rings, "crs": crs}))
    zones = [{"name": "soon", "within": 200}, {"name": "ever"}]
    study = {
        "model": {"outline": folder / "outline.geojson", "thickness": 10, "porosity": 0.25},
        "field": EVEN,
        "boundary": {"name": "outline", "kind": "head", "value": 5},
        "well": {"name": "supply", "at": on_map(WELL), "rate": 200},
        "quantity": [
            *({"kind": "capture-zone", "well": "supply"} | zone for zone in zones),
            {"name": "head", "kind": "field"},
            {"name": "spill", "kind": "capture", "well": "supply", "start": on_map([300, 200])},
        ],
        "estimator": {"max_level": 1, "tolerance": 10},
    }
    miqmc_mpi.run(study, out=folder / "island.h5")
    (folder / "outline.geojson").unlink()
    return folder / "island.h5", shapely.Polygon(rings[0], rings[1:])


def test_gdal_finds_the_well_at_its_coordinates(island):
    export(island[0], "--out", "zone.tif")
    export(island[0], "--out", "head.tif", "--quantity", "head")
    export(island[0], "--out", "site.geojson", "--site")
    with rasterio.open("zone.tif") as zone:
        assert (zone.crs.to_epsg(), zone.descriptions) == (25832, ("mean", "rmse")) and math.isnan(
            zone.nodata
        )
        assert next(zone.sample([on_map(WELL)]))[0] == pytest.approx(1)
    bands, x, y = read("zone.tif")
    caught = bands["mean"] > 0.5
    assert math.dist((x[caught].mean(), y[caught].mean()), WELL) < 3
    bands, x, y = read("head.tif")
    lowest = np.nanargmin(bands["mean"])
    assert list(bands) == ["mean", "rmse", "std"] and math.dist((x.flat[lowest], y.flat[lowest]), WELL) < 25
    (well,) = features(json.loads(Path("site.geojson").read_text()), "well")
    assert (well["properties"]["name"], well["geometry"]["coordinates"]) == ("supply", on_map(WELL))


def test_a_capture_zone_fills_the_outline_and_no_more(island):
    export(island[0], "--out", "zone.tif", "--quantity", "ever", "--pixel", 3)
    bands, x, y = read("zone.tif")
    inside = shapely.contains_xy(island[1], x + CORNER[0], y + CORNER[1])
    on_the_line = shapely.intersects_xy(island[1].boundary.buffer(1e-6), x + CORNER[0], y + CORNER[1])
    assert ((np.isfinite(bands["mean"]) == inside) | on_the_line).all()
    assert np.nanmean(bands["mean"]) > 0.99  # the well is the only way out


def test_the_contour_and_the_reported_area_are_those_of_the_water_that_is_pumped(island):
    area = 200 * 200 / (10 * 0.25)
    export(island[0], "--out", "zone.geojson")
    ring = shapely.Polygon(dict(lines_of("zone.geojson"))[0.5])
    assert ring.contains(shapely.Point(on_map(WELL))) and ring.area == pytest.approx(area, rel=0.1)
    assert json.loads(Path("zone.geojson").read_text())["crs"]["properties"]["name"].endswith("EPSG::25832")
    for _, within in zone_areas(miqmc_mpi.load(island[0]), "soon").values():
        low, _, high, unit = within.split()
        assert unit == "ha" and 0.5 * area < 1e4 * float(low) <= area <= 1e4 * float(high) < 2 * area


def test_the_report_has_its_maps_without_the_files_of_the_study(island):
    miqmc_mpi.report(miqmc_mpi.load(island[0]), "island.html")
    page = Path("island.html").read_text()
    assert "<h1>From which land does water reach the well “supply” within a time of 200?</h1>" in page
    places = [page.index(f'id="{part}"') for part in ("answer", "map", "map-2", "assumptions", "diagnostics")]
    assert places == sorted(places) and "steady" in page and "confined" in page


def test_a_sloping_head_is_exact_in_every_pixel_and_contour():
    miqmc_mpi.run(sloping_box(crs=UTM), out="r.h5")
    export("r.h5", "--out", "r.tif")
    bands, x, _ = read("r.tif")
    assert abs(bands["mean"] - (20 - x / 100)).max() < 1e-7
    with rasterio.open("r.tif") as image:
        assert list(image.bounds) == on_map([0, 0]) + on_map([800, 500])
    export("r.h5", "--out", "r.geojson", "--level", 13, "--level", 18.5)
    assert [value for value, _ in lines_of("r.geojson")] == [13, 18.5]
    for value, line in lines_of("r.geojson"):
        east = 100 * (20 - value)
        assert line.bounds == pytest.approx(on_map([east, 0]) + on_map([east, 500]), abs=1e-4)


@pytest.mark.parametrize("shape", ["box", "mesh"])
def test_a_level_of_a_solid(shape):
    study = {"field": EVEN, "quantity": {"kind": "field"}, "estimator": {"tolerance": 1, "max_level": 1}}
    study["model"] = {"kind": "mesh", "mesh": MESHES / "unit-cube.msh"} if shape == "mesh" else {}
    result = miqmc_mpi.run(study | {"boundary": {"name": "outline", "kind": "head", "value": 1}})
    points, cells = result.fields["field"].points, result.fields["field"].cells
    field = FieldEstimate(points, cells, *[points @ [1, 2, 4]] * 4)
    for height in (0.0, 0.37, 0.5, 1.0):
        raster = rasterised(field, result.site, 0.02, height)
        assert raster.inside.all() and raster.mean == pytest.approx(
            raster.x + 2 * raster.y[:, None] + 4 * height
        )


@given(st.lists(st.floats(0.2, 1), min_size=4, max_size=12), st.floats(0.03, 0.1))
def test_the_pixels_of_any_star_are_those_that_shapely_finds(radii, pixel):
    angles = 2 * np.pi * np.arange(count := len(radii)) / count + 0.1
    rim = np.column_stack([np.cos(angles), np.sin(angles)]) * np.array(radii)[:, None]
    points, star = np.vstack([rim, [0, 0]]), shapely.Polygon(rim)
    cells = np.array([[n, (n + 1) % count, count] for n in range(count)])
    site = {"features": [{"properties": {"role": "outline"}, "geometry": star.__geo_interface__}]}
    raster = rasterised(FieldEstimate(points, cells, *[5 + points @ [1, -3]] * 4), site, pixel)
    x, y = np.meshgrid(raster.x, raster.y)
    assert (raster.inside == shapely.contains_xy(star, x, y)).all()
    assert raster.mean[raster.inside] == pytest.approx((5 + x - 3 * y)[raster.inside])


def test_bad_requests_are_refused_with_their_cause(capsys):
    miqmc_mpi.run(sloping_box(3), out="solid.h5")
    miqmc_mpi.run(sloping_box(1), out="line.h5")
    for words, cause in (
        ("solid.h5 --out a.tif", "Give a height from -30 to 0"),
        ("solid.h5 --out a.tif --height 1", "Give a height from -30 to 0"),
        ("solid.h5 --out a.tif --height -1 --pixel 1e-3", "limit"),
        ("solid.h5 --out a.tif --height -1 --pixel 1e9", "no pixel"),
        ("solid.h5 --out a.tif --height -1 --level 0", "--level: does not go with GeoTIFF"),
        ("solid.h5 --out no/a.tif --height -1", "cannot be written"),
        ("solid.h5 --out a.png", ".tif, .geojson or .vtu"),
        ("solid.h5 --out a.tif --site", "should end in .geojson"),
        ("line.h5 --out a.geojson", "1-D"),
        ("line.h5 --site", "has no site"),
    ):
        assert main(["export", *words.split()]) == 2 and cause in capsys.readouterr().err, words
    assert not list(Path().glob("a.*"))


def test_files_without_a_site_still_export():
    old = ROOT / "tests/results/version-1-fields.h5"
    (field,) = miqmc_mpi.load(old).fields.values()
    height = ["--height", field.points[:, -1].mean()] * (field.points.shape[1] == 3)
    export(old, "--out", "old.tif", *height)
    export(old, "--out", "old.geojson", *height)
    assert np.nanmax(read("old.tif")[0]["mean"]) == pytest.approx(field.mean.max(), rel=0.05)
    assert lines_of("old.geojson")


def test_version_4_goes_on_with_another_reference_system():
    old = miqmc_mpi.load(shutil.copy(ROOT / "tests/results/version-4-site.h5", "r.h5"))
    changes = {"model.crs": "EPSG:32632", "estimator.tolerance": old.quantities["head"].rmse / 2}
    new = miqmc_mpi.run(old.study, settings=changes, out="r.h5")
    assert new.converged and new.history[: len(old.history)] == old.history != new.history
    assert new.title == old.title != "" and new.site["features"] == old.site["features"]
    assert miqmc_mpi.load("r.h5").site["reference_system"]["text"] == "EPSG:32632"


@pytest.mark.parametrize(
    ("crs", "cause"), [("EPSG:4326", "longitudes"), ("UTM", "no known"), ("EPSG:3857", "distorts")]
)
def test_a_box_and_a_mesh_refuse_an_unfit_reference_system(crs, cause):
    points, numbers = grid(2, 2)
    mesh = {"kind": "mesh", "mesh": write_gmsh(CORNER + 500 * points, block(numbers)), "crs": crs}
    on_mesh = {"model": mesh, "boundary": {"name": "left", "kind": "head"}, "quantity": {"kind": "field"}}
    for study in (sloping_box(crs=crs), on_mesh):
        with pytest.raises(miqmc_mpi.InputError, match=f"model.crs: .*{cause}"):
            problem_of(study)


def test_the_reference_system_of_a_site_binds_its_run_since_shapes_are_converted_to_it():
    def difference(study):
        return first_difference(read_study(study), read_study(study, {"model.crs": "EPSG:32632"}))

    assert "model.crs" in difference("valley") and difference("heat-exchanger") is None
