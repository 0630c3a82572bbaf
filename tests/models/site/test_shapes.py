"""Shapes as GIS programs save them, and the slips that people make with them."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapefile
import shapely
from models.site.strips import (
    LENGTH,
    THICKNESS,
    WIDTH,
    K,
    across,
    placed,
    problem_of,
    rectangle,
    solved,
    strip,
)

import miqmc_mpi

OUTFLOW = 5 * WIDTH * THICKNESS * K / LENGTH
RING = [*rectangle(0, LENGTH), *placed((0, 0))]
CRS = "EPSG:25832"


def converted(points, crs):
    return np.transpose(
        pyproj.Transformer.from_crs(CRS, crs, always_xy=True).transform(*np.transpose(points))
    ).tolist()


def geojson(*geometries, crs=None, encoding="utf-8", name="shape.geojson"):
    features = [{"type": "Feature", "properties": {"name": "Süd"}, "geometry": part} for part in geometries]
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    text = json.dumps(
        {"type": "FeatureCollection", **named, "features": features}, indent=1, ensure_ascii=False
    )
    Path(name).write_text(text, encoding=encoding, newline="\r\n")
    return name


def polygon(*rings):
    return {"type": "Polygon", "coordinates": rings}


def shp(ring, crs=None, suffixes=(".shp", ".shx", ".dbf"), deleted=None):
    with shapefile.Writer("Site", encoding="latin-1") as writer:
        writer.field("name", "C", 4)
        for name, part in (("Süd", ring), ("gone", deleted)):
            writer.record(name)
            writer.polyz([[[*point, 7.0] for point in part[::-1]]]) if part else writer.null()
    Path("Site.dbf").write_bytes(Path("Site.dbf").read_bytes().replace(b" gone", b"*gone"))
    if crs:
        Path("Site.prj").write_text(pyproj.CRS(crs).to_wkt("WKT1_ESRI"))
    for suffix in {".shp", ".shx", ".dbf"} - set(suffixes):
        Path("Site" + suffix).unlink()
    return "Site.shp"


def zipped():
    shp(converted(RING, "EPSG:4326"), "EPSG:4326")
    with zipfile.ZipFile("site.zip", "w") as archive:
        for path in Path().glob("Site.*"):
            archive.write(path, f"layers/{path.name.upper()}")
        archive.writestr("__MACOSX/layers/._SITE.SHP", b"\0")
    return "site.zip"


def written(name, data):
    Path(name).write_bytes(data)
    return name


SAVED = {
    "closed, and clockwise": lambda: RING[::-1],
    "with a corner twice": lambda: [*RING[:2], *RING[1:]],
    "a Shapely polygon": lambda: shapely.Polygon(RING),
    "GeoJSON without a system": lambda: geojson(polygon(RING)),
    "with a byte order mark": lambda: geojson(polygon(RING), encoding="utf-8-sig"),
    "UTF-16": lambda: geojson(polygon(RING), encoding="utf-16"),
    "Windows text": lambda: geojson(polygon(RING), encoding="cp1252"),
    "with heights and an empty feature": lambda: geojson(
        None, polygon([[*RING[0], 3], *RING[1:-1], [*RING[0], 3]])
    ),
    "two halves": lambda: geojson(
        polygon(rectangle(0, 500)), {"type": "MultiPolygon", "coordinates": [[rectangle(500, LENGTH)]]}
    ),
    "a closed line": lambda: geojson({"type": "LineString", "coordinates": RING}),
    "longitude and latitude": lambda: geojson(polygon(converted(RING, "EPSG:4326"))),
    "CRS84": lambda: geojson(polygon(converted(RING, "EPSG:4326")), crs="urn:ogc:def:crs:OGC:1.3:CRS84"),
    "metres that are called degrees": lambda: geojson(polygon(RING), crs="urn:ogc:def:crs:OGC:1.3:CRS84"),
    "web Mercator": lambda: geojson(polygon(converted(RING, "EPSG:3857")), crs="urn:ogc:def:crs:EPSG::3857"),
    "a shapefile": lambda: shp(RING, CRS),
    "in the next zone": lambda: shp(converted(RING, "EPSG:25833"), "EPSG:25833"),
    "the .shp alone": lambda: shp(RING, suffixes=[".shp"]),
    "with a deleted shape": lambda: shp(RING, deleted=[*rectangle(0, 500, -300), *placed((0, -300))]),
    "zipped": zipped,
}


@pytest.mark.parametrize("way", SAVED)
def test_an_outline_reads_the_same_however_it_was_saved(way):
    study = strip(model={"outline": SAVED[way](), "crs": CRS})
    assert solved(study)[0, 0] == pytest.approx(OUTFLOW, rel=1e-6)


def test_the_site_takes_its_reference_system_from_its_outline():
    line = {"type": "MultiLineString", "coordinates": [converted(across(800, 50), "EPSG:4326")]}
    river = {"name": "brook", "line": geojson(line), "stage": 21, "conductance": 0.3}
    problem = problem_of(strip(model={"outline": shp(RING, CRS)}, river=river))
    described = " ".join(text for _, text in problem.describe())
    assert "UTM zone 32N" in described and "conductance 0.3, over a length of 400" in described


@pytest.mark.parametrize(
    "line",
    [
        placed((LENGTH + 2, 1), (LENGTH - 3, 180), (LENGTH + 1, WIDTH + 2)),
        across(LENGTH, beyond=500),
        np.round(across(LENGTH)),
        [placed((LENGTH, 0), (LENGTH, 150)), placed((LENGTH, WIDTH), (LENGTH, 150))],
    ],
    ids=["by hand", "too long", "rounded", "in two parts"],
)
def test_a_boundary_need_not_be_drawn_exactly(line):
    study = strip()
    study["boundary"][1]["line"] = line
    assert solved(study)[0, 0] == pytest.approx(OUTFLOW, rel=1e-6)


def test_zones_that_were_drawn_to_meet_the_outline_and_each_other_leave_no_slivers():
    zones = [
        {"polygon": np.round(rectangle(*ends), 1), "mean": np.log(k)}
        for ends, k in (((0, 500), 2), ((500.03, 900), 5))
    ]
    study = strip(zone=zones)
    assert len(problem_of(study).sampler.model.problem.plans[0].elements) < 400
    assert solved(study)[0, 0] == pytest.approx(5 * WIDTH * THICKNESS / (250 + 80 + 30), rel=3e-4)


def test_a_long_wedge_between_two_zones_is_closed_with_a_warning():
    wedge = placed((500, -9), (900, -9), (900, WIDTH + 9), (500.3, WIDTH + 9))
    zones = [{"polygon": shape, "mean": np.log(k)} for shape, k in ((rectangle(-9, 500), 2), (wedge, 5))]
    problem = problem_of(strip(zone=zones))
    assert (
        len(problem.sampler.model.problem.plans[0].elements) < 400
        and "are taken to meet" in problem.warnings[0]
    )
    assert solved(strip(zone=zones))[0, 0] == pytest.approx(5 * WIDTH * THICKNESS / (250 + 80 + 30), rel=3e-4)


def river(line, **keys):
    return {"river": {"name": "brook", "line": line, "stage": 21, "conductance": 1} | keys}


def outline(shape, **keys):
    return {"model": {"outline": shape, **keys}}


def lake(**keys):
    return {"boundary": [strip()["boundary"][0], {"name": "lake", "kind": "head"} | keys]}


DEGREES = converted(RING, "EPSG:4326")
SLIPS = {
    "crosses itself near": lambda: outline([RING[n] for n in (0, 2, 1, 3)]),
    'longitude and latitude.*model.crs = "EPSG:32632"': lambda: outline(geojson(polygon(DEGREES))),
    "is in longitude and latitude": lambda: outline(DEGREES),
    "The longitude has to come first": lambda: outline(
        geojson(polygon(np.flip(DEGREES, 1).tolist())), crs=CRS
    ),
    "model.crs: WGS 84 has longitudes": lambda: outline(RING, crs="EPSG:4326"),
    "no known reference system": lambda: outline(RING, crs="EPSG:1"),
    "distorts the lengths": lambda: outline(RING, crs="EPSG:3857"),
    "fewer than three corners": lambda: outline(RING[:2]),
    "should be a list of": lambda: outline([1, 2, 3]),
    "cannot be read": lambda: outline("missing.shp"),
    "is a GeoPackage": lambda: outline(written("site.gpkg", b"SQLite format 3\0")),
    "is not valid JSON": lambda: outline(written("cut.json", b'{"type": "Pol')),
    "is JSON, but not GeoJSON": lambda: outline(written("other.json", b'{"a": 1}')),
    "is cut short": lambda: outline(written("cut.shp", Path(shp(RING)).read_bytes()[:150])),
    "has no shapes": lambda: outline(geojson()),
    "lines that are not closed": lambda: outline(geojson({"type": "LineString", "coordinates": RING[:3]})),
    "model.origin: is for a box": lambda: outline(RING, origin=5),
    "model.cells: are too many": lambda: outline(RING, cells=300),
    "needs model.bottom": lambda: outline(RING, dim=3),
    "well.0.at: .* lies 30 outside the site": lambda: {"well": {"at": placed((600, -30))[0], "rate": 1}},
    "in one of its holes": lambda: (
        outline([RING, rectangle(500, 700, 100, 300)]) | {"well": {"at": placed((600, 200))[0], "rate": 1}}
    ),
    "seems to be a longitude and a latitude": lambda: {"well": {"at": DEGREES[0], "rate": 1}},
    "zone.0: lies outside the site": lambda: {"zone": {"polygon": rectangle(-900, -100), "mean": 1}},
    "river.0.line: lies outside the site": lambda: river(across(2000)),
    "only polygons": lambda: river(geojson(polygon(RING))),
    "river.0.line: runs along boundary.1.line": lambda: river(across(LENGTH)),
    "'lake' is taken": lambda: river(across(500), name="lake"),
    "conductance: its distribution reaches below 0": lambda: river(
        across(500), conductance={"distribution": "normal", "mean": 1}
    ),
    "does not follow the outline": lambda: lake(line=across(600)),
    "boundary.1.line: is missing": lambda: lake(),
    r"\[first, last\] needs boundary.1.line": lambda: lake(value=[1, 2]),
    "the site has no river and no boundary": lambda: {"boundary": [], "quantity": {"kind": "mean-head"}},
    "the piece of the site at": lambda: outline([RING, rectangle(0, 300, 600, 900)]),
    "did you mean 'lake'": lambda: {"quantity": {"kind": "outflow", "boundary": "lakes"}},
    "there is no well 'supply'": lambda: {"quantity": {"kind": "capture-zone", "well": "supply"}},
    "at well.0 itself": lambda: {
        "well": {"at": placed((9, 9))[0], "rate": 1},
        "quantity": {"kind": "head", "at": placed((9, 9))[0]},
    },
    "too many triangles": lambda: {"zone": {"polygon": rectangle(100, 1100, 200, 200.004), "mean": -9}},
}


@pytest.mark.parametrize("message", SLIPS)
def test_a_slip_is_refused_with_its_cause(message):
    with pytest.raises(miqmc_mpi.InputError, match=message):
        problem_of(strip(**SLIPS[message]()))


def test_a_run_continues_only_with_the_same_shapes():
    study = strip(model={"outline": geojson(polygon(RING))}, field={"length": 1e9, "terms": 1})
    first = miqmc_mpi.run(study, out="site.h5")
    study["model"]["outline"] = geojson(polygon(RING), name="moved.geojson")
    assert miqmc_mpi.run(study, out="site.h5").quantities == first.quantities
    geojson(polygon(RING, rectangle(500, 600, 100, 200)), name="moved.geojson")
    with pytest.raises(miqmc_mpi.InputError, match="model.outline"):
        miqmc_mpi.run(study, out="site.h5")
