"""Builds the field on a box as it is before zones and boreholes."""

import numpy as np

from ...fields.family import FieldFamily
from ...fields.protocol import Field
from ..fingerprints import Fingerprints
from ..schema import PROBE_CELLS, FieldTable, Study
from .building import build_circulant, build_expansion, kernel_of, rescaled, spread_points
from .default_terms import declare_scheme


def plain_field(study: Study, table: FieldTable, memory: float, prints: Fingerprints) -> FieldFamily[Field]:
    """`table` is the study's own, or that with a variance of 1, which zones and boreholes then scale."""
    size, dim = study.per_axis(study.model.size), study.model.dim
    on_nodes = study.model.discretisation == "finite-difference"
    if table.kind == "circulant":
        return build_circulant(table, size, memory, on_nodes)
    if table.kind == "kl" and not (study.largest_variance or "variance" in table.laws):
        table = table.model_copy(update={"variance": 0.0})
    elif (
        table.kind == "kl" and table.terms is None and (field := _untruncated(study, table, memory, on_nodes))
    ):
        declare_scheme(prints)
        return rescaled(table, field)
    nodes = np.indices((cells := PROBE_CELLS[dim - 1] + 1,) * dim).reshape(dim, -1) / (cells - 1)
    origin = np.array(study.origin)
    trial = origin[:, None] + np.hstack([nodes, spread_points(2048, dim)]) * np.array(size)[:, None]
    return build_expansion("field", table, origin, size, trial, prints, study.estimator)


def _untruncated(study: Study, table: FieldTable, memory: float, on_nodes: bool) -> FieldFamily[Field] | None:
    """Return the exact field, or None where an expansion serves better."""
    from .exact_fields import converges_quickly, exact_field

    kernel = kernel_of("field", table, study.per_axis(study.model.size))
    simple = kernel.simplified()
    # Boreholes condition an expansion more cheaply than a grid.
    has_rival = bool(table.boreholes or not simple.separable) and converges_quickly(simple)
    # The unbiased estimator is slow with one more direction, and one grid has no levels for the terms.
    prefers_exact = study.estimator.unbiased or study.estimator.single_grid and simple.separable
    if has_rival and not prefers_exact:
        return None
    if (exact := exact_field(simple, memory, on_nodes, has_rival)) is None:
        return None
    field = FieldFamily(exact)
    field.fixed_expansion = kernel.fixed
    return field


def has_levels_of_cells(study: Study) -> bool:
    return not study.estimator.single_grid and study.model.discretisation != "finite-difference"


def for_levels(field: FieldFamily[Field], table: FieldTable) -> FieldFamily[Field]:
    """Return the form of a field that has the smallest differences between grids."""
    return field if table.laws else field.with_resolved_modes()
