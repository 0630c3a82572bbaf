"""Builds the field on a box, with its zones and boreholes."""

import math
from collections.abc import Sequence

import numpy as np

from ....fields.family import FieldFamily, ModifiedFamily
from ....fields.modifiers.resampled import Resampled
from ....fields.modifiers.zones import Zone, Zoned, Zones
from ....fields.protocol import Field
from ....models.box.domain import Axis
from ...fields.boreholes.conditioning import conditioned
from ...fields.plain_fields import for_levels, has_levels_of_cells, plain_field
from ...fingerprints import Fingerprints
from ...schema import Study
from .places import box_from_corner


def build_zones(study: Study) -> Zones:
    """Return the zones from the corner, with their means of ln k less that of `[field]`."""
    table = study.field
    parts = [Zone(box_from_corner(study, study.extent), 0.0, math.sqrt(table.variance))]
    for zone in study.zone:
        mean = table.mean if zone.mean is None else zone.mean
        variance = table.variance if zone.variance is None else zone.variance
        parts.append(Zone(box_from_corner(study, study.box_of(zone)), mean - table.mean, math.sqrt(variance)))
    return Zones(parts)


def _before_zones(
    study: Study, memory: float, prints: Fingerprints, warnings: list[str]
) -> tuple[FieldFamily[Field], Zones | None]:
    """Return the field, and the zones that still have to shift and scale it. With those it has a variance of 1."""
    table = study.field
    if not (study.zone or table.boreholes):
        field = plain_field(study, table, memory, prints)
        return for_levels(field, table) if has_levels_of_cells(study) else field, None
    field = plain_field(study, table.model_copy(update={"variance": 1.0}), memory, prints)
    zones = build_zones(study)
    if table.boreholes:
        field = conditioned(study, field, zones, prints, warnings)
    return field, zones


def build_box_field(
    study: Study, memory: float, prints: Fingerprints, warnings: list[str]
) -> FieldFamily[Field]:
    """Return ln k less `study.field.typical.mean`, for equal cells."""
    field, zones = _before_zones(study, memory, prints, warnings)
    if zones is None:
        return field
    cells = study.per_axis(study.model.cells)
    if not (aligned := all(zones.on_grid_lines(axis, count) for axis, count in enumerate(cells))):
        warnings.append(
            "the zones' borders cut through cells, which slows convergence and can hide a thin layer; choose "
            'model.cells so that they lie on its grid lines, or "finite-volume", whose grids follow the zones'
        )
    zoned = ModifiedFamily(field, lambda inner: Zoned(inner, zones, aligned))
    zoned.zone_widths = [np.diff(line).min() for line in zones.borders]
    return zoned


def build_fitted_field(
    study: Study, axes: Sequence[Axis], memory: float, prints: Fingerprints, warnings: list[str]
) -> FieldFamily[Field]:
    """Like `build_box_field`, for axes that are fitted to the site."""

    def centres(counts: Sequence[int]) -> list[np.ndarray]:
        levels = [round(math.log2(n / axis.even_cells)) for n, axis in zip(counts, axes, strict=True)]
        return [axis.refined(level).centres for axis, level in zip(axes, levels, strict=True)]

    field, zones = _before_zones(study, memory, prints, warnings)
    return ModifiedFamily(field, lambda inner: Resampled(inner, [axis.size for axis in axes], centres, zones))
