"""Builds the field on a box, with its zones and boreholes."""

import math

import numpy as np

from ..fields.protocol import Field
from ..fields.truncations import Mapped, Truncations
from ..fields.zones import Zone, Zoned, Zones
from ..study.box_places import box_from_corner
from ..study.schema import Study
from .borehole_parts import conditioned
from .fingerprints import Fingerprints
from .plain_fields import for_levels, has_levels_of_cells, plain_field


def build_box_field(
    study: Study, memory: float, prints: Fingerprints, warnings: list[str]
) -> Truncations[Field]:
    """Return ln k less `study.field.typical.mean`."""
    table, size = study.field, study.per_axis(study.model.size)
    if not (study.zone or table.boreholes):
        field = plain_field(study, table, memory, prints)
        return for_levels(field, table, size) if has_levels_of_cells(study) else field
    field = plain_field(study, table.model_copy(update={"variance": 1.0}), memory, prints)
    parts = [Zone([(0.0, side) for side in size], 0.0, math.sqrt(table.variance))]
    for zone in study.zone:
        mean, variance = (table.mean if zone.mean is None else zone.mean), zone.variance
        parts.append(
            Zone(
                box_from_corner(study, study.box_of(zone)),
                mean - table.mean,
                math.sqrt(table.variance if variance is None else variance),
            )
        )
    zones = Zones(parts)
    if table.boreholes:
        field = conditioned(study, field, zones, prints, warnings)
    cells = study.per_axis(study.model.cells)
    if not (aligned := zones.on_grid_lines(cells)):
        warnings.append(
            "the zones' borders cut through cells, which slows convergence and can hide a thin layer; "
            "choose model.cells so that they lie on its grid lines"
        )
    zoned = Mapped(field, lambda inner: Zoned(inner, zones, aligned))
    zoned.widest = [np.diff(line).min() for line in zones.borders]
    return zoned
