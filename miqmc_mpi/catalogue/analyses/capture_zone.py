"""The capture zone: for every point of the site, the probability that a particle from there is captured."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..quantities.capture import ToADestination
from .whole_field import AtManyPoints

if TYPE_CHECKING:
    from ..models.box.site import BoxSite
    from ..models.site.places import SitePlaces

_DEFAULT_POINTS = 1500
_POINTS_ON_A_LINE = 201  # by default, in 1-D
_FEWEST_ACROSS = 5  # points across a narrow box, by default


def _even_points(sides: Sequence[float]) -> list[int]:
    """Return the default numbers of points along the sides of a box's plan, which are about evenly spaced."""
    if len(sides) == 1:
        return [_POINTS_ON_A_LINE]
    along = round(math.sqrt(_DEFAULT_POINTS * sides[0] / sides[1]))
    along = min(max(along, _FEWEST_ACROSS), _DEFAULT_POINTS // _FEWEST_ACROSS)
    return [along, round(_DEFAULT_POINTS / along)]


class CaptureZone(ToADestination, AtManyPoints):
    """In 3-D the particles start on the top, so the zone is a map there too."""

    names = ("capture-zone",)

    def check_on_box(self, box: "BoxSite") -> None:
        super().check_on_box(box)
        self.points_per_axis(min(box.extent.dim, 2))

    def on_box(self, box: "BoxSite") -> Any:
        from ...models.box import quantities

        points = (
            self.points_per_axis(min(box.extent.dim, 2)) if self.cells else _even_points(box.extent.size[:2])
        )
        self._size = math.prod(points)
        return quantities.CaptureZone([count - 1 for count in points], self.arrival_on_box(box))

    def on_site(self, site: "SitePlaces") -> Any:
        count = math.prod(self.points_per_axis(2)) if self.cells else _DEFAULT_POINTS
        probes = site.start_points(count, self.well_number(site.well_tables) if self.well else None)
        self._size = len(probes.points)
        tops = np.full((self._size, site.extent.dim - 2), site.extent.bounds[-1][1])
        return probes, self.from_points(site, np.hstack([probes.points, tops]))

    def describe(self) -> str:
        return f"that a particle {self.destination_text}, from each of {self._size:,} points"
