"""The Darcy velocity -k grad p at a point: one component of it, or its magnitude."""

from typing import TYPE_CHECKING, Any, Literal

from ...errors import InputError
from ...study.values import Choice, PerAxis, Real
from .base import QuantityKind

if TYPE_CHECKING:
    from ..models.box.site import BoxSite
    from ..models.mesh.site import MeshSite
    from ..models.site.places import SitePlaces


class DarcyVelocity(QuantityKind):
    names = ("darcy-velocity", "velocity")
    needs = ("velocities",)

    at: PerAxis[Real] | None = None
    component: Choice[Literal["x", "y", "z", "magnitude"]] = "x"

    @property
    def is_smooth(self) -> bool:
        return self.component != "magnitude"  # that has a kink where the flow turns round

    def check_on_box(self, box: "BoxSite") -> None:
        extent = box.extent
        self._axis("xyz"[: extent.dim])
        if self.at is not None:
            extent.check_point(f"{self.key}.at", self.at)
        point = box.point(self.at)
        for number, well in enumerate(box.wells):
            gaps = [max(low - x, x - high) for x, low, high in zip(point, *well.ends(extent), strict=True)]
            if well.rate and all(gap <= extent.rounding(axis) for axis, gap in enumerate(gaps)):
                fault = "jumps" if extent.dim == 1 else "is infinite"
                raise ValueError(
                    f"{self.key}: reads the velocity at well.{number} itself, where it {fault}. Move the point"
                )

    def on_box(self, box: "BoxSite") -> Any:
        from ...models.velocity import BoxVelocity

        return BoxVelocity(box.point(self.at), self._axis("xyz"[: box.extent.dim]), box.zone_borders)

    def on_mesh(self, mesh: "MeshSite") -> Any:
        from ...models.velocity import MeshVelocity

        point = mesh.point(f"{self.key}.at", self.at)
        mesh.read_points[self.key] = point[None]
        return MeshVelocity(point, self._axis(mesh.given[0].axes), mesh.zones, mesh.vertical_anisotropy)

    def on_site(self, site: "SitePlaces") -> Any:
        from ...models.site.quantities import Velocity

        point = site.point(f"{self.key}.at", self.at)
        site.read_points[self.key] = point[None]
        return Velocity(point, self._axis("xyz"[: site.extent.dim]))

    def describe(self) -> str:
        part = "its magnitude" if self.component == "magnitude" else f"along {self.component}"
        return f"{part}, at {list(self.at) if self.at else 'the centre'}"

    def _axis(self, axes: str) -> int | None:
        """Return the number of the component's axis among those of the model, or None for the magnitude."""
        if self.component == "magnitude":
            return None
        if self.component not in axes:
            raise InputError(
                f'{self.key}.component: the model has no axis {self.component}; give {", ".join(axes)} or "magnitude"'
            )
        return axes.index(self.component)
