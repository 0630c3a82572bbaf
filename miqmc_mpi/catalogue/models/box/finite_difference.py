"""Five-point finite differences on nested 2-D grids, so that one sample of the field serves all coarser ones."""

from typing import TYPE_CHECKING

from ....models.protocol import Model
from .discretisation import Discretisation
from .site import BoxSite

if TYPE_CHECKING:
    from .building import BoxBuilder


class FiniteDifference(Discretisation):
    names = ("finite-difference",)
    places = "nodes"

    def check(self, site: BoxSite) -> None:
        self.require_two_axes()
        if min(self.cells) < 2:
            raise ValueError('model.cells: "finite-difference" needs at least 2 cells along each axis')

    def build(self, builder: "BoxBuilder") -> Model:
        from ....models.box.nodal_darcy import NodalDarcy
        from ....models.box.sources import node_totals

        axes, sources = builder.axes, builder.sources
        source = sources.simplest(sources.build("model.source", self.source, axes), axes, node_totals)
        field, solver = builder.field(axes), builder.solver(axes)
        return NodalDarcy(axes, field, builder.mean, source, builder.numbers, solver, builder.whole_fields)
