"""Which sites on finite volumes have other samples than in the first revision. docs/file-format.md lists the parts."""

from collections.abc import Sequence

from ....models.box.cell_weights import direct_shares
from ....models.box.domain import Axis
from .building import BoxBuilder

_HIGH_DATUM = 100.0  # times the differences in head; solving for the heads themselves then costs accuracy


def declare_schemes(builder: BoxBuilder, axes: Sequence[Axis]) -> None:
    site, wells = builder.site, [well for well in builder.wells if well.rate]
    heads = [head for axis in axes for head in axis.pressures if head is not None]
    places = [quantity.places() for quantity in builder.numbers.values()]
    boxes = [box for place in places for box in place.heads]
    if builder.whole_fields:
        boxes.append(([0.0] * len(axes), site.extent.size))
    direct = (shares for well in wells for shares in map(direct_shares, axes, well.low, well.high))
    differs = {
        "grids fitted to the site": any(axis.fit for axis in axes),
        "heads on a high datum": abs(site.datum) > _HIGH_DATUM * (max(heads) - min(heads) or 1.0),
        "particles near wells": wells and any(place.starts for place in places),
        "particles at wells in one place": any(place.starts for place in places)
        and len({well.low[:2] for well in wells}) < len(wells),
        "wells beside a given head": any(map(sum, direct)),
        "heads beside an inflow": any(any(map(_is_beside_inflow, axes, *box)) for box in boxes),
    }
    for part in filter(differs.get, differs):
        builder.notes.use_scheme(part, 2)


def _is_beside_inflow(axis: Axis, low: float, high: float) -> bool:
    return any(axis.has_inflow(side) and gap < axis.width for side, gap in enumerate((low, axis.size - high)))
