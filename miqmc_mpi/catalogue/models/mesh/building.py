"""Builds the model on meshes: its regions, their coefficients and sources, and its quantities."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....errors import InputError
from ....fields.family import ModifiedFamily
from ....fields.modifiers.zones import Zoned
from ....models.mesh.model import MeshModel
from ....models.mesh.problem import Function, MeshProblem, RandomCoefficient, Region, UncertainValue
from ....models.mesh.simplices import Mesh
from ....models.uncertain import stand_in
from ....simd.arrays import LANES, from_lanes
from ....solvers import sparse_choice
from ....solvers.choice import SolverSettings
from ....study.distributions.laws import Law
from ....study.extent import Extent
from ....study.functions import of_place
from ...fields.base import FieldRequest
from ...fields.modified import ModifiedField
from ...notes import Notes
from ...quantities.base import QuantityKind
from ...tables import RegionTable, Tables
from ..base import Picture
from ..built_in import AquiferKeys
from .aquifer import SiteFitter, build_recharge, build_well, within
from .boundaries import about_conditions, build_conditions, find_datum
from .files import MeshFiles
from .functions import MeshFunctions
from .site import MeshSite

_THIN_FEATURE_NODES = {2: 20_000, 3: 5_000}  # by dimension: the meshes always tried on a thin feature of k
_REPORT_NODES = 3000


def _members(mesh: Mesh, regions: Sequence[str | None]) -> np.ndarray:
    return np.concatenate([mesh.members(name) for name in regions])


class MeshBuilder:
    """Turns a study on meshes into its model. `source` is `model.source`, and `fields` has the field tables by key.

    Attributes
    ----------
    used_fields
        Those of `fields` that a region has, in the order of the model's inputs.
    is_fitted
        Whether `model` has fitted the meshes to the site.
    """

    def __init__(
        self,
        paths: Sequence[str],
        source: Any,
        aquifer: AquiferKeys,
        fields: Mapping[str, ModifiedField],
        study: Tables,
        laws: Mapping[str, Law],
        notes: Notes,
    ) -> None:
        self._source, self._fields, self._study, self._notes = source, fields, study, notes
        with_condition = [table.name for table in study.boundary]
        with_flux = [table.boundary or "" for table in study.quantity]
        self._files = MeshFiles(paths, with_condition, notes)
        self.site = MeshSite(self._files, with_condition + with_flux, notes)
        self._functions = MeshFunctions(self.site.given[0].axes, notes)
        self.used_fields: dict[str, ModifiedField] = {}
        self.is_fitted = False
        self._aquifer, self._laws = aquifer, laws
        self._zones: list[np.ndarray] = []
        self._contrast = max(aquifer.vertical_anisotropy, 1 / aquifer.vertical_anisotropy)  # of conductances

    def model(self, quantities: Sequence[QuantityKind], solver: SolverSettings) -> MeshModel:
        site, problem, first = self.site, self._problem(), self.site.given[0]
        in_use = [first.boundaries[name] for name in problem.conditions]
        self._notes.warn(*self._files.warnings(in_use, [region.name for region in problem.regions]))
        self._notes.warn(*about_conditions(first, problem.conditions))
        # The first revision had no datum, so iterative solvers stopped early. A factorisation lost only round-off.
        iterates = first.dim == 3 or sparse_choice.choose(solver, site.meshes.sizes(2)[0], 2) != "factor"
        if problem.datum and iterates:
            self._notes.use_scheme("datum on a mesh", 2)
        site.term_directions = sum(len(field.family.orders) for field in self.used_fields.values())
        site.zones, site.vertical_anisotropy = self._zones, problem.vertical_anisotropy
        numbers = {kind.label: kind.on_mesh(site) for kind in quantities if kind.is_number_of_model}
        whole_fields = {kind.label: kind.on_mesh(site) for kind in quantities if kind.is_whole_field}
        fitter = SiteFitter(problem, self._zones, site, _THIN_FEATURE_NODES[first.dim], self._notes)
        problem = fitter.fitted(site.read_points)
        self.is_fitted = problem.meshes is not site.meshes
        return MeshModel(problem, numbers, whole_fields, solver.for_contrast(self._contrast))

    def picture(self, samples: int, random: np.random.Generator) -> Picture:
        model, level = self.model([], SolverSettings()), self.site.last_level(_REPORT_NODES)
        index, mesh = (level, *(terms + 2 for terms in model.resolving[1:])), model.problem.meshes[level]
        inputs, uniform = random.standard_normal((samples, model.inputs(index))), model.uniform_inputs(index)
        inputs[:, uniform] = random.random((samples, len(uniform)))
        k = np.empty((samples // LANES, len(mesh.elements), LANES))
        model.coefficient(index, inputs, index)(0, k)
        values = np.log(from_lanes(k, samples))
        return (mesh.centroids, None, values) if mesh.dim == 3 else (mesh.points, mesh.elements, values)

    def _problem(self) -> MeshProblem:
        site, aquifer = self.site, self._aquifer
        if aquifer.thickness != 1 and site.meshes.dim == 3:
            raise InputError(
                "model.thickness: is for meshes of two dimensions; in 3-D the mesh itself gives it"
            )
        wells = [build_well(f"well.{n}", table, site) for n, table in enumerate(self._known("well", "rate"))]
        rate = stand_in(law) if (law := self._laws.get("model.recharge")) else aquifer.recharge
        recharge = build_recharge(rate, site, self._functions) if rate else None
        regions, coefficients = self._regions()
        site.conditions = build_conditions(
            self._known("boundary", "value"), self._files, site.given, self._functions
        )
        is_thin = self._functions.has_thin_coefficient
        least_level = site.last_level(_THIN_FEATURE_NODES[site.meshes.dim]) if is_thin else 0
        datum = find_datum(site.conditions, site.given[0])
        aquifer_parts = (wells, recharge, aquifer.thickness, aquifer.vertical_anisotropy)
        meshes, conditions = site.meshes, site.conditions
        return MeshProblem(
            meshes, regions, coefficients, conditions, datum, least_level, *aquifer_parts, self._uncertain()
        )

    def _known(self, tables: str, name: str) -> list[Any]:
        """Return a list of the study's tables, with a stand-in wherever the key `name` has a distribution."""
        return [
            table.model_copy(update={name: stand_in(law)})
            if (law := self._laws.get(f"{tables}.{n}.{name}"))
            else table
            for n, table in enumerate(getattr(self._study, tables))
        ]

    def _uncertain(self) -> list[UncertainValue]:
        laws, values = self._laws, []
        if law := laws.get("model.recharge"):
            values.append(UncertainValue(law, is_recharge=True))
        for number in range(len(self._study.well)):
            if law := laws.get(f"well.{number}.rate"):
                values.append(UncertainValue(law, well=number))
        for number, table in enumerate(self._study.boundary):
            if law := laws.get(f"boundary.{number}.value"):
                name = self._files.name(f"boundary.{number}.name", table.name, "boundaries")
                values.append(UncertainValue(law, boundary=name))
        return values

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
        self._check_boreholes(field)
        field.zones = [within(extent, f"zone.{number}", zone) for number, zone in enumerate(field.zones)]
        self._zones += [np.transpose(zone.bounds(extent)) for zone in field.zones]
        width = self.site.given[0].mean_width(_members(self.site.given[0], regions))
        estimator, widths = self._study.estimator, [width] * extent.dim
        request = FieldRequest(extent, trial, estimator, self._notes, "points", widths, **hooks)
        if zones := field.build(replace(request, thickness=self._aquifer.thickness)):
            field.family = ModifiedFamily(field.family, lambda inner: Zoned(inner, zones, aligned=True))
            thinnest = min(np.diff(line).min() / np.ptp(line) for line in zones.borders)
            self._contrast *= zones.contrast / thinnest  # flat elements couple their nodes strongly
        return RandomCoefficient(field.family, np.array(extent.origin), field.kind.typical_mean)

    def _check_boreholes(self, field: ModifiedField) -> None:
        """On a section, a file's own column y must not be taken for the height."""
        if self.site.is_section and field.holes.boreholes and "y" not in (field.holes.borehole_columns or {}):
            raise InputError(
                f"{field.key}.borehole_columns: the mesh is a vertical section, so name the columns along it and "
                f'upwards as x and y, such as {{ x = "{self.site.given[0].axes[0]}", y = "z" }}'
            )

    def _simplices(self, regions: Sequence[str | None]) -> list[np.ndarray]:
        """Return for each given mesh the corners of the elements of some regions."""
        return [mesh.points[mesh.elements[_members(mesh, regions)]] for mesh in self.site.given]
