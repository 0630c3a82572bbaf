"""Conditions the field on a box on the boreholes that a study names."""

import math
from typing import Any

import numpy as np

from ..errors import InputError
from ..fields.protocol import Field
from ..fields.truncations import Mapped, Truncations
from ..fields.zones import Zones
from ..study.paths import located
from ..study.schema import Study
from .field_parts import correlation_of
from .fingerprints import Fingerprints

_SURPRISE = 4.0  # standard deviations


def conditioned(
    study: Study, field: Truncations[Any], zones: Zones, prints: Fingerprints, warnings: list[str]
) -> Truncations[Field]:
    from ..fields.conditioning import ConditionedExpansion, ConditionedGrid, Measurements

    table, size = study.field, study.per_axis(study.model.size)
    try:
        holes = _checked_boreholes(study)
    except InputError as error:
        raise InputError(f"field.boreholes: {error}") from None
    for values in (holes.points, holes.values, holes.noise):
        prints.add_values("field.boreholes", values)
    means, deviations = zones.at(holes.points)
    if not (used := deviations > 0).any():
        raise InputError("field.boreholes: none lies where the field has a variance")
    scores, noise = (
        each[used] / deviations[used] for each in (holes.values - table.mean - means, holes.noise)
    )
    data = Measurements(holes.points[:, used], scores, noise, correlation_of(table, size))
    rows, misfit = np.array(holes.rows)[used], np.median(abs(scores) / np.hypot(1, noise))
    if misfit > _SURPRISE * 0.75:
        warnings.append(
            f"the boreholes have a median log10 k of {np.median(holes.values) / math.log(10):.3g}, far from the "
            f"field's {table.mean / math.log(10):.3g}. Check the units of {holes.column!r}, and whether log10 and ln "
            "are mixed up"
        )
    elif abs(data.whitened).max() > _SURPRISE + 1:
        warnings.append(
            f"the borehole in row {rows[abs(data.whitened).argmax()]} fits the field and the rows above it badly; "
            "check it, or allow more noise or a shorter length"
        )
    if table.kind == "circulant":
        return Mapped(field, lambda inner: ConditionedGrid(inner, data, size))
    return Mapped(field, lambda inner: ConditionedExpansion(inner, data))


def _checked_boreholes(study: Study) -> Any:
    from ..study.boreholes import read_boreholes

    table, size = study.field, study.per_axis(study.model.size)
    holes = read_boreholes(path := located(table.boreholes or ""), len(size))
    common = table.noise_ln if table.noise_log10 is None else table.noise_log10 * math.log(10)
    holes.noise[np.isnan(holes.noise)] = math.nan if common is None else common
    exact: dict[tuple[float, ...], tuple[int, float]] = {}
    for row, point, value, noise in zip(holes.rows, holes.points.T, holes.values, holes.noise, strict=True):
        if math.isnan(noise):
            raise InputError(
                f"{path}: row {row}: has no noise; give field.noise_log10 or noise_ln, which may be 0"
            )
        if not ((point >= 0) & (point <= size)).all():
            raise InputError(
                f"{path}: row {row}: {point.tolist()} lies outside the box from the origin to {list(size)}"
            )
        if abs(value) > 100:
            raise InputError(
                f"{path}: row {row}: k would be 10^{value / math.log(10):.3g}; is {holes.column!r} right?"
            )
        if noise == 0 and (first := exact.setdefault(tuple(point), (row, value)))[1] != value:
            raise InputError(
                f"{path}: row {row}: differs from row {first[0]} at the same place, which needs some noise"
            )
    return holes
