"""The table `[[zone]]`: a part of the domain in which ln k has a mean and a variance of its own."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field, field_validator, model_validator

from ...study.extent import Extent
from ...study.values import Box, Mean, Real, Shape, Spread, Variance, as_number
from ..kind import Table
from .stationary import Stationary, in_decades

if TYPE_CHECKING:
    from ...fields.modifiers.zones import Zones


class OfLogK(Table):
    """A table whose mean and variance of ln k may be given in decades instead."""

    mean_log10: Annotated[Real, Field(ge=-40, le=40)] | None = Field(default=None, exclude=True)
    std_log10: Spread | None = Field(default=None, exclude=True)

    @model_validator(mode="before")
    @classmethod
    def _in_natural_logs(cls, table: Any) -> Any:
        for decadic, natural, power in (("mean_log10", "mean", 1), ("std_log10", "variance", 2)):
            if isinstance(table, dict) and (number := as_number(table.get(decadic))) is not None:
                if natural in table:
                    raise ValueError(f"should have {natural}, which is of ln k, or {decadic}, not both")
                # Clipped, so that a number out of range is reported under the user's own key.
                in_range = min(max(number * math.log(10), -100), 100)
                table = table | {natural: min(in_range**power, 100)}
        return table

    @field_validator("mean_log10", "std_log10")
    @classmethod
    def _converted(cls, value: float | None) -> None:
        return None


class ZoneTable(OfLogK):
    name: str = ""
    box: Box | None = None
    polygon: Shape | None = None
    layer: tuple[Real, Real] | None = None
    mean: Mean | None = None
    variance: Variance | None = None

    def bounds(self, extent: Extent) -> Box:
        return self.box or (*extent.bounds[:-1], self.layer or extent.bounds[-1])

    def moments(self, field: Stationary) -> tuple[float, float]:
        """Return its mean and variance of ln k. By default they are the field's."""
        mean = field.mean if self.mean is None else self.mean
        return mean, field.variance if self.variance is None else self.variance

    def check(self, key: str, extent: Extent) -> None:
        if (self.box is None) == (self.layer is None):
            raise ValueError(f"{key}: needs either a box, or a layer = [low, high] along the last axis")
        extent.check_part(f"{key}.{'layer' if self.layer else 'box'}", self.bounds(extent))

    def describe(self, field: Stationary, extent: Extent) -> str:
        where = " x ".join(str(list(ends)) for ends in self.bounds(extent))
        if self.polygon:
            where = "in a polygon" + (f", at the heights {list(self.layer)}" if self.layer else "")
        label = self.name or ("" if self.polygon else "at")
        return f"{label} {where}: {in_decades(*self.moments(field))}".lstrip()


def build_zones(tables: Sequence[ZoneTable], field: Stationary, extent: Extent) -> "Zones":
    """Return the zones from the corner, over one that fills the domain. Their means are less the field's."""
    from ...fields.modifiers.zones import Zone, Zones

    zones = [Zone(extent.box_from_corner(extent.bounds), 0.0, math.sqrt(field.variance))]
    for table in tables:
        mean, variance = table.moments(field)
        box = extent.box_from_corner(table.bounds(extent))
        zones.append(Zone(box, mean - field.mean, math.sqrt(variance)))
    return Zones(zones)
