"""Conditions the field on a box on the boreholes that a study names."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ....errors import InputError
from ....fields.family import FieldFamily, ModifiedFamily
from ....fields.modifiers.zones import Zones
from ....fields.protocol import Field
from ....study.paths import located
from ...fingerprints import Fingerprints
from ...schema import Study
from ..building import correlation_of

if TYPE_CHECKING:  # studies without boreholes should not pay for these imports
    from ....fields.modifiers.boreholes.measurements import Measurements
    from ....study.boreholes.file import Boreholes

MOST_UNPOOLED = 2000  # rows that count one by one. Beyond them, those at one place or in one cell are pooled


def conditioned(
    study: Study, field: FieldFamily[Field], zones: Zones, prints: Fingerprints, warnings: list[str]
) -> FieldFamily[Field]:
    """Return `field`, which has a variance of 1, given the boreholes. The `zones` scale it afterwards."""
    from ....study.boreholes.file import Skip, rows_text
    from .fit import Fit
    from .places import from_corner, placed_boreholes

    table, size = study.field, study.per_axis(study.model.size)
    holes = _with_noise(placed_boreholes(study, warnings), study)
    points = from_corner(holes.points, study)
    for values in (points, holes.values, holes.noise):
        prints.add_values("field.boreholes", values)
    if Skip.SUMMARY in holes.skipped or Skip.NO_DATA in holes.skipped:
        prints.use_scheme("borehole rows", 2)  # the first took such rows for boreholes

    means, deviations = zones.at(points)
    if not (used := deviations > 0).any():
        raise InputError("field.boreholes: none lies where the field has a variance")
    if not used.all():
        warnings.append(
            f"the boreholes in {rows_text(holes.rows[~used].tolist())} have no effect, since their zone has no variance"
        )
    fit = Fit(
        holes.rows[used],
        points[:, used],
        (holes.values - table.mean - means)[used],
        holes.noise[used],
        deviations[used],
        correlation_of(table, size),
    )
    try:
        fit.refuse_contradictions()
        fit = fit.pooled() if len(fit.rows) > MOST_UNPOOLED else fit
        fit.refuse_overshoot(size)
    except ValueError as error:
        raise InputError(f"field.boreholes: {located(table.boreholes or '')}: {error}") from None
    warnings += fit.warnings(holes, table.mean)
    return (_of_expansions if field.first.truncated else _on_grids)(field, fit.data, size)


def _with_noise(holes: "Boreholes", study: Study) -> "Boreholes":
    table, unknown = study.field, np.isnan(holes.noise)
    common = table.noise_ln if table.noise_log10 is None else table.noise_log10 * math.log(10)
    if common is not None:
        return replace(holes, noise=np.where(unknown, common, holes.noise))
    if unknown.any():
        raise InputError(
            f"field.boreholes: {located(table.boreholes or '')}: row {holes.rows[unknown][0]}: has no noise; "
            "give field.noise_log10 or noise_ln, which may be 0"
        )
    return holes


def _on_grids(field: FieldFamily[Field], data: "Measurements", size: tuple[float, ...]) -> FieldFamily[Field]:
    from ....fields.modifiers.boreholes.conditioned_grid import ConditionedGrid
    from ....fields.stationary import distances_beyond

    if np.count_nonzero(~distances_beyond(data.points, size).any(axis=0)) <= MOST_UNPOOLED:
        return ModifiedFamily(field, lambda inner: ConditionedGrid(inner, data, size))
    from ....fields.modifiers.boreholes.pooled_grid import PooledGrids

    return PooledGrids(field, data, size)


def _of_expansions(
    field: FieldFamily[Field], data: "Measurements", size: tuple[float, ...]
) -> FieldFamily[Field]:
    from ....fields.modifiers.boreholes.conditioning import ConditionedExpansions, most_terms

    if (terms := field.first.terms) > (most := most_terms(len(data.values))):
        raise InputError(
            f"field.terms: {len(data.values):,} boreholes can condition at most {most:,} terms, not {terms:,}; "
            'use fewer, or field.kind = "circulant"'
        )
    return ConditionedExpansions(field, data)
