"""The map of a box."""

from ....study.shapes.reference_system import ReferenceSystem
from ...fields.zones import ZoneTable
from ..site_map import SiteMap, lines, rectangle
from .site import BoxSite


def box_map(site: BoxSite, zones: tuple[ZoneTable, ...], system: ReferenceSystem) -> SiteMap:
    """Return the outline, the zones and the boundaries of a box with two or three axes."""
    bounds = site.extent.bounds
    drawn = SiteMap(rectangle(bounds), system, bounds[2] if len(bounds) == 3 else None)
    for zone in zones:
        is_layer = len(bounds) == 3 and zone.bounds(site.extent)[:2] == bounds[:2]
        drawn.add("zone", zone.name, None if is_layer else rectangle(zone.bounds(site.extent)))
    for (axis, side), table in site.conditions.items():
        if axis == 2:
            drawn.add_boundary(table, None, ("bottom", "top")[side])
        else:
            ends = [[bounds[axis][side], along][:: -1 if axis else 1] for along in bounds[1 - axis]]
            drawn.add_boundary(table, lines([ends]))
    return drawn
