"""The probability that a particle ends in a well, or at a boundary or a river."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ...errors import InputError
from ...study.text import suggestion
from ...study.values import Name, PerAxis, Positive, Real
from ..kind import Kind
from ..site import WellTable
from .base import QuantityKind

if TYPE_CHECKING:
    from ..models.box.site import BoxSite
    from ..models.site.places import SitePlaces


class ToADestination(QuantityKind):
    """A quantity that asks whether particles end in a `well` or at a `boundary`, perhaps `within` some time."""

    needs = ("particles' ends",)
    is_smooth = False
    is_probability = True
    suits_mixed_differences = False

    well: Name | None = None
    boundary: Name | None = None
    within: Positive | None = None

    def check(self, model: Kind, quantities: Sequence[QuantityKind]) -> None:
        super().check(model, quantities)
        if (self.well is None) == (self.boundary is None):
            raise ValueError(
                f"{self.key}.well: name either the well or the boundary at which particles are to end"
            )

    def own_tolerance(self, common: float) -> float:
        """The estimator's tolerance counts as an absolute one, since a probability may well be 0."""
        return super().own_tolerance(common) or common

    def well_number(self, wells: Sequence[WellTable]) -> int:
        """Return the number of the well that it names, or raise InputError."""
        names = [well.name for well in wells]
        numbers = [n for n, name in enumerate(names) if name.casefold() == (self.well or "").casefold()]
        if len(numbers) > 1:
            raise InputError(
                f"{self.key}.well: {len(numbers)} wells are called {self.well!r}; each needs its own name"
            )
        if not numbers:
            cure = (
                suggestion(self.well or "", filter(None, names))
                if any(names)
                else "give a [[well]] that name"
            )
            raise InputError(f"{self.key}.well: there is no well {self.well!r}; {cure}")
        if isinstance(rate := wells[numbers[0]].rate, float) and rate <= 0:
            raise InputError(
                f"{self.key}.well: {self.well!r} catches nothing, since its rate is not positive"
            )
        return numbers[0]

    def check_on_box(self, box: "BoxSite") -> None:
        self._end_on_box(box)

    def arrival_on_box(self, box: "BoxSite") -> Any:
        """Return the box's event that a particle ends where it is to."""
        from ...models.box import quantities

        return quantities.Arrival(self._end_on_box(box), self.within or math.inf, box.porosity)

    def _end_on_box(self, box: "BoxSite") -> Any:
        if self.boundary is None:
            number = self.well_number(box.wells)
            for other in box.wells_in_the_place_of(number):
                raise InputError(
                    f"{self.key}.well: {self.well!r} is in the same place as well.{other}, so no particle can tell "
                    "them apart. Make them one well, or move one"
                )
            return number
        faces = box.faces(f"{self.key}.boundary", self.boundary)
        if not any(map(box.may_let_out, faces)):
            raise InputError(
                f"{self.key}.boundary: no water leaves through {self.boundary!r}, so no particle ends there"
            )
        return faces

    def from_points(self, site: "SitePlaces", points: Any) -> Any:
        """Return the site's quantity for particles from some points (n, dim)."""
        from ...models.site import particles

        end = (
            self.well_number(site.well_tables)
            if self.well
            else site.where(f"{self.key}.boundary", self.boundary)
        )
        site.watch(end if isinstance(end, int) else None)
        return particles.Capture(points, end, self.within or math.inf)

    @property
    def destination_text(self) -> str:
        end = f"in the well {self.well}" if self.well else f"at {self.boundary}"
        return f"ends {end}" + (f" within a time of {self.within:g}" if self.within else "")


class Capture(ToADestination):
    names = ("capture",)

    start: PerAxis[Real] | None = None

    def check(self, model: Kind, quantities: Sequence[QuantityKind]) -> None:
        super().check(model, quantities)
        if self.start is None:
            raise ValueError(f"{self.key}.start: is missing; it is where the particle starts")

    def check_on_box(self, box: "BoxSite") -> None:
        super().check_on_box(box)
        box.extent.check_point(f"{self.key}.start", box.on_top(self.start or ()))

    def on_box(self, box: "BoxSite") -> Any:
        from ...models.box import quantities

        return quantities.Capture(box.point(box.on_top(self.start or ())), self.arrival_on_box(box))

    def on_site(self, site: "SitePlaces") -> Any:
        return self.from_points(site, site.point(f"{self.key}.start", self.start, may_be_on_top=True)[None])

    def describe(self) -> str:
        return f"that a particle from {list(self.start or ())} {self.destination_text}"
