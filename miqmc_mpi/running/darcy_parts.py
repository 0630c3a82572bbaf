"""Builds the Darcy model that a study names."""

import numpy as np

from ..fields.protocol import Field
from ..fields.truncations import Truncations
from ..models.darcy import Darcy
from ..models.domain import box
from ..models.finite_volume import FiniteVolumes
from ..models.quantities import BreakthroughTime, MeanPressure, Outflow, Quantity, WholeField
from ..models.scheme import Scheme
from ..solvers.choice import SolverSettings
from ..study.schema import QuantityTable, Study
from .field_parts import build_circulant, build_expansion, spread_points
from .fingerprints import Fingerprints

_FIELD_CELLS = (64, 16, 8)  # per axis, by dimension


def build_darcy(
    study: Study, solver: SolverSettings, prints: Fingerprints
) -> tuple[Darcy, dict[str, Truncations[Field]]]:
    """Return the model, and its field by key."""
    size, dim = study.per_axis(study.model.size), study.model.dim
    inside = spread_points(2048, dim) * np.array(size)[:, None]
    field: Truncations[Field]
    if study.field.kind == "circulant":
        field = build_circulant(study.field, size, solver.memory)
    else:
        nodes = np.indices((cells := _FIELD_CELLS[dim - 1] + 1,) * dim).reshape(dim, -1) / (cells - 1)
        trial = np.hstack([nodes * np.array(size)[:, None], inside])
        field = build_expansion("field", study.field, np.zeros(dim), size, trial, prints)
    whole = [table for table in study.quantity if table.meaning == "field"]
    model = Darcy(
        box(size, study.per_axis(study.model.cells), study.model.boundary),
        field,
        _scheme(study, inside, prints),
        {table.label: _quantity(table, study) for table in study.quantity if table not in whole},
        solver,
        {table.label: WholeField(study.per_axis(table.cells or (_FIELD_CELLS[dim - 1],))) for table in whole},
    )
    return model, {"field": field}


def _scheme(study: Study, trial: np.ndarray, prints: Fingerprints) -> Scheme:
    source = study.model.source
    if study.model.discretisation == "mixed-fe":
        from ..models.mixed_elements import MixedElements

        return MixedElements(study.field.mean, source)
    if isinstance(source, float):
        return FiniteVolumes(study.field.mean, source)
    function = prints.function("model.source", source, trial)
    return FiniteVolumes(study.field.mean, lambda *coordinates: function(np.array(coordinates)))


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
