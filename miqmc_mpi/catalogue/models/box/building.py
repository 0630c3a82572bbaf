"""Builds the Darcy model that a study names."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ....fields.family import FieldFamily
from ....fields.modifiers.zones import Zones
from ....fields.protocol import Field
from ....models.box.cell_weights import direct_shares
from ....models.box.darcy import Darcy
from ....models.box.domain import Axis, Well, box
from ....models.box.quantities import BreakthroughTime, MeanPressure, Outflow, Quantity, WholeField
from ....models.box.schemes.finite_volume import FiniteVolumes
from ....models.box.schemes.protocol import Scheme
from ....models.box.site_grid import fit_axes
from ....models.protocol import Model
from ....solvers.choice import SolverSettings
from ...fingerprints import Fingerprints
from ...schema import QuantityTable, Study
from .fields import build_box_field, build_fitted_field, build_zones
from .places import box_from_corner, head_point, point_from_corner, well_box
from .rules import faces_of, tables_by_face
from .sources import build_source, simplest_source

_HIGH_DATUM = 100.0  # times the differences in head; solving for the heads themselves then costs accuracy
_MILD_CONTRAST = (
    100.0  # between the conductances in a site; beyond it, the solver's tolerance is tightened in step
)
_TIGHTEST = 1e-14


def build_darcy(
    study: Study, solver: SolverSettings, prints: Fingerprints, warnings: list[str]
) -> tuple[Model, dict[str, FieldFamily[Field]]]:
    """Return the model, and its field by key."""
    model, mean, zones = study.model, study.field.typical.mean, build_zones(study) if study.zone else None
    axes, datum = _above_datum(_axes(study))
    quantities = {
        table.label: _quantity(table, study, datum)
        for table in study.quantity
        if table.kind not in ("field", "probability")
    }
    wholes = {
        table.label: WholeField(study.probe_cells(table), datum)
        for table in study.quantity
        if table.kind == "field"
    }
    source, recharge = (build_source(study, key, axes, prints, warnings) for key in ("source", "recharge"))
    wells = [Well(*_corners(well_box(study, well)), well.rate) for well in study.well]
    if model.discretisation == "finite-volume":
        axes = fit_axes(axes, zones, wells, (source, recharge), list(quantities.values()))
    source, recharge = (simplest_source(study, given, axes, prints) for given in (source, recharge))
    if any(axis.fit for axis in axes):
        field = build_fitted_field(study, axes, solver.memory, prints, warnings)
    else:
        field = build_box_field(study, solver.memory, prints, warnings)
    _declare_schemes(axes, datum, wells, [*quantities.values(), *wholes.values()], prints)
    solver = _tightened(solver, axes, zones, prints)

    if model.discretisation == "finite-difference":
        from ....models.box.nodal_darcy import NodalDarcy

        return NodalDarcy(axes, field, mean, source, quantities, solver, wholes), {"field": field}
    scheme: Scheme = FiniteVolumes(mean, source, recharge, wells, model.thickness, zones)
    if model.discretisation == "mixed-fe":
        from ....models.box.schemes.mixed_elements import MixedElements

        scheme = MixedElements(mean, model.source)
    return Darcy(axes, field, scheme, quantities, solver, wholes), {"field": field}


def _axes(study: Study) -> list[Axis]:
    model, faces = study.model, tables_by_face(study)
    axes = list(box(study.per_axis(model.size), study.per_axis(model.cells), model.boundary))
    axes = [replace(axis, origin=low) for axis, low in zip(axes, study.origin, strict=True)]
    for number, axis in enumerate(axes if faces else ()):
        ends = [faces.get((number, side)) for side in (0, 1)]
        heads, fluxes = (
            [t.value if t and t.meaning == kind else None for t in ends] for kind in ("dirichlet", "neumann")
        )
        axes[number] = replace(
            axis, pressures=(heads[0], heads[1]), inflows=(fluxes[0] or 0.0, fluxes[1] or 0.0)
        )
    recharged = model.dim == 3 and model.recharge != 0
    return [*axes[:-1], replace(axes[-1], ratio=model.vertical_anisotropy, recharged=recharged)]


def _heads(axes: Sequence[Axis]) -> list[float]:
    return [head for axis in axes for head in axis.pressures if head is not None]


def _above_datum(axes: Sequence[Axis]) -> tuple[list[Axis], float]:
    """Return the axes with their heads measured from a datum, and that datum.

    Only differences in head drive a flow, but a solver's tolerance is relative to the heads themselves.
    """
    datum = min(max(0.0, min(_heads(axes))), max(_heads(axes)))
    lowered = [[head if head is None else head - datum for head in axis.pressures] for axis in axes]
    return [
        replace(axis, pressures=(low, high)) for axis, (low, high) in zip(axes, lowered, strict=True)
    ], datum


def _tightened(
    solver: SolverSettings, axes: Sequence[Axis], zones: Zones | None, prints: Fingerprints
) -> SolverSettings:
    """Return the settings under which the weakest path of the water is solved to about the tolerance.

    A solver measures its residual against the strongest: the most permeable zone, and the shortest way to a head.
    """
    ways = [axis.size**2 / axis.ratio for axis in axes if axis.pressures != (None, None)]
    contrast = (zones.contrast if zones else 1.0) * max(ways) / min(ways)
    if contrast > _MILD_CONTRAST**2:
        prints.use_scheme("strong contrasts", 2)
    return replace(solver, tolerance=max(solver.tolerance * min(1.0, _MILD_CONTRAST / contrast), _TIGHTEST))


def _declare_schemes(
    axes: Sequence[Axis],
    datum: float,
    wells: Sequence[Well],
    quantities: Sequence[Quantity | WholeField],
    prints: Fingerprints,
) -> None:
    if any(axis.fit for axis in axes):
        prints.use_scheme("grids fitted to the site", 2)
    if abs(datum) > _HIGH_DATUM * (max(_heads(axes)) - min(_heads(axes)) or 1.0):
        prints.use_scheme("heads on a high datum", 2)
    if any(well.rate for well in wells) and any(isinstance(q, BreakthroughTime) for q in quantities):
        prints.use_scheme("particles near wells", 2)
    if any(well.rate and any(map(sum, map(direct_shares, axes, well.low, well.high))) for well in wells):
        prints.use_scheme("wells beside a given head", 2)
    if any(_reads_beside_inflow(quantity, axes) for quantity in quantities):
        prints.use_scheme("heads beside an inflow", 2)


def _reads_beside_inflow(quantity: Quantity | WholeField, axes: Sequence[Axis]) -> bool:
    for number, axis in enumerate(axes):
        gaps = [0.0 if isinstance(quantity, WholeField) else math.inf] * 2
        if isinstance(quantity, MeanPressure):
            gaps = [quantity.low[number], axis.size - quantity.high[number]]
        if any(axis.has_inflow(side) and gap < axis.width for side, gap in enumerate(gaps)):
            return True
    return False


def _corners(box: Sequence[tuple[float, float]]) -> tuple[list[float], list[float]]:
    return [low for low, _ in box], [high for _, high in box]


def _quantity(table: QuantityTable, study: Study, datum: float) -> Quantity:
    if table.meaning == "outflow":
        return Outflow(faces_of(table.boundary or "east", study.model.dim))
    if table.meaning == "breakthrough-time":
        return BreakthroughTime(point_from_corner(study, study.start_of(table)), study.model.porosity)
    if table.meaning == "pressure":
        return MeanPressure(at := head_point(study, table), at, datum)
    return MeanPressure(*_corners(box_from_corner(study, table.box or study.extent)), datum)
