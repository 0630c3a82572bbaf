"""A site as it is drawn: a GeoJSON feature collection in the user's coordinates. docs/file-format.md lists its parts.

A solid is seen from above.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ...study.shapes.reference_system import ReferenceSystem
from ...study.values import Box
from ..fields.modified import ModifiedField
from ..site import BoundaryTable, WellTable

Geometry = Mapping[str, Any]
_MOST_BOREHOLES = 5000  # places on the map; more would only blacken it
_CONDITIONS = {"dirichlet": "head", "neumann": "flux", "robin": "leaky"}


def checked_system(text: str | None, centre: Sequence[float]) -> ReferenceSystem:
    """Return the reference system of `model.crs`, or raise InputError if it does not suit a domain at that place."""
    try:
        system = ReferenceSystem(text)
        if text and len(centre) < 2:
            raise ValueError("needs model.dim = 2 or 3, since a line has no map")
        system.check_lengths(np.array(centre[:2]))
    except (ValueError, InputError) as error:
        raise InputError(f"model.crs: {error}") from None
    return system


def rectangle(box: Box) -> Geometry:
    """Return the plan of a box as a polygon."""
    (west, east), (south, north) = box[:2]
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    return {"type": "Polygon", "coordinates": [ring]}


def lines(parts: Sequence[Any]) -> Geometry | None:
    return {"type": "MultiLineString", "coordinates": parts} if len(parts) else None


def _as_lists(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return list(map(_as_lists, value)) if isinstance(value, list | tuple) else float(value)


class SiteMap:
    """Collects the features of a site. Later ones are drawn over earlier ones.

    Parameters
    ----------
    heights
        The bottom and the top of a solid that has the same outline at all heights.
    axes
        The names of the two coordinates. A vertical section has no reference system.
    """

    def __init__(
        self,
        outline: Geometry,
        system: ReferenceSystem,
        heights: Sequence[float] | None = None,
        axes: str = "xy",
    ) -> None:
        self._features: list[dict[str, Any]] = []
        named = None
        if system.crs and axes == "xy":
            name = "a projection of its own" if system.crs.name == "unknown" else system.crs.name
            named = {"text": system.text, "name": name, "unit": system.crs.axis_info[0].unit_name}
        self._members = {"reference_system": named, "axes": axes, "heights": heights and _as_lists(heights)}
        self.add("outline", "", outline)

    def add(self, role: str, name: str, geometry: Geometry | None, **more: Any) -> None:
        if geometry:
            geometry = {"type": geometry["type"], "coordinates": _as_lists(geometry["coordinates"])}
        properties = {"role": role, "name": name, **more}
        self._features.append({"type": "Feature", "properties": properties, "geometry": geometry})

    def add_point(self, role: str, name: str, at: Sequence[float]) -> None:
        self.add(role, name, {"type": "Point", "coordinates": at[:2]})

    def add_boundary(self, table: BoundaryTable, geometry: Geometry | None, side: str = "") -> None:
        """Add a stretch of the outline. The top and the bottom of a solid have no geometry, and are named as `side`."""
        is_sealed = not table.anchors and table.value == 0
        condition = "sealed" if is_sealed else _CONDITIONS[table.meaning]
        value = {"value": table.value} if isinstance(table.value, float) and not is_sealed else {}
        self.add("boundary", side or table.name, geometry, condition=condition, **value)

    def add_wells(self, wells: Sequence[WellTable]) -> None:
        for well in wells:
            self.add_point("well", well.name, well.at)

    def add_boreholes(self, fields: Mapping[str, ModifiedField]) -> None:
        """Add those of some fields that have been built."""
        points = [field.holes.places[:2].T for field in fields.values() if field.holes.boreholes]
        if points:
            places = np.unique(np.concatenate(points), axis=0)
            shown = places[:: -(-len(places) // _MOST_BOREHOLES)]
            self.add("boreholes", "", {"type": "MultiPoint", "coordinates": shown}, count=len(places))

    def collection(self) -> dict[str, Any]:
        return {"type": "FeatureCollection", **self._members, "features": self._features}
