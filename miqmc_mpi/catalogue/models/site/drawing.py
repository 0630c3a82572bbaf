"""The map of a site, with its shapes as the model has understood them."""

from typing import Any

import numpy as np
import shapely

from ...site import BoundaryTable
from ...tables import Tables
from ..site_map import Geometry, SiteMap, lines
from .flow import SiteFlow
from .shapes import SiteShapes

_WHOLE = 1 - 1e-9  # a zone with this share of a solid's plan is a layer


def _add_ends(drawn: SiteMap, line: Any, corners: np.ndarray, values: tuple[float, ...]) -> None:
    """Add the values of a sloping line at the first and the last of its `corners` (n, 2) within the site."""
    shares = shapely.line_locate_point(line, shapely.points(corners), normalized=True)
    for end in (shares.argmin(), shares.argmax()):
        drawn.add_point("end", f"{np.interp(shares[end], [0, 1], values):.4g}", corners[end])


def shapes_map(shapes: SiteShapes, flow: SiteFlow, study: Tables) -> SiteMap:
    """Return the outline, the zones, the boundaries and the rivers."""

    def area(shape: Any) -> Geometry:
        parts = shapely.get_parts(shapely.transform(shape, shapes.outward))
        return shapely.MultiPolygon(list(map(shapely.geometry.polygon.orient, parts))).__geo_interface__

    def course(shape: Any) -> Geometry | None:
        parts = shapely.get_parts(shapely.line_merge(shape))
        return lines([shapes.outward(shapely.get_coordinates(part)) for part in parts])

    is_solid = shapes.extent.dim == 3
    drawn = SiteMap(area(shapes.outline), shapes.system, shapes.extent.bounds[2] if is_solid else None)
    for zone, (part, _) in zip(study.zone, shapes.zones, strict=True):
        is_layer = is_solid and part.area > _WHOLE * shapes.outline.area
        drawn.add("zone", zone.name, None if is_layer else area(part))
    ends: dict[int, BoundaryTable] = {}
    for name, (key, table) in flow.tables.items():
        surface = flow.surfaces[name]
        if isinstance(table, BoundaryTable):
            ends |= dict.fromkeys(surface.ends, table)
            if surface.line:
                drawn.add_boundary(table, course(flow.lines[surface.line]))
        else:
            drawn.add("river", table.name, course(flow.lines[key]))
        if isinstance(values := table.value if isinstance(table, BoundaryTable) else table.stage, tuple):
            _add_ends(
                drawn,
                shapes.drawn[f"{key}.line"],
                shapes.outward(shapely.get_coordinates(flow.lines[key])),
                values,
            )
    for end, boundary in ends.items():
        drawn.add_boundary(boundary, None, ("bottom", "top")[end])
    return drawn
