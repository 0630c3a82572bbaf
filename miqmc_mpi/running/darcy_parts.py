"""Builds the Darcy model that a study names."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..fields.protocol import Field
from ..fields.truncations import Truncations
from ..models.darcy import Darcy
from ..models.domain import Axis, Well, box
from ..models.finite_volume import FiniteVolumes
from ..models.protocol import Model
from ..models.quantities import BreakthroughTime, MeanPressure, Outflow, Quantity, WholeField
from ..models.scheme import Scheme, Source
from ..solvers.choice import SolverSettings
from ..study.box_places import box_from_corner, head_point, point_from_corner, well_box
from ..study.box_rules import faces_of, tables_by_face
from ..study.schema import QuantityTable, Study
from .field_parts import spread_points
from .fingerprints import Fingerprints
from .site_fields import build_box_field


def build_darcy(
    study: Study, solver: SolverSettings, prints: Fingerprints, warnings: list[str]
) -> tuple[Model, dict[str, Truncations[Field]]]:
    """Return the model, and its field by key."""
    size, dim = study.per_axis(study.model.size), study.model.dim
    inside = spread_points(2048, dim) * np.array(size)[:, None]
    field, axes, mean = (
        build_box_field(study, solver.memory, prints, warnings),
        _axes(study),
        study.field.typical.mean,
    )
    quantities = {
        table.label: _quantity(table, study)
        for table in study.quantity
        if table.kind not in ("field", "probability")
    }
    wholes = {
        table.label: WholeField(study.probe_cells(table)) for table in study.quantity if table.kind == "field"
    }
    source, recharge = (_source(study, key, inside, prints) for key in ("source", "recharge"))
    if study.model.discretisation == "finite-difference":
        from ..models.nodal_darcy import NodalDarcy

        return NodalDarcy(axes, field, mean, source, quantities, solver, wholes), {"field": field}
    wells = [Well(*_corners(well_box(study, well)), well.rate) for well in study.well]
    scheme: Scheme = FiniteVolumes(mean, source, recharge, wells, study.model.thickness)
    if study.model.discretisation == "mixed-fe":
        from ..models.mixed_elements import MixedElements

        scheme = MixedElements(mean, study.model.source)
    return Darcy(axes, field, scheme, quantities, solver, wholes), {"field": field}


def _axes(study: Study) -> list[Axis]:
    model = study.model
    axes = list(box(study.per_axis(model.size), study.per_axis(model.cells), model.boundary))
    axes = [replace(axis, origin=low) for axis, low in zip(axes, study.origin, strict=True)]
    faces = tables_by_face(study)
    for number, axis in enumerate(axes if faces else ()):
        ends = [faces.get((number, side)) for side in (0, 1)]
        heads, fluxes = (
            [t.value if t and t.meaning == kind else None for t in ends] for kind in ("dirichlet", "neumann")
        )
        axes[number] = replace(
            axis, pressures=(heads[0], heads[1]), inflows=(fluxes[0] or 0.0, fluxes[1] or 0.0)
        )
    return [*axes[:-1], replace(axes[-1], ratio=model.vertical_anisotropy)]


def _source(study: Study, key: str, trial: np.ndarray, prints: Fingerprints) -> Source:
    """Return a constant, or a function of the distances from the corner, as the `trial` points are."""
    if isinstance(given := getattr(study.model, key), float):
        return given
    function = prints.function(f"model.{key}", given, trial + np.array(study.origin)[:, None])
    return lambda *distances: function(
        np.array([x + low for x, low in zip(distances, study.origin, strict=True)])
    )


def _corners(box: Sequence[tuple[float, float]]) -> tuple[list[float], list[float]]:
    return [low for low, _ in box], [high for _, high in box]


def _quantity(table: QuantityTable, study: Study) -> Quantity:
    if table.meaning == "outflow":
        return Outflow(faces_of(table.boundary or "east", study.model.dim))
    if table.meaning == "breakthrough-time":
        return BreakthroughTime(point_from_corner(study, study.start_of(table)), study.model.porosity)
    if table.meaning == "pressure":
        return MeanPressure(at := head_point(study, table), at)
    return MeanPressure(*_corners(box_from_corner(study, table.box or study.extent)))
