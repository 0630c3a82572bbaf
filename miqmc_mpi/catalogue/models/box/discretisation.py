"""The keys of every box, and what a kind of discretisation declares."""

from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from pydantic import Field

from ....models.protocol import Model
from ....study.extent import Extent
from ....study.values import Choice, Length, PerAxis, Real, Uncertain, Whole, per_axis
from ...kind import Kind, Kinds, Lines
from ...site import BoundaryTable
from ..built_in import EquationKeys
from .site import OUTLINE, BoxSite

if TYPE_CHECKING:
    from .building import BoxBuilder

_STANDARD_HEADS = {"dirichlet": {OUTLINE: 0.0}, "flow-cell": {"west": 1.0, "east": 0.0}}


class BoxKeys(EquationKeys):
    origin: PerAxis[Annotated[Real, Field(ge=-1e20, le=1e20)]] = (0.0,)
    size: PerAxis[Length] = (1.0,)
    boundary: Choice[Literal["dirichlet", "flow-cell"]] = "dirichlet"
    cells: PerAxis[Annotated[Whole, Field(ge=1, le=2**28)]] = (4,)
    porosity: Uncertain[Annotated[Real, Field(gt=0, le=1)]] = 1.0

    @property
    def box_extent(self) -> Extent:
        origin = per_axis("model.origin", self.origin, self.dim)
        return Extent(origin, per_axis("model.size", self.size, self.dim))

    @property
    def standard_boundaries(self) -> list[BoundaryTable]:
        """The tables that `model.boundary` stands for."""
        heads = _STANDARD_HEADS[self.boundary].items()
        return [BoundaryTable.model_construct(name=name, kind="head", value=head) for name, head in heads]


class Discretisation(BoxKeys, Kind):
    """A choice for `model.discretisation`. A key that one of them declares is refused with the others.

    Attributes
    ----------
    places
        Where it reads the field.
    follows_zones
        Whether its grids have lines at the zones' borders.
    """

    places: ClassVar[Literal["cells", "nodes"]] = "cells"
    follows_zones: ClassVar[bool] = False

    @property
    def left_side(self) -> str:
        """That of its equation, for `miqmc check`."""
        return "-div(k grad p)"

    @property
    def field_thickness(self) -> float:
        """The factor from k to the transmissivity."""
        return 1.0

    @property
    def is_standard_flow(self) -> bool:
        """Whether all the keys that it has beyond those of every box have their defaults."""
        return not self.table.first_given(list(self.declared_keys().keys() - BoxKeys.declared_keys()))

    def check(self, site: BoxSite) -> None:
        raise NotImplementedError

    def require_two_axes(self) -> None:
        if self.dim != 2:
            raise ValueError(
                f'model.discretisation: "{self.written_name}" needs model.dim = 2, not {self.dim}'
            )

    def build(self, builder: "BoxBuilder") -> Model:
        raise NotImplementedError

    def describe(self) -> Lines:
        """Yield the lines of `miqmc check` for its own keys."""
        yield from ()


DISCRETISATIONS = Kinds[Discretisation](
    "discretisation",
    __package__,
    [
        "finite_volume.FiniteVolume",
        "mixed_fe.MixedFE",
        "finite_difference.FiniteDifference",
    ],
)
