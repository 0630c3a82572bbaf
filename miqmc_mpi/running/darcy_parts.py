"""Builds the Darcy model that a study names."""

import numpy as np

from ..fields.protocol import Field
from ..fields.truncations import Truncations
from ..models.darcy import Darcy
from ..models.domain import box
from ..models.finite_volume import FiniteVolumes
from ..models.protocol import Model
from ..models.quantities import BreakthroughTime, MeanPressure, Outflow, Quantity, WholeField
from ..models.scheme import Scheme, Source
from ..solvers.choice import SolverSettings
from ..study.schema import QuantityTable, Study
from .field_parts import build_circulant, build_expansion, spread_points
from .fingerprints import Fingerprints

_FIELD_CELLS = (64, 16, 8)  # per axis, by dimension


def build_darcy(
    study: Study, solver: SolverSettings, prints: Fingerprints
) -> tuple[Model, dict[str, Truncations[Field]]]:
    """Return the model, and its field by key."""
    size, dim = study.per_axis(study.model.size), study.model.dim
    inside = spread_points(2048, dim) * np.array(size)[:, None]
    on_nodes = study.model.discretisation == "finite-difference"
    field: Truncations[Field]
    if study.field.kind == "circulant":
        field = build_circulant(study.field, size, solver.memory, on_nodes)
    else:
        nodes = np.indices((cells := _FIELD_CELLS[dim - 1] + 1,) * dim).reshape(dim, -1) / (cells - 1)
        trial = np.hstack([nodes * np.array(size)[:, None], inside])
        field = build_expansion("field", study.field, np.zeros(dim), size, trial, prints)
    whole = [table for table in study.quantity if table.meaning == "field"]
    axes, mean = box(size, study.per_axis(study.model.cells), study.model.boundary), study.field.typical.mean
    quantities = {table.label: _quantity(table, study) for table in study.quantity if table not in whole}
    wholes = {
        table.label: WholeField(study.per_axis(table.cells or (_FIELD_CELLS[dim - 1],))) for table in whole
    }
    source = _source(study, inside, prints)
    if on_nodes:
        from ..models.nodal_darcy import NodalDarcy

        return NodalDarcy(axes, field, mean, source, quantities, solver, wholes), {"field": field}
    scheme: Scheme = FiniteVolumes(mean, source)
    if study.model.discretisation == "mixed-fe":
        from ..models.mixed_elements import MixedElements

        scheme = MixedElements(mean, study.model.source)
    return Darcy(axes, field, scheme, quantities, solver, wholes), {"field": field}


def _source(study: Study, trial: np.ndarray, prints: Fingerprints) -> Source:
    if isinstance(study.model.source, float):
        return study.model.source
    function = prints.function("model.source", study.model.source, trial)
    return lambda *coordinates: function(np.array(coordinates))


def _quantity(table: QuantityTable, study: Study) -> Quantity:
    size = study.per_axis(study.model.size)
    if table.meaning == "outflow":
        return Outflow()
    if table.meaning == "breakthrough-time":
        return BreakthroughTime(study.start_of(table), study.model.porosity)
    if table.meaning == "pressure":
        at = table.at or [side / 2 for side in size]
        return MeanPressure(at, at)
    low, high = zip(*(table.box or [(0.0, side) for side in size]), strict=True)
    return MeanPressure(low, high)
