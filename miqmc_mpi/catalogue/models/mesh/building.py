"""Builds the model on meshes: its regions, their coefficients and sources, and its quantities."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ....models.mesh.model import MeshModel
from ....models.mesh.problem import Function, MeshProblem, RandomCoefficient, Region
from ....simd.arrays import LANES, from_lanes
from ....solvers import sparse_choice
from ....solvers.choice import SolverSettings
from ....study.extent import Extent
from ....study.functions import of_place
from ...fields.base import FieldRequest
from ...fields.modified import ModifiedField
from ...notes import Notes
from ...quantities.base import QuantityKind
from ...tables import RegionTable, Tables
from ..base import Picture
from .boundaries import about_conditions, build_conditions, find_datum
from .files import MeshFiles
from .functions import MeshFunctions
from .site import MeshSite

_THIN_FEATURE_NODES = {2: 20_000, 3: 5_000}  # by dimension: the meshes always tried on a thin feature of k
_REPORT_NODES = 3000


class MeshBuilder:
    """`source` is `model.source`, and `fields` has the study's field tables by key.

    Attributes
    ----------
    used_fields
        Those of `fields` that a region has, in the order of the model's inputs.
    """

    def __init__(
        self,
        paths: Sequence[str],
        source: Any,
        fields: Mapping[str, ModifiedField],
        study: Tables,
        notes: Notes,
    ) -> None:
        self._source, self._fields, self._study, self._notes = source, fields, study, notes
        with_condition = [table.name for table in study.boundary]
        with_flux = [table.boundary or "" for table in study.quantity]
        self._files = MeshFiles(paths, with_condition, notes)
        self.site = MeshSite(self._files, with_condition + with_flux, notes)
        self._functions = MeshFunctions(self.site.given[0].axes, notes)
        self.used_fields: dict[str, ModifiedField] = {}

    def model(self, quantities: Sequence[QuantityKind], solver: SolverSettings) -> MeshModel:
        site, problem, first = self.site, self._problem(), self.site.given[0]
        in_use = [first.boundaries[name] for name in problem.conditions]
        self._notes.warn(*self._files.warnings(in_use, [region.name for region in problem.regions]))
        self._notes.warn(*about_conditions(first, problem.conditions))
        # The first revision had no datum, so iterative solvers stopped early. A factorisation lost only round-off.
        if problem.datum and (
            first.dim == 3 or sparse_choice.choose(solver, site.meshes.sizes(2)[0], 2) != "factor"
        ):
            self._notes.use_scheme("datum on a mesh", 2)
        site.term_directions = sum(len(field.family.orders) for field in self.used_fields.values())
        numbers = {kind.label: kind.on_mesh(site) for kind in quantities if kind.is_number_of_model}
        whole_fields = {kind.label: kind.on_mesh(site) for kind in quantities if kind.is_whole_field}
        return MeshModel(problem, numbers, whole_fields, solver)

    def picture(self, samples: int, random: np.random.Generator) -> Picture:
        model, level = self.model([], SolverSettings()), self.site.last_level(_REPORT_NODES)
        index, mesh = (level, *(terms + 2 for terms in model.resolving[1:])), self.site.meshes[level]
        inputs, uniform = random.standard_normal((samples, model.inputs(index))), model.uniform_inputs(index)
        inputs[:, uniform] = random.random((samples, len(uniform)))
        model.coefficient(index, inputs, index)(
            0, k := np.empty((samples // LANES, len(mesh.elements), LANES))
        )
        values = np.log(from_lanes(k, samples))
        return (mesh.centroids, None, values) if mesh.dim == 3 else (mesh.points, mesh.elements, values)

    def _problem(self) -> MeshProblem:
        site = self.site
        regions, coefficients = self._regions()
        site.conditions = build_conditions(self._study.boundary, self._files, site.given, self._functions)
        is_thin = self._functions.has_thin_coefficient
        least_level = site.last_level(_THIN_FEATURE_NODES[site.meshes.dim]) if is_thin else 0
        datum = find_datum(site.conditions, site.given[0])
        return MeshProblem(site.meshes, regions, coefficients, site.conditions, datum, least_level)

    def _regions(self) -> tuple[list[Region], list[RandomCoefficient]]:
        """Without `[[region]]` tables the whole mesh is one, whose name is None."""
        tables = self._study.region or (RegionTable(name="all"),)
        names: list[str | None] = [
            self._files.name(f"region.{number}.name", table.name, "regions")
            for number, table in enumerate(self._study.region)
        ] or [None]
        self._files.check_cover(names)
        sharing = [
            name for name, t in zip(names, tables, strict=True) if t.coefficient is None and t.field is None
        ]
        coefficients = [self._random_coefficient("field", sharing)] if sharing else []
        regions = []
        for number, (name, table) in enumerate(zip(names, tables, strict=True)):
            key, where = f"region.{number}", (self._files.trial_points([name]), self._simplices([name]))
            coefficient: Function | int = 0
            if table.field:
                coefficient = len(coefficients)
                coefficients.append(self._random_coefficient(f"{key}.field", [name]))
            elif table.coefficient is not None:
                coefficient = self._functions.coefficient(f"{key}.coefficient", table.coefficient, *where)
            source = (
                ("model.source", self._source) if table.source is None else (f"{key}.source", table.source)
            )
            regions.append(Region(name, coefficient, self._functions.load(*source, *where)))
        return regions, coefficients

    def _random_coefficient(self, key: str, regions: Sequence[str | None]) -> RandomCoefficient:
        """Build a field on the box around some regions."""
        hulls = [mesh.hull_points(mesh.members(name)) for mesh in self.site.given for name in regions]
        points = np.concatenate(hulls)
        extent = Extent(tuple(points.min(axis=0).tolist()), tuple(np.ptp(points, axis=0).tolist()))

        def check_factor(key: str, formula: Any) -> None:
            if not isinstance(formula, float):
                factor = of_place(key, formula, extent.dim)
                self._functions.check_resolved(key, formula, factor, self._simplices(regions))

        trial = self._files.trial_points(regions, with_nodes=True)
        hooks: dict[str, Any] = {"in_model_axes": self._functions.in_mesh_axes, "check_factor": check_factor}
        field = self.used_fields[key] = self._fields[key]
        field.build(FieldRequest(extent, trial, self._study.estimator, self._notes, "points", **hooks))
        return RandomCoefficient(field.family, np.array(extent.origin), field.kind.typical_mean)

    def _simplices(self, regions: Sequence[str | None]) -> list[np.ndarray]:
        """Return for each given mesh the corners of the elements of some regions."""
        return [
            mesh.points[mesh.elements[np.concatenate([mesh.members(name) for name in regions])]]
            for mesh in self.site.given
        ]
