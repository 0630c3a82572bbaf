"""Which sites on finite volumes have other samples than in the first revision. docs/file-format.md lists the parts."""

import math
from collections.abc import Sequence

from ....models.box.cell_weights import direct_shares
from ....models.box.domain import Axis
from ....models.box.quantities import BreakthroughTime, MeanPressure, Quantity, WholeField
from .building import BoxBuilder

_HIGH_DATUM = 100.0  # times the differences in head; solving for the heads themselves then costs accuracy


def declare_schemes(builder: BoxBuilder, axes: Sequence[Axis]) -> None:
    site, wells = builder.site, [well for well in builder.wells if well.rate]
    quantities = [*builder.numbers.values(), *builder.whole_fields.values()]
    heads = [head for axis in axes for head in axis.pressures if head is not None]
    differs = {
        "grids fitted to the site": any(axis.fit for axis in axes),
        "heads on a high datum": abs(site.datum) > _HIGH_DATUM * (max(heads) - min(heads) or 1.0),
        "particles near wells": wells
        and any(isinstance(quantity, BreakthroughTime) for quantity in quantities),
        "wells beside a given head": any(
            any(map(sum, map(direct_shares, axes, w.low, w.high))) for w in wells
        ),
        "heads beside an inflow": any(_reads_beside_inflow(quantity, axes) for quantity in quantities),
    }
    for part in filter(differs.get, differs):
        builder.notes.use_scheme(part, 2)


def _reads_beside_inflow(quantity: Quantity | WholeField, axes: Sequence[Axis]) -> bool:
    for number, axis in enumerate(axes):
        gaps = [0.0 if isinstance(quantity, WholeField) else math.inf] * 2
        if isinstance(quantity, MeanPressure):
            gaps = [quantity.low[number], axis.size - quantity.high[number]]
        if any(axis.has_inflow(side) and gap < axis.width for side, gap in enumerate(gaps)):
            return True
    return False
