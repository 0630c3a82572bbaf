"""The head at many points at once, with its variance."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from ...errors import InputError
from ...study.values import PerAxis, Whole, per_axis
from ..estimator import EstimatorTable
from ..kind import Kind
from ..notes import Notes
from ..quantities.base import QuantityKind
from .base import AnalysisKind

if TYPE_CHECKING:
    from ...analyses.protocol import Analysis
    from ..models.box.site import BoxSite
    from ..models.mesh.site import MeshSite
    from ..models.site.places import SitePlaces

_MOST_POINTS = 20_000
_DEFAULT_NODES = 1500  # the most, on a mesh


class AtManyPoints(AnalysisKind):
    """A quantity that the model gives all over the domain. `cells` are those between its points."""

    is_whole_field = True

    cells: PerAxis[Annotated[Whole, Field(ge=1)]] | None = None

    def points_per_axis(self, dim: int) -> list[int]:
        """Return what `cells` asks for, or raise InputError if that is too many."""
        counts = [count + 1 for count in per_axis(f"{self.key}.cells", self.cells or (1,), dim)]
        if math.prod(counts) > _MOST_POINTS:
            raise InputError(f"{self.key}.cells: a whole field can have {_MOST_POINTS:,} points")
        return counts

    @classmethod
    def build(
        cls, tables: Sequence[Any], estimator: EstimatorTable, is_black_box: bool, notes: Notes
    ) -> "Analysis":
        from ...analyses.whole_fields import WholeFields

        return WholeFields()


class WholeField(AtManyPoints):
    names = ("field",)
    needs = ("heads",)

    level: Annotated[Whole, Field(ge=0)] | None = None

    def check(self, model: Kind, quantities: Sequence[QuantityKind]) -> None:
        super().check(model, quantities)
        if self.cells is not None:
            model.require("a grid", f"{self.key}.cells:")
        if self.level is not None:
            model.require("a list of meshes", f"{self.key}.level:")

    def _counts(self, box: "BoxSite") -> tuple[int, ...]:
        cells = box.picture_cells if self.cells is None else self.cells
        return per_axis(f"{self.key}.cells", cells, box.extent.dim)

    def _points(self, box: "BoxSite") -> int:
        return math.prod(count + 1 for count in self._counts(box))

    def check_on_box(self, box: "BoxSite") -> None:
        self.points_per_axis(box.extent.dim)
        box.check_grid(self.key, self._counts(box))

    def on_box(self, box: "BoxSite") -> Any:
        from ...models.box import quantities

        self._size = self._points(box)
        return quantities.WholeField(self._counts(box), box.datum)

    def on_mesh(self, mesh: "MeshSite") -> Any:
        level = mesh.last_level(_DEFAULT_NODES) if self.level is None else self.level
        if level not in mesh.levels:
            raise InputError(f"{self.key}.level: the meshes are 0 to {mesh.levels[-1]}")
        self._size = mesh.meshes.sizes(level)[0]
        if self._size > _MOST_POINTS:
            raise InputError(
                f"{self.key}.level: that mesh has {self._size:,} nodes, and a whole field can have {_MOST_POINTS:,}"
            )
        mesh.read_points[self.key] = mesh.meshes[level].points
        return mesh.probes(level)

    def on_site(self, site: "SitePlaces") -> Any:
        from ...models.site.quantities import Heads

        counts = self.points_per_axis(site.extent.dim)
        probes = site.head_points(
            *((math.prod(counts), counts[-1]) if self.cells else (_DEFAULT_NODES, None))
        )
        self._size, site.read_points[self.key] = len(probes.points), probes.points
        return probes, Heads(probes.points)

    def describe(self) -> str:
        return f"at {self._size:,} points"
