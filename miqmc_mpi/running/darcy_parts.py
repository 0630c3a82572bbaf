"""Builds the Darcy model that a study names. Parts that few studies need are imported only for those."""

import functools
import math

from ..errors import InputError
from ..fields.euclidean import EuclideanKL
from ..fields.protocol import Field
from ..fields.separable import SeparableKL
from ..models.darcy import Darcy
from ..models.domain import box
from ..models.finite_volume import FiniteVolumes
from ..models.quantities import BreakthroughTime, MeanPressure, Outflow, Quantity
from ..models.scheme import Scheme
from ..solvers.choice import SolverSettings
from ..study.schema import QuantityTable, Study


def build_darcy(study: Study, solver: SolverSettings) -> Darcy:
    return Darcy(
        box(study.per_axis(study.model.size), study.per_axis(study.model.cells), study.model.boundary),
        _circulant(study, solver.memory) if study.field.kind == "circulant" else _expansion(study),
        _scheme(study),
        {table.label: _quantity(table, study) for table in study.quantity},
        solver,
    )


def _scheme(study: Study) -> Scheme:
    if study.model.discretisation == "mixed-fe":
        from ..models.mixed_elements import MixedElements

        return MixedElements(study.field.mean, study.model.source)
    return FiniteVolumes(study.field.mean, study.model.source)


def _circulant(study: Study, memory: float) -> Field:
    from ..fields.circulant import Circulant
    from ..fields.embedding import EmbeddingError
    from ..fields.stationary import Correlation

    table, lengths = study.field, study.per_axis(study.field.length)
    correlation = Correlation(lengths, table.matern_smoothness, table.separable, table.rotation or ())
    try:
        return Circulant(study.per_axis(study.model.size), correlation, table.variance, memory)
    except EmbeddingError as error:
        raise InputError(f'field.kind: {error}. So long or smooth a correlation suits "kl"') from None


def _expansion(study: Study) -> Field:
    table = study.field
    separable = table.separable or study.model.dim == 1 or math.isinf(table.matern_smoothness)
    expansion = functools.partial(
        SeparableKL if separable else EuclideanKL,
        study.per_axis(study.model.size),
        study.per_axis(table.length),
        table.matern_smoothness,
        table.variance,
    )
    try:
        for terms in [table.terms] if table.terms else (16, 64, 256, 1024) if separable else (16, 64, 256):
            if (built := expansion(terms)).variance_kept >= 0.99:
                break
    except ValueError as error:
        raise InputError(f"field.terms: {error}") from None
    return built


def _quantity(table: QuantityTable, study: Study) -> Quantity:
    size = study.per_axis(study.model.size)
    centre = [side / 2 for side in size]
    if table.kind == "outflow":
        return Outflow()
    if table.kind == "breakthrough-time":
        return BreakthroughTime(study.start_of(table), study.model.porosity)
    if table.kind == "pressure":
        return MeanPressure(table.at or centre, table.at or centre)
    low, high = zip(*(table.box or [(0.0, side) for side in size]), strict=True)
    return MeanPressure(low, high)
