"""A whole field as a GeoTIFF, its contours as GeoJSON, and the site's own shapes."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..study.extras import extra
from .raster import Raster, Site, features

CAPTURE_LEVELS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
_MOST_LEVELS = 20  # by default
_NEAR_AN_END = 0.01  # of the range. The contour of a boundary's own head would show only noise
_STRAIGHT = 0.02  # of a pixel: a contour's corners that are this near to a straight line are dropped
# A GeoJSON file that names no system would be read as longitudes and latitudes.
_LOCAL = 'LOCAL_CS["the coordinates of the study",UNIT["unknown",1]]'


def system_text(site: Site | None) -> str | None:
    """Return the code or the WKT of a site's reference system, if it has one."""
    return site["reference_system"]["text"] if site and site["reference_system"] else None


def write_geotiff(
    raster: Raster, site: Site | None, bands: Mapping[str, np.ndarray], tags: Mapping[str, str], path: Path
) -> None:
    """Write named bands, with NaN as the no-data value outside the site."""
    rasterio = extra("rasterio", "a GeoTIFF")
    rows, columns = raster.inside.shape
    layout = {"height": rows, "width": columns, "count": len(bands), "dtype": "float64", "nodata": math.nan}
    transform = rasterio.Affine(raster.pixel, 0, raster.west, 0, -raster.pixel, raster.north)
    place = {"crs": system_text(site), "transform": transform}
    with rasterio.MemoryFile() as memory:  # GDAL would take some names of files for addresses
        with memory.open(driver="GTiff", compress="deflate", predictor=3, **layout, **place) as image:
            image.write(np.where(raster.inside, list(bands.values()), np.nan))
            image.descriptions = tuple(bands)
            image.update_tags(**tags)
        path.write_bytes(memory.read())


def round_levels(low: float, high: float) -> list[float]:
    """Return round numbers at equal steps, well between two others.

    Examples
    --------
    >>> round_levels(45.9, 48.0)
    [46.0, 46.2, 46.4, 46.6, 46.8, 47.0, 47.2, 47.4, 47.6, 47.8]
    """
    if high - low <= 1e-12 * max(abs(low), abs(high)):
        return []
    digits = -math.floor(math.log10(least := (high - low) / _MOST_LEVELS))
    step = next(step for factor in (1, 2, 5, 10) if (step := factor * 10.0**-digits) >= least)
    levels = (round(n * step, digits) for n in range(math.floor(low / step), math.ceil(high / step) + 1))
    return [level for level in levels if min(level - low, high - level) > _NEAR_AN_END * (high - low)]


def contours(raster: Raster, site: Site | None, levels: Sequence[float], name: str) -> list[dict[str, Any]]:
    """Return a feature for each line along which the mean has one of the levels. Lines end on the site's outline."""
    shapely, contourpy = extra("shapely", "a map of contours"), extra("contourpy", "a map of contours")
    area = shapely.geometry.shape(features(site, "outline")[0]["geometry"]) if site else None
    # A rim of one more pixel lets the lines reach the outline.
    x, y = (
        np.r_[z[0] - step, z, z[-1] + step]
        for z, step in ((raster.x, raster.pixel), (raster.y, -raster.pixel))
    )
    values = np.pad(raster.mean, 1, "edge")
    if not raster.has_outline:
        area, values = None, np.where(np.pad(raster.inside, 1), values, np.nan)
    else:  # the pieces of a mesh may touch along a seam, or overlap in the plan
        area = shapely.union_all(shapely.make_valid(shapely.get_parts(area)))
    tracer, found = contourpy.contour_generator(x, y, values, line_type="Separate"), []
    for level in levels:
        lines = shapely.MultiLineString([line for line in tracer.lines(level) if len(line) > 1])
        lines = lines.simplify(_STRAIGHT * raster.pixel)
        parts = shapely.get_parts(lines if area is None else lines.intersection(area))
        for line in shapely.get_parts(
            shapely.line_merge(shapely.MultiLineString([p for p in parts if p.length]))
        ):
            properties = {"value": level, "quantity": name}
            found.append({"type": "Feature", "properties": properties, "geometry": line.__geo_interface__})
    return found


def write_geojson(found: Sequence[Mapping[str, Any]], site: Site | None, path: Path) -> None:
    """Write features in the study's coordinates, with the member `crs` that GDAL and QGIS read."""
    name = system_text(site) or _LOCAL
    if "[" not in name:
        name = "urn:ogc:def:crs:" + name.replace(":", "::")
    collection = {"type": "FeatureCollection", "crs": {"type": "name", "properties": {"name": name}}}
    path.write_text(json.dumps(collection | {"features": found}) + "\n", encoding="utf-8")
