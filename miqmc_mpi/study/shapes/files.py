"""Reads the geometries of a GeoJSON file or a shapefile. Errors are ValueErrors that continue a sentence about it."""

import io
import json
import struct
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import shapely
import shapely.geometry

from ..text import MOST_DATA_BYTES, decoded, read_data

_SHAPEFILE = b"\0\0\x27\x0a"
_PARTS = (".shp", ".shx", ".dbf", ".prj")
_OTHER_FORMATS = {b"SQLite format": "a GeoPackage", b"<?xml": "XML, such as KML or GML", b"<kml": "KML"}
_CURE = "Save the layer as GeoJSON or as a shapefile"


class Layer(NamedTuple):
    """The points, lines and polygons of a file, and the reference system that it names, if any."""

    geometries: list[Any]
    crs: str | None


def _single(geometry: Any) -> Iterator[Any]:
    """Yield the parts of a geometry that are not collections, without their heights."""
    for part in getattr(geometry, "geoms", ()):
        yield from _single(part)
    if not (hasattr(geometry, "geoms") or geometry.is_empty):
        yield shapely.force_2d(geometry)


def _in_the_plane(coordinates: Any) -> Any:
    """Drop what follows x and y in each point, since a file may mix points with and without a height."""
    if coordinates and not isinstance(coordinates[0], list | tuple):
        return [float(x) for x in coordinates[:2]]
    return list(map(_in_the_plane, coordinates))


def _geometries(node: Any) -> Iterator[Any]:
    if isinstance(node, list):
        for item in node:
            yield from _geometries(item)
    elif node is not None and "coordinates" in node:
        plain = {"type": node["type"], "coordinates": _in_the_plane(node["coordinates"])}
        yield from _single(shapely.geometry.shape(plain))
    elif node is not None:
        yield from _geometries(
            node[next(key for key in ("features", "geometries", "geometry") if key in node)]
        )


def _geojson(data: bytes) -> Layer:
    text, decoder, nodes, place = decoded(data).replace("\x1e", " ").strip(), json.JSONDecoder(), [], 0
    if not text.startswith(("{", "[")):
        raise ValueError(f"is neither GeoJSON nor a shapefile. {_CURE}" if text else "is empty")
    try:
        while place < len(text):  # a GeoJSON sequence has one feature after another
            node, place = decoder.raw_decode(text, place)
            nodes.append(node)
            while text[place : place + 1].isspace():
                place += 1
    except (ValueError, RecursionError) as error:
        raise ValueError(f"is not valid JSON: {error}") from None
    try:
        geometries = list(_geometries(nodes))
        system = (nodes[0].get("crs") or {}).get("properties", {}) if isinstance(nodes[0], dict) else {}
        return Layer(
            geometries, system.get("name") or (f"EPSG:{system['code']}" if "code" in system else None)
        )
    except (shapely.errors.ShapelyError, ValueError) as error:
        raise ValueError(f"has a broken geometry: {error}") from None
    except (TypeError, KeyError, AttributeError, IndexError, RuntimeError):
        raise ValueError(f"is JSON, but not GeoJSON. {_CURE}") from None


def _shapefile(parts: Mapping[str, bytes]) -> Layer:
    import shapefile

    files: dict[str, Any] = {
        suffix[1:]: io.BytesIO(parts[suffix]) for suffix in _PARTS[:3] if suffix in parts
    }
    if len(parts[".shp"]) < 2 * int.from_bytes(parts[".shp"][24:28], "big"):
        raise ValueError("is cut short")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            reader = shapefile.Reader(**files, encodingErrors="replace")
            # An editor may only mark a shape as deleted, in its row of the table.
            shapes = [
                s
                for n, s in enumerate(reader.iterShapes())
                if "dbf" not in files or reader.record(n) is not None
            ]
            nodes = [
                shape.__geo_interface__ for shape in shapes if shape and shape.shapeType != shapefile.NULL
            ]
        return Layer(list(_geometries(nodes)), decoded(parts.get(".prj", b"")).strip() or None)
    except (
        shapefile.ShapefileException,
        shapely.errors.ShapelyError,
        struct.error,
        ValueError,
        IndexError,
    ) as error:
        raise ValueError(f"is a damaged shapefile: {error}") from None


def _zipped(data: bytes) -> Layer:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        entries = [entry for entry in archive.infolist() if not Path(entry.filename).name.startswith("._")]
        layers = [Path(entry.filename) for entry in entries if entry.filename.lower().endswith(".shp")]
        if len(layers) != 1:
            raise ValueError(f"holds {len(layers)} shapefiles; unpack it, and name one file")
        own = [
            entry for entry in entries if Path(entry.filename).with_suffix("") == layers[0].with_suffix("")
        ]
        if sum(entry.file_size for entry in own) > MOST_DATA_BYTES:
            raise ValueError(f"holds more than the limit of {MOST_DATA_BYTES >> 20} MB")
        return _shapefile({Path(entry.filename).suffix.lower(): archive.read(entry) for entry in own})
    except (zipfile.BadZipFile, RuntimeError) as error:
        raise ValueError(f"cannot be unpacked: {error}") from None


def read_layer(path: Path) -> Layer:
    """Return what a file holds. A shapefile may be named by any of its files, or be packed in a zip file."""
    data = read_data(path)
    if data.startswith(_SHAPEFILE) or path.suffix.lower() in _PARTS[1:]:
        beside = (other for other in path.parent.iterdir() if other.stem.lower() == path.stem.lower())
        parts = {
            other.suffix.lower(): read_data(other)
            for other in sorted(beside)
            if other.suffix.lower() in _PARTS
        }
        if ".shp" not in parts:
            raise ValueError(f"is part of a shapefile, but {path.stem}.shp is missing")
        return _shapefile(parts)
    if data.startswith(b"PK"):
        return _zipped(data)
    if name := next((name for start, name in _OTHER_FORMATS.items() if data.startswith(start)), None):
        raise ValueError(f"is {name}. {_CURE}")
    return _geojson(data)
