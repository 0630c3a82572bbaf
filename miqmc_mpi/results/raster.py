"""A whole field on square pixels that cover its site. Between its points it is interpolated linearly."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from .records import FieldEstimate

Site = Mapping[str, Any]  # `Result.site`

MOST_PIXELS = 25_000_000
_USUAL_PIXELS = (250_000, 2_000_000)  # the range in which the default follows the field's smaller cells
_PIXELS_PER_CELL = 4
_FEWEST_ACROSS = 16  # a narrow site
_SLACK = 1e-9  # in barycentric coordinates, and in pixels
# By the number of its corners below a level, the edges of a tetrahedron that cross it, in order around the cut
_CUT_EDGES = np.array(
    [[[0, 1], [0, 2], [0, 3], [0, 3]], [[0, 2], [0, 3], [1, 3], [1, 2]], [[0, 3], [1, 3], [2, 3], [2, 3]]]
)


@dataclass(frozen=True)
class Raster:
    """The first row of each array is the northern one.

    Attributes
    ----------
    mean, rmse, std
        Arrays (rows, columns). Outside the site they have the nearest value, so that contours reach its outline.
    rise
        Likewise, the most by which the mean differs between the corners of a pixel's cell.
    inside
        Whether a pixel's centre lies in the site.
    has_outline
        Whether `inside` is that of the site's outline. If not, it is that of the field's own cells.
    """

    west: float
    north: float
    pixel: float
    mean: np.ndarray
    rmse: np.ndarray
    std: np.ndarray
    rise: np.ndarray
    inside: np.ndarray
    has_outline: bool

    @property
    def x(self) -> np.ndarray:
        return self.west + self.pixel * (np.arange(self.inside.shape[1]) + 0.5)

    @property
    def y(self) -> np.ndarray:
        return self.north - self.pixel * (np.arange(self.inside.shape[0]) + 0.5)

    def area_of(self, chosen: np.ndarray) -> float:
        """Return the area of those of some pixels that lie in the site."""
        return np.count_nonzero(self.inside & chosen) * self.pixel**2


def features(site: Site, role: str) -> list[dict[str, Any]]:
    """Return a site's features of one role, such as "well"."""
    return [feature for feature in site["features"] if feature["properties"]["role"] == role]


def rings(geometry: Mapping[str, Any]) -> list[np.ndarray]:
    """Return the rings (corners, 2) of polygons. Those of holes run clockwise, and the others anticlockwise."""
    polygons = [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]
    return [np.array(ring) for polygon in polygons for ring in polygon]


def outline_rings(site: Site) -> list[np.ndarray]:
    return rings(features(site, "outline")[0]["geometry"])


def _cut(corners: np.ndarray, height: float) -> np.ndarray:
    """Return the quadrilaterals in which a level cuts solid cells. Each corner has x, y, z and then its values."""
    heights = corners[..., 2]
    is_below = heights <= height if height < heights.max() else heights < height
    is_cut = is_below.any(axis=1) & ~is_below.all(axis=1)
    corners, counts = corners[is_cut], is_below[is_cut].sum(axis=1)
    if corners.shape[1] == 8:
        low, high = corners[:, :4], corners[:, 4:]
    else:
        cells = np.arange(len(corners))[:, None]
        rising = corners[cells, corners[..., 2].argsort(axis=1)]
        low, high = (rising[cells, _CUT_EDGES[counts - 1, :, end]] for end in (0, 1))
    shares = (height - low[..., 2:3]) / (high - low)[..., 2:3]
    return np.delete(low + shares * (high - low), 2, axis=2)


def _triangles(field: FieldEstimate, height: float | None) -> np.ndarray:
    """Return triangles (n, 3, 6) whose corners have x, y, and the four values of a `Raster`."""
    corners = np.column_stack([field.points, field.mean, field.rmse, np.sqrt(field.variance)])[field.cells]
    corners = corners if height is None else _cut(corners, height)
    rises = np.ptp(corners[..., 2], axis=1, keepdims=True).repeat(corners.shape[1], axis=1)
    corners = np.dstack([corners, rises])
    if corners.shape[1] == 3:
        return corners
    centres = corners.mean(axis=1)
    return np.concatenate([np.stack([corners[:, n - 1], corners[:, n], centres], axis=1) for n in range(4)])


def _default_pixel(sides: np.ndarray, cells: np.ndarray) -> float:
    """Return a round size that shows the smaller of the field's cells (n, corners, 2)."""
    coarsest, finest = (math.sqrt(sides.prod() / count) for count in _USUAL_PIXELS)
    small = np.quantile(np.ptp(cells, axis=1).max(axis=1), 0.05) / _PIXELS_PER_CELL
    size = max(min(coarsest, small, sides.min() / _FEWEST_ACROSS), finest)
    decade = 10.0 ** math.floor(math.log10(size))
    return max(step for step in (1, 2, 2.5, 5) if step * decade <= size * (1 + _SLACK)) * decade


def _painted(places: np.ndarray, values: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Interpolate in triangles, whose `places` (n, 3, 2) are columns and rows. Other pixels are NaN."""
    image = np.full((*shape, values.shape[2]), np.nan)
    spans = places[:, 1:] - places[:, :1]
    has_area = abs(np.linalg.det(spans)) > _SLACK
    places, values, inverses = places[has_area], values[has_area], np.linalg.inv(spans[has_area])
    starts = np.clip(np.ceil(places.min(axis=1) - _SLACK), 0, shape[::-1]).astype(int).tolist()
    stops = np.clip(np.floor(places.max(axis=1) + _SLACK) + 1, 0, shape[::-1]).astype(int).tolist()
    for n, ((left, top), (right, bottom)) in enumerate(zip(starts, stops, strict=True)):
        across, down = np.arange(left, right) - places[n, 0, 0], np.arange(top, bottom) - places[n, 0, 1]
        shares = across[:, None] * inverses[n, 0] + down[:, None, None] * inverses[n, 1]
        is_in = (shares.min(axis=2) >= -_SLACK) & (shares.sum(axis=2) <= 1 + _SLACK)
        inner = values[n, 0] + shares[is_in] @ (values[n, 1:] - values[n, 0])
        image[top:bottom, left:right][is_in] = inner.clip(values[n].min(axis=0), values[n].max(axis=0))
    return image


def _within(outline: list[np.ndarray], shape: tuple[int, int]) -> np.ndarray:
    """Return which pixels the rings wind around. Their corners are columns and rows."""
    crossings = np.zeros((shape[0], shape[1] + 1), np.int16)
    for ring in outline:
        for (x0, y0), (x1, y1) in zip(ring[:-1].tolist(), ring[1:].tolist(), strict=True):
            if len(rows := np.arange(max(0, math.ceil(min(y0, y1))), min(shape[0], math.ceil(max(y0, y1))))):
                columns = np.ceil(x0 + (rows - y0) * (x1 - x0) / (y1 - y0)).clip(0, shape[1]).astype(int)
                crossings[rows, columns] += 1 if y1 > y0 else -1
    return crossings.cumsum(axis=1, dtype=np.int16)[:, :-1] != 0


def rasterised(
    field: FieldEstimate, site: Site | None, pixel: float | None = None, height: float | None = None
) -> Raster:
    """Return a field of two dimensions, or the level of a solid one at a `height`, on pixels of that size.

    Between the field's outermost points and the site's outline, a pixel has the nearest value.
    """
    from scipy import ndimage

    triangles = _triangles(field, height)
    # A level of a mesh has an outline of its own, within that of the plan.
    outline = outline_rings(site) if site and (height is None or site["heights"]) else []
    corners = np.concatenate(outline) if outline else field.points[:, :2]
    sides, north_west = np.ptp(corners, axis=0), np.array([corners[:, 0].min(), corners[:, 1].max()])
    pixel = pixel or _default_pixel(sides, field.points[field.cells, :2])
    if np.ceil(sides / pixel).prod() > MOST_PIXELS:
        raise InputError(f"--pixel: {pixel:g} gives more than the limit of {MOST_PIXELS:,} pixels")
    columns, rows = np.maximum(np.ceil(sides / pixel - _SLACK), 1).astype(int).tolist()

    def in_pixels(points: np.ndarray) -> np.ndarray:
        return (points - north_west) / [pixel, -pixel] - 0.5

    image = _painted(in_pixels(triangles[..., :2]), triangles[..., 2:], (rows, columns))
    if (is_bare := np.isnan(image[..., 0])).all():
        raise InputError(f"--pixel: no pixel of the size {pixel:g} has its centre in the field")
    inside = _within(list(map(in_pixels, outline)), (rows, columns)) if outline else ~is_bare
    nearest = ndimage.distance_transform_edt(is_bare, return_distances=False, return_indices=True)
    mean, rmse, std, rise = np.moveaxis(image[tuple(nearest)], 2, 0)
    return Raster(north_west[0], north_west[1], pixel, mean, rmse, std, rise, inside, bool(outline))
