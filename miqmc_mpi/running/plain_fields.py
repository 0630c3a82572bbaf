"""Builds the field on a box as it is before zones and boreholes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..fields.protocol import Field
from ..fields.resolved_modes import ResolvedModes
from ..fields.separable import SeparableKL
from ..fields.truncations import Truncations
from ..study.schema import PROBE_CELLS, FieldTable, Study
from .field_parts import build_circulant, build_expansion, correlation_of, spread_points
from .fingerprints import Fingerprints


def plain_field(study: Study, table: FieldTable, memory: float, prints: Fingerprints) -> Truncations[Field]:
    size, dim = study.per_axis(study.model.size), study.model.dim
    if table.kind == "circulant":
        return build_circulant(table, size, memory, study.model.discretisation == "finite-difference")
    nodes = np.indices((cells := PROBE_CELLS[dim - 1] + 1,) * dim).reshape(dim, -1) / (cells - 1)
    origin = np.array(study.origin)
    trial = origin[:, None] + np.hstack([nodes, spread_points(2048, dim)]) * np.array(size)[:, None]
    return build_expansion("field", table, origin, size, trial, prints)


def has_levels_of_cells(study: Study) -> bool:
    return not study.estimator.single_grid and study.model.discretisation != "finite-difference"


def for_levels(field: Truncations[Any], table: FieldTable, size: Sequence[float]) -> Truncations[Field]:
    """Return the form of a field that has the smallest differences between grids."""
    if type(field) is Truncations and isinstance(field.first, SeparableKL):
        return Truncations(ResolvedModes(field.first))
    if table.kind == "circulant" and not table.laws and (factors := correlation_of(table, size).factors):
        from ..fields.product import ProductField

        return Truncations(ProductField(field.first, size, factors, table.variance))
    return field
