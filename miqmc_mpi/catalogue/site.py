"""The tables `[[well]]`, `[[boundary]]` and `[[river]]`."""

from typing import Annotated, Literal

from pydantic import Field

from ..study.extent import Extent
from ..study.values import AlongALine, Choice, Name, PerAxis, Positive, Real, Shape, Uncertain, value_text
from .kind import Table


class WellTable(Table):
    name: str = ""
    at: PerAxis[Real]
    rate: Uncertain[Annotated[Real, Field(ge=-1e30, le=1e30)]]
    screen: tuple[Real, Real] | None = None

    def check(self, key: str, extent: Extent) -> None:
        if len(self.at) != min(extent.dim, 2):
            shape = "[x, y]" if extent.dim > 1 else "[x]"
            raise ValueError(f"{key}.at: should be {shape}; screen gives the depths")
        extent.check_point(f"{key}.at", self.at, range(len(self.at)))
        if self.screen:
            if extent.dim < 3:
                raise ValueError(f"{key}.screen: needs model.dim = 3")
            extent.check_part(f"{key}.screen", [self.screen], axes=[2])

    def ends(self, extent: Extent) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Return its lowest and its highest point, from the corner. They differ only in 3-D."""
        bottom, top = self.screen or extent.bounds[-1]
        return extent.from_corner((*self.at, bottom)[: extent.dim]), extent.from_corner(
            (*self.at, top)[: extent.dim]
        )

    def describe(self) -> str:
        injects = isinstance(self.rate, float) and self.rate < 0
        action = f"injects {-self.rate:g}" if injects else f"takes out {value_text(self.rate)}"
        return f"{self.name or 'at'} {list(self.at)}: {action}"


class BoundaryTable(Table):
    name: Name
    kind: Choice[Literal["dirichlet", "neumann", "robin", "head", "flux", "no-flow"]]
    value: AlongALine = 0.0
    transfer: Positive | None = None
    line: Shape | None = None

    @property
    def meaning(self) -> str:
        """The kind under its mathematical name: "dirichlet", "neumann" or "robin"."""
        return {"head": "dirichlet", "flux": "neumann", "no-flow": "neumann"}.get(self.kind, self.kind)

    @property
    def anchors(self) -> bool:
        """Whether it ties the heads to a value."""
        return self.meaning != "neumann"

    def check(self, key: str) -> None:
        if isinstance(self.value, tuple) and not self.line:
            raise ValueError(f"{key}.value: [first, last] needs {key}.line; a formula in x and y needs none")
        if self.kind == "no-flow" and self.value != 0:
            raise ValueError(f'{key}.value: kind = "no-flow" has none; perhaps it should be "flux"')
        if (self.transfer is None) == (self.kind == "robin"):
            raise ValueError(f'{key}.transfer: is needed by kind = "robin", and by no other')

    def describe(self) -> str:
        transfer = f", transfer {self.transfer:g}" if self.transfer else ""
        return f"{self.name}: {self.kind}, value {value_text(self.value)}{transfer}"


class RiverTable(Table):
    name: Name
    line: Shape
    stage: AlongALine
    conductance: Uncertain[Annotated[Positive, Field(le=1e30)]]
    depth: Positive | None = None

    @property
    def anchors(self) -> bool:
        return True

    def describe(self) -> str:
        depth = f", {self.depth:g} deep" if self.depth else ""
        return (
            f"{self.name}: stage {value_text(self.stage)}, conductance {value_text(self.conductance)}{depth}"
        )
