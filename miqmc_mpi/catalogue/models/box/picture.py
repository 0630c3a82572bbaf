"""Samples of a box's field, for the report."""

import numpy as np

from ....fields.modifiers.zones import Zoned
from ....fields.protocol import Cells
from ....simd.arrays import LANES, from_lanes
from ...fields.base import FieldRequest
from ...fields.modified import ModifiedField
from ..base import Picture

_CELLS = {1: 256, 2: 64, 3: 24}  # per axis, by dimension


def field_picture(
    table: ModifiedField, request: FieldRequest, samples: int, random: np.random.Generator
) -> Picture:
    """Build the field alone, so that none of the study's other functions is run, and draw ln k on a fine grid."""
    extent, zones = request.extent, table.build(request)
    field = table.family.at(tuple(level + 2 for level in table.family.resolving))
    field = Zoned(field, zones, aligned=False) if zones else field
    counts = (_CELLS[extent.dim],) * extent.dim
    cells = Cells(counts, counts, tuple(range(extent.dim)), slice(None), request.places == "nodes")
    points, fill = cells.points(extent.size).T, field.on_cells(cells)
    draw = random.random if field.uniform else random.standard_normal
    values = np.empty((samples // LANES, len(points), LANES))
    for block in range(len(values)):
        fill(draw((LANES, field.inputs(counts))), 0, values[block : block + 1])
    return points + extent.origin, None, from_lanes(values, samples) + table.kind.typical_mean
