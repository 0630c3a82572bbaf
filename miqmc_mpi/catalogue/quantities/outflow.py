"""The flow of water or heat out through a boundary."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ...study.values import Name
from ..kind import Kind
from .base import QuantityKind

if TYPE_CHECKING:
    from ..models.box.site import BoxSite
    from ..models.mesh.site import MeshSite
    from ..models.site.places import SitePlaces

_DEFAULT_FACE = "east"


class Outflow(QuantityKind):
    names = ("outflow", "flux")
    needs = ("fluxes",)

    boundary: Name | None = None

    def check(self, model: Kind, quantities: Sequence[QuantityKind]) -> None:
        super().check(model, quantities)
        if self.boundary:
            model.require("named boundaries", f"{self.key}.boundary:")

    def check_on_box(self, box: "BoxSite") -> None:
        key, name = f"{self.key}.boundary", self.boundary or _DEFAULT_FACE
        if not any(map(box.has_head, box.faces(key, name))):
            raise ValueError(f"{key}: the flow through {name!r} is given; name a face with a head")

    def on_box(self, box: "BoxSite") -> Any:
        from ...models.box import quantities

        return quantities.Outflow(box.faces(f"{self.key}.boundary", self.boundary or _DEFAULT_FACE))

    def on_mesh(self, mesh: "MeshSite") -> Any:
        from ...models.mesh.quantities import Flux

        return Flux(mesh.flux_boundary(f"{self.key}.boundary", self.boundary))

    def on_site(self, site: "SitePlaces") -> Any:
        from ...models.site import quantities

        return quantities.Outflow(site.where(f"{self.key}.boundary", self.boundary))

    def describe(self) -> str:
        return f"through {self.boundary or 'the far end of the first axis'}"
