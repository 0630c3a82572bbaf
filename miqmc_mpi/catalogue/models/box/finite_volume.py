"""Cell-centred finite volumes, the discretisation for sites: with wells, recharge and conditions on each face."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from ....study.values import Length, OfPlace, Real, value_text
from ...kind import Lines
from .discretisation import Discretisation
from .site import BoxSite

if TYPE_CHECKING:
    from ....models.protocol import Model
    from .building import BoxBuilder


class FiniteVolume(Discretisation):
    names = ("finite-volume",)
    offers = frozenset({"named boundaries", "wells", "particle paths"})
    follows_zones = True

    recharge: OfPlace = 0.0
    thickness: Length = 1.0
    vertical_anisotropy: Annotated[Real, Field(ge=1e-6, le=1e6)] = 1.0

    @property
    def field_thickness(self) -> float:
        return self.thickness

    def check(self, site: BoxSite) -> None:
        if self.thickness != 1 and self.dim == 3:
            raise ValueError("model.thickness: in 3-D the thickness is the last of model.size")
        for number, table in enumerate(site.boundaries):
            if table.meaning == "robin" or not isinstance(table.value, float):
                raise ValueError(
                    f'boundary.{number}: on a box, a face has a "head" or a "flux" that is a number'
                )
        if not site.heads:
            raise ValueError('boundary: no face has kind = "head", so the heads are not determined')

    def build(self, builder: "BoxBuilder") -> "Model":
        from ....models.box.darcy import Darcy
        from ....models.box.schemes.finite_volume import FiniteVolumes
        from ....models.box.site_grid import fit_axes
        from ....models.box.sources import cell_totals
        from .sampling_schemes import declare_schemes

        *horizontal, vertical = builder.axes
        recharged = self.dim == 3 and self.recharge != 0
        axes = [*horizontal, replace(vertical, ratio=self.vertical_anisotropy, recharged=recharged)]
        source = builder.sources.build("model.source", self.source, axes, self.thickness)
        recharge = builder.sources.build("model.recharge", self.recharge, axes[:2])
        axes = fit_axes(
            axes, builder.zones, builder.wells, (source, recharge), list(builder.numbers.values())
        )
        source = builder.sources.simplest(source, axes, cell_totals)
        recharge = builder.sources.simplest(recharge, axes, cell_totals)
        declare_schemes(builder, axes)

        scheme = FiniteVolumes(builder.mean, source, recharge, builder.wells, self.thickness, builder.zones)
        return Darcy(
            axes, builder.field(axes), scheme, builder.numbers, builder.solver(axes), builder.whole_fields
        )

    def describe(self) -> Lines:
        if self.recharge:
            yield "recharge", value_text(self.recharge)
