"""The reference system of a study's coordinates, and the conversion of shapes into it. Errors are ValueErrors."""

from typing import Any

import numpy as np

from ..extras import extra

_LONGITUDE_LATITUDE = "OGC:CRS84"
_MOST_DEGREES = 5.0  # across a site. Larger numbers without a reference system are lengths
_FAR_FROM_ZERO = (
    5.0  # times its size: a local grid has its origin nearer than this, and a site in degrees does not
)
_MOST_DISTORTION = 0.01  # of lengths on the map
_MARGIN = 10.0  # degrees, around the area for which a reference system is meant


def parsed(text: str) -> Any:
    """Return the pyproj.CRS of a code such as "EPSG:25832", or of a WKT, without any vertical part."""
    pyproj = extra("pyproj", "a reference system")
    try:
        crs = pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        raise ValueError(f'{text[:60]!r} is no known reference system, such as "EPSG:25832"') from None
    return crs.sub_crs_list[0] if crs.is_compound else crs


def looks_like_degrees(points: np.ndarray) -> bool:
    """Return whether some points (n, 2) without a reference system seem to be longitudes and latitudes.

    Examples
    --------
    >>> looks_like_degrees(np.array([[9.16, 48.77], [9.18, 48.78]])), looks_like_degrees(np.eye(2))
    (True, False)
    """
    size, fits = np.ptp(points, axis=0).max(), (abs(points) <= (180, 90)).all()
    return bool(fits and size < _MOST_DEGREES and abs(points).max() > _FAR_FROM_ZERO * size)


def _utm_zone(points: np.ndarray) -> str:
    longitude, latitude = points.mean(axis=0)
    return f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) // 6) % 60}"


class ReferenceSystem:
    """That of `model.crs`, or else that of the first shape which names a projected one.

    Attributes
    ----------
    crs
        The pyproj.CRS, or None while there is none.
    """

    def __init__(self, text: str | None) -> None:
        self.crs = parsed(text) if text else None
        if self.crs and (self.crs.is_geographic or self.crs.is_geocentric):
            raise ValueError(
                f"{self.crs.name} has longitudes and latitudes, but the model needs lengths. Give a projected "
                "system, such as the site's UTM zone; files of shapes are then converted to it"
            )

    @property
    def text(self) -> str:
        """Its code, or its WKT if it has none, or "" if there is no system."""
        return "" if self.crs is None else ":".join(self.crs.to_authority() or [self.crs.to_wkt()])

    def converted(self, points: np.ndarray, named: str | None, may_be_degrees: bool) -> np.ndarray:
        """Return the points (n, 2) of a shape in this system. `named` is that of its file, if it names one."""
        own = parsed(named) if named else None
        if own and own.is_geographic and (abs(points) > (360, 90)).any():
            own = None  # some programs write this default, whatever the coordinates are
        if own is None and may_be_degrees and looks_like_degrees(points):
            own = parsed(_LONGITUDE_LATITUDE)
        if own is None or own.is_engineering:
            return points
        if self.crs is None and own.is_geographic:
            raise ValueError(
                "is in longitude and latitude, but the model needs lengths. Give a projected system, such as "
                f'model.crs = "{_utm_zone(points)}", and the wells and other points in it. Shapes are then converted'
            )
        self.crs = self.crs or own
        if own.equals(self.crs, ignore_axis_order=True):
            return points
        pyproj = extra("pyproj", "a reference system")
        try:
            convert = pyproj.Transformer.from_crs(own, self.crs, always_xy=True).transform
        except pyproj.exceptions.ProjError:
            raise ValueError(f"cannot be converted from {own.name} to {self.crs.name}") from None
        converted = np.transpose(convert(*points.T))
        if not np.isfinite(converted).all() or own.is_geographic and not self._is_meant_for(points):
            raise ValueError(
                f"lies near longitude {points[0, 0]:.4g} and latitude {points[0, 1]:.4g}, where {self.crs.name} "
                "is not used. The longitude has to come first"
                if own.is_geographic
                else f"cannot be converted from {own.name} to {self.crs.name}"
            )
        return converted

    def _is_meant_for(self, degrees: np.ndarray) -> bool:
        if self.crs is None or (area := self.crs.area_of_use) is None:
            return True
        longitude, latitude = degrees.mean(axis=0)
        is_between = (longitude - area.west + _MARGIN) % 360 <= (
            (area.east - area.west) % 360 or 360
        ) + 2 * _MARGIN
        return bool(is_between and area.south - _MARGIN <= latitude <= area.north + _MARGIN)

    def check_lengths(self, point: np.ndarray) -> None:
        """Refuse a system whose lengths near a point are not those on the ground, such as that of web maps."""
        if self.crs is None or not self.crs.is_projected:
            return
        projection = extra("pyproj", "a reference system").Proj(self.crs)
        degrees = np.array(projection(*point, inverse=True))
        factors = projection.get_factors(*degrees)
        scale = max(factors.tissot_semimajor, 1 / (factors.tissot_semiminor or np.nan))
        if np.isfinite(scale) and scale > 1 + _MOST_DISTORTION:
            raise ValueError(
                f"{self.crs.name} distorts the lengths at this site by {scale - 1:.0%}. Give a local system, such as "
                f'model.crs = "{_utm_zone(degrees[None])}", and the wells and other points in it'
            )
