"""The capture zone: for every point of the site, the probability that a particle from there is captured."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..quantities.capture import ToADestination
from .whole_field import AtManyPoints

if TYPE_CHECKING:
    from ..models.site.places import SitePlaces

_DEFAULT_POINTS = 1500


class CaptureZone(ToADestination, AtManyPoints):
    """In 3-D the particles start on the top, so the zone is a map there too."""

    names = ("capture-zone",)

    def on_site(self, site: "SitePlaces") -> Any:
        count = math.prod(self.points_per_axis(2)) if self.cells else _DEFAULT_POINTS
        probes = site.start_points(count, self.well_number(site.well_tables) if self.well else None)
        self._size = len(probes.points)
        tops = np.full((self._size, site.extent.dim - 2), site.extent.bounds[-1][1])
        return probes, self.from_points(site, np.hstack([probes.points, tops]))

    def describe(self) -> str:
        return f"that a particle {self.destination_text}, from each of {self._size:,} points"
