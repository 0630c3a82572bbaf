"""The time in which the flow carries a particle out of the aquifer or into a well."""

from typing import TYPE_CHECKING, Any

from ...errors import InputError
from ...study.values import PerAxis, Real, value_text
from .base import QuantityKind

if TYPE_CHECKING:
    from ..models.box.site import BoxSite
    from ..models.site.places import SitePlaces


class BreakthroughTime(QuantityKind):
    names = ("breakthrough-time",)
    needs = ("particle paths",)
    is_smooth = False  # a path can switch from one side of an obstacle to the other
    suits_mixed_differences = False

    start: PerAxis[Real] | None = None

    def check_on_box(self, box: "BoxSite") -> None:
        if self.start is not None:
            box.extent.check_point(f"{self.key}.start", box.on_top(self.start))
        if box.has_no_outflow:
            raise ValueError(
                f"{self.key}.kind: the particle never leaves the box, since with p = 0 all round nothing "
                'flows out unless model.source is positive. Perhaps model.boundary should be "flow-cell"'
            )

    def on_box(self, box: "BoxSite") -> Any:
        from ...models.box import quantities

        self._start, self._porosity = self.start or box.default_start, box.porosity
        return quantities.BreakthroughTime(box.extent.from_corner(box.on_top(self._start)), self._porosity)

    def on_site(self, site: "SitePlaces") -> Any:
        from ...models.site import particles

        if self.start is None:
            raise InputError(f"{self.key}.start: is missing; on a site, this kind of quantity needs it")
        self._start, self._porosity = self.start, site.porosity
        site.watch(None)
        return particles.BreakthroughTime(site.point(f"{self.key}.start", self.start, may_be_on_top=True))

    def describe(self) -> str:
        return f"from {list(self._start)}, at a porosity of {value_text(self._porosity)}"
