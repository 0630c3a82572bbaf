"""What `miqmc check` says of a borehole file: the columns and rows that are used, and the rows that are not."""

import math

import numpy as np

from ....fields.modifiers.boreholes.measurements import MOST_EXACT
from ....study.boreholes.file import Boreholes, rows_text
from ....study.boreholes.header import AXES, NOISES
from ...schema import Study
from .places import are_inside, placed_boreholes

_MOST_RUNS = 20  # of consecutive rows, in one line


def _column_lines(holes: Boreholes, study: Study) -> list[str]:
    table, decades = study.field, holes.values / math.log(10)
    spans = {axis: f"{x.min():.10g} to {x.max():.10g}" for axis, x in zip(AXES, holes.points, strict=False)}
    of_values = f"k from {10 ** decades.min():.3g} to {10 ** decades.max():.3g}, median {10 ** np.median(decades):.3g}"
    factor_of_k, lines = (table.borehole_factors or {}).get("k"), []
    for role, column in holes.columns.items():
        line = f"{role} is the column {column.heading.text!r}"
        line += "" if column.factor is None else f" times {column.factor:g}"
        if column is holes.value_column:
            line += f", with k times {factor_of_k:g}" if factor_of_k and role != "k" else ""
            line += f": {of_values}"
        lines.append(line + (f": {spans[role]}" if role in spans else ""))
    if unknown := int(np.isnan(holes.noise).sum()):
        key = next(key for key in NOISES if getattr(table, key) is not None)
        lines.append(f"{key} is the study's {getattr(table, key):g} in {unknown:,} row(s)")
    return lines


def borehole_lines(study: Study) -> list[str]:
    holes = placed_boreholes(study, [])
    places, outside = np.unique(holes.points, axis=1).shape[1], holes.rows[~are_inside(holes.points, study)]
    lines = [
        f"{len(holes.rows):,} used, at {places:,} place(s): {rows_text(holes.rows.tolist(), _MOST_RUNS)}"
    ]
    if len(outside):
        lines.append(f"{len(outside):,} of them outside the box: {rows_text(outside.tolist(), _MOST_RUNS)}")
    lines += [
        f"{len(rows):,} skipped, {why.value}: {rows_text(rows, _MOST_RUNS)}"
        for why, rows in holes.skipped.items()
    ]
    lines += _column_lines(holes, study)
    if places > MOST_EXACT:
        lines.append(f"with more than {MOST_EXACT:,} places, kriging uses Vecchia's approximation")
    return [f"{'' if number else 'boreholes':10} {line}" for number, line in enumerate(lines)]
