"""The head, pressure or temperature at a point."""

from typing import TYPE_CHECKING, Any

from ...study.values import PerAxis, Real
from .base import QuantityKind

if TYPE_CHECKING:
    from ..models.box.site import BoxSite
    from ..models.mesh.site import MeshSite
    from ..models.site.places import SitePlaces


class Head(QuantityKind):
    names = ("pressure", "temperature", "head")
    needs = ("heads",)

    at: PerAxis[Real] | None = None

    def check_on_box(self, box: "BoxSite") -> None:
        box.check_point(self.key, self.at)

    def on_box(self, box: "BoxSite") -> Any:
        from ...models.box.quantities import MeanPressure

        return MeanPressure(box.point(self.at), box.point(self.at), box.datum)

    def on_mesh(self, mesh: "MeshSite") -> Any:
        from ...models.mesh.quantities import Values

        points = mesh.read_points[self.key] = mesh.point(f"{self.key}.at", self.at)[None]
        return Values(points)

    def on_site(self, site: "SitePlaces") -> Any:
        from ...models.site.quantities import Heads

        points = site.read_points[self.key] = site.point(f"{self.key}.at", self.at)[None]
        return Heads(points)

    def describe(self) -> str:
        return f"at {list(self.at) if self.at else 'the centre'}"
