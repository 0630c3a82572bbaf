"""The mean of the head, pressure or temperature over the domain or a part of it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ...study.values import Box, Name
from ..kind import Kind
from .base import QuantityKind

if TYPE_CHECKING:
    from ..models.box.site import BoxSite
    from ..models.mesh.site import MeshSite
    from ..models.site.places import SitePlaces


class MeanHead(QuantityKind):
    names = ("mean-pressure", "mean-temperature", "mean-head")
    needs = ("heads",)

    box: Box | None = None
    region: Name | None = None

    def check(self, model: Kind, quantities: Sequence[QuantityKind]) -> None:
        super().check(model, quantities)
        if self.box is not None:
            model.require("a grid", f"{self.key}.box:")
        if self.region is not None:
            model.require("regions", f"{self.key}.region:")

    def check_on_box(self, box: "BoxSite") -> None:
        if self.box is not None:
            box.extent.check_part(f"{self.key}.box", self.box)

    def on_box(self, box: "BoxSite") -> Any:
        from ...models.box.quantities import MeanPressure

        low, high = zip(*box.extent.box_from_corner(self.box or box.extent.bounds), strict=True)
        return MeanPressure(low, high, box.datum)

    def on_mesh(self, mesh: "MeshSite") -> Any:
        from ...models.mesh.quantities import RegionMean

        return RegionMean(self.region and mesh.files.name(f"{self.key}.region", self.region, "regions"))

    def on_site(self, site: "SitePlaces") -> Any:
        from ...models.site import quantities

        return quantities.MeanHead(site.box(f"{self.key}.box", self.box))

    def describe(self) -> str:
        box = " x ".join(str(list(ends)) for ends in self.box or ())
        return f"over {self.region or box or 'the whole domain'}"
