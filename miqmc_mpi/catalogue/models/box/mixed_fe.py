"""Lowest-order Raviart-Thomas elements on triangles, in 2-D."""

from typing import TYPE_CHECKING

from ....models.protocol import Model
from .discretisation import Discretisation
from .site import BoxSite

if TYPE_CHECKING:
    from .building import BoxBuilder


class MixedFE(Discretisation):
    names = ("mixed-fe",)
    offers = frozenset({"velocities", "particle paths", "uncertain flows"})

    def check(self, site: BoxSite) -> None:
        self.require_two_axes()
        if site.is_flow_cell and self.cells[-1] < 2:
            raise ValueError('model.cells: "mixed-fe" needs at least 2 cells across a flow cell')
        if not isinstance(self.source, float):
            raise ValueError('model.source: "mixed-fe" needs a constant')

    def build(self, builder: "BoxBuilder") -> Model:
        from ....models.box.schemes.mixed_elements import MixedElements

        return builder.darcy(builder.axes, MixedElements(builder.mean, self.source))
