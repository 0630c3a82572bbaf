"""Builds the model of a site from its shapes, its flow and its field."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from ....errors import InputError
from ....fields.modifiers.zones import ShapedZones, Zones
from ....models.mesh.problem import Hierarchy
from ....models.site.cells import Cells, extruded
from ....models.site.model import SiteModel
from ....models.site.problem import SiteField, SiteProblem, Well
from ....simd.arrays import LANES, from_lanes
from ....solvers.choice import SolverSettings
from ....study.distributions.laws import Law
from ....study.values import per_axis
from ...fields.base import FieldRequest
from ...fields.modified import ModifiedField
from ...notes import Notes
from ...quantities.base import QuantityKind
from ...tables import Tables
from ..base import Picture
from ..box.discretisation import BoxKeys
from ..built_in import AquiferKeys
from .flow import SiteFlow
from .meshing import coarsest_heights, coarsest_plan
from .places import SitePlaces
from .shapes import SiteShapes
from .stagnation import points_of_rest

_LAYERS = 2  # of the coarsest level in 3-D, by default
_SAME_AREA = 0.02  # the share of a zone's area that the joining of lines may change
_PICTURE_CELLS = 6000
_ZonesAndCounts = tuple[Zones | None, tuple[int, ...] | None]  # as a field is built with them


class SiteBuilder:
    """Turns a study of a site into its model. `heights` are `model.bottom` and `model.top`.

    Attributes
    ----------
    triangles
        Those of the coarsest plan, once `model` has made it.
    """

    def __init__(
        self,
        box: BoxKeys,
        aquifer: AquiferKeys,
        outline: Any,
        heights: Sequence[Any],
        study: Tables,
        laws: Mapping[str, Law],
        notes: Notes,
    ) -> None:
        self._box, self._aquifer, self._study, self._notes = box, aquifer, study, notes
        self._built_field: _ZonesAndCounts | None = None
        outline = box.box_extent if outline is None else outline
        heights = heights if box.dim == 3 else ()
        self.shapes = SiteShapes(outline, heights, box.crs, study.zone, study.boundary, study.river, notes)
        boundaries = box.standard_boundaries if box.boundary == "flow-cell" else study.boundary
        self.flow = SiteFlow(
            self.shapes, boundaries, study.river, laws, aquifer.thickness, bool(aquifer.recharge), notes
        )
        self.places = SitePlaces(self.shapes, self.flow, study.well, box.porosity)

    def model(
        self, field: ModifiedField, quantities: Sequence[QuantityKind], solver: SolverSettings
    ) -> SiteModel:
        numbers = {kind.label: kind.on_site(self.places) for kind in quantities if kind.is_number_of_model}
        whole_fields = {kind.label: kind.on_site(self.places) for kind in quantities if kind.is_whole_field}
        problem = self._problem(field, solver.memory, [])
        if foci := list(points_of_rest(self.places, problem)):
            problem = self._problem(field, solver.memory, foci)
        means, thinnest = problem.field.moments[0], np.diff(problem.heights).min()
        contrast = math.exp(np.ptp(means))
        if problem.extent.dim == 3:  # flat cells couple their bottom and top strongly
            contrast *= max(1.0, problem.vertical_anisotropy * (self.shapes.unit / thinnest) ** 2 / 100)
        return SiteModel(problem, numbers, whole_fields, solver.for_contrast(contrast))

    def picture(self, field: ModifiedField, samples: int, random: np.random.Generator) -> Picture:
        model = self.model(field, [], SolverSettings())
        grids, coarsest = model.problem.extent.dim - 1, model.problem.field.moments[0].size
        level = max(0, int(math.log(_PICTURE_CELLS / coarsest, 2**model.problem.extent.dim)))
        index = (*[level] * grids, *(terms + 2 for terms in model.resolving[grids:]))
        inputs, uniform = random.standard_normal((samples, model.inputs(index))), model.uniform_inputs(index)
        inputs[:, uniform] = random.random((samples, len(uniform)))
        cells, origin = model.cells(index[:grids]), model.problem.extent.origin
        k = np.empty((samples // LANES, len(cells.volumes), LANES))
        model.coefficient(index, model.field_counts(index))(inputs[:, model.problem.numbers.inputs :], 0, k)
        values = np.log(from_lanes(k, samples))
        if cells.is_solid:
            return cells.centres()[0].T + origin, None, values
        return cells.plan.points + origin, cells.plan.elements, values

    def _problem(self, field: ModifiedField, memory: float, foci: list[tuple[float, ...]]) -> SiteProblem:
        shapes, flow, aquifer, extent = self.shapes, self.flow, self._aquifer, self.shapes.extent
        screens = [shapes.heights(f"well.{n}.screen", well.screen) for n, well in enumerate(self._study.well)]
        has_cells = self._box.table.first_given(["cells"])
        counts = per_axis("model.cells", self._box.cells, extent.dim) if has_cells else None
        plan, nodes = coarsest_plan(self.places, flow, counts, foci, self._notes)
        self._notes.fingerprint("the site's mesh", plan.elements.tobytes())
        self.triangles, heights = len(plan.elements), np.array([0.0, aquifer.thickness])
        in_plan = volumes = plan.corners() + extent.origin[:2]
        if extent.dim == 3:
            ranges = [
                *screens,
                *(part for _, part in shapes.zones),
                *(s.heights for s in flow.surfaces.values()),
            ]
            heights = coarsest_heights(self.places, ranges, counts[2] if counts else _LAYERS)
            volumes = np.concatenate(extruded(in_plan, *extent.bounds[2]))
        rates = (flow.number(f"well.{n}.rate", well.rate) for n, well in enumerate(self._study.well))
        conditions, datum = flow.conditions(plan)
        return SiteProblem(
            extent,
            Hierarchy([plan]),
            heights,
            self._field(field, Cells(extent, plan, heights), memory),
            flow.numbers,
            conditions,
            list(map(Well, nodes, rates, screens)),
            flow.given("model.source", self._box.source, volumes),
            flow.given("model.recharge", aquifer.recharge, in_plan),
            flow.number("model.porosity", self._box.porosity),
            aquifer.vertical_anisotropy,
            datum,
        )

    def _field(self, field: ModifiedField, cells: Cells, memory: float) -> SiteField:
        self._check_zones(cells)
        self._built_field = self._built_field or self._build_field(field, cells, memory)
        (zones, counts), centres = self._built_field, cells.centres()[0]
        moments = zones.at(centres) if zones else np.repeat([[0.0], [1.0]], centres.shape[1], axis=1)
        moments[0] += field.kind.typical_mean
        return SiteField(field.family, moments.reshape(2, cells.layers, -1), counts)

    def _build_field(self, field: ModifiedField, cells: Cells, memory: float) -> _ZonesAndCounts:
        extent, areas, is_on_grid = cells.extent, cells.plan_areas, field.kind.is_best_on_a_grid(cells.extent)
        widths = [*[math.sqrt(areas @ areas / areas.sum())] * 2, cells.depths.max()][: extent.dim]
        counts = tuple(max(2, round(side / step)) for side, step in zip(extent.size, widths, strict=True))
        estimator, trial = self._study.estimator, self.shapes.trial_points()
        request = FieldRequest(
            extent, trial, estimator, self._notes, "cells" if is_on_grid else "points", widths, memory
        )
        request = replace(request, thickness=self._aquifer.thickness, wants_all_detail=True)
        return field.build(
            request, self._zones(field) if field.zones else None
        ), counts if is_on_grid else None

    def _zones(self, field: ModifiedField) -> ShapedZones:
        shapes, origin = self.shapes, self.shapes.extent.origin

        def test(area: Any, heights: tuple[float, float]) -> Any:
            def holds(points: np.ndarray) -> np.ndarray:
                inside = shapely.intersects_xy(area, *points[:2] / shapes.unit)
                upwards = points[2:] + np.reshape(origin[2:], (-1, 1))
                return inside & ((heights[0] <= upwards) & (upwards <= heights[1])).all(axis=0)

            return holds

        return ShapedZones([test(*zone) for zone in shapes.zones], field.zone_moments())

    def _check_zones(self, cells: Cells) -> None:
        centres = cells.plan.centroids.T / self.shapes.unit
        for number, (area, _) in enumerate(self.shapes.zones):
            filled = cells.plan_areas @ shapely.contains_xy(area, *centres) / self.shapes.unit**2
            if abs(filled / area.area - 1) > _SAME_AREA:
                raise InputError(
                    f"zone.{number}: is too thin for the mesh. Make it wider, with a k that keeps its effect"
                )
