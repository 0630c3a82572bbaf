"""What the built-in models share: both solve -div(k grad p) = source."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from ...study.values import Length, OfPlace, Real, Whole
from ..kind import Keys, Lines
from .base import ModelKind


class EquationKeys(Keys):
    dim: Annotated[Whole, Field(ge=1, le=3)] = 3
    source: OfPlace = 0.0


class AquiferKeys(Keys):
    """The keys of `[model]` that describe an aquifer, on a box or on meshes."""

    recharge: OfPlace = 0.0
    thickness: Length = 1.0
    vertical_anisotropy: Annotated[Real, Field(ge=1e-6, le=1e6)] = 1.0


class BuiltInModel(EquationKeys, ModelKind):
    offers = frozenset({"a random field", "zones", "a linear solver", "named boundaries", "heads", "fluxes"})

    def describe_wells(self) -> Lines:
        return (("well", well.describe()) for well in self.study.well)

    def describe_boundaries(self) -> Lines:
        return (("boundary", boundary.describe()) for boundary in self.study.boundary)

    def warnings(self) -> Iterator[str]:
        yield from self.study.solver.warnings()
        for field in self.fields.values():
            yield from field.kind.warnings(field.family, field.extent.dim, self.study.estimator.single_grid)
