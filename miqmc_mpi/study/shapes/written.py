"""A shape as a study gives it: the path of a file, a list of [x, y], or a list of such lists."""

import math
import os
from typing import Any

_EXPECTED = "should be a list of [x, y], or the path of a GeoJSON file or a shapefile"


def _depth(value: Any) -> int:
    return 1 + _depth(value[0]) if isinstance(value, list | tuple) and value else 0


def _point(value: Any) -> tuple[float, float]:
    try:
        x, y, *height = map(float, value)
    except (TypeError, ValueError):
        raise ValueError(_EXPECTED) from None
    if len(height) > 1 or not (math.isfinite(x) and math.isfinite(y)) or max(abs(x), abs(y)) > 1e20:
        raise ValueError(_EXPECTED)
    return x, y


def written_shape(value: Any) -> Any:
    """Return a path as text, and else the parts of a shape, each as a tuple of points. Raises ValueError.

    Examples
    --------
    >>> written_shape([[0, 0], [1, 2]])
    (((0.0, 0.0), (1.0, 2.0)),)
    """
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    value = getattr(value, "__geo_interface__", {}).get("coordinates", value)  # as Shapely's objects have
    value = value.tolist() if hasattr(value, "tolist") else value
    if not 2 <= (depth := _depth(value)) <= 4:
        raise ValueError(_EXPECTED)
    try:
        parts = (
            [value] if depth == 2 else value if depth == 3 else [ring for rings in value for ring in rings]
        )
        return tuple(tuple(map(_point, part)) for part in parts)
    except TypeError:
        raise ValueError(_EXPECTED) from None
