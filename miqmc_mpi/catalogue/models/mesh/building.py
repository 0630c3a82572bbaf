"""Builds the model on meshes that a study names."""

from collections.abc import Mapping, Sequence

import numpy as np

from ....errors import InputError
from ....fields.family import FieldFamily
from ....fields.protocol import Field
from ....models.mesh.model import MeshModel
from ....models.mesh.problem import Condition, Function, Hierarchy, MeshProblem, RandomCoefficient, Region
from ....models.mesh.quantities import Flux, MeshQuantity, RegionMean, Values
from ....models.mesh.simplices import Mesh, place_text
from ....models.protocol import Probes
from ....solvers import sparse_choice
from ....solvers.choice import SolverSettings
from ....study.functions import of_place
from ...fields.building import build_expansion
from ...fingerprints import Fingerprints
from ...schema import FieldTable, QuantityTable, RegionTable, Study
from ..box.rules import MOST_PROBES
from .boundaries import about_conditions, build_conditions, find_datum, has_known_flux, overlaps
from .files import MeshFiles
from .functions import MeshFunctions

_FIELD_NODES = 1500
_THIN_FEATURE_NODES = {
    2: 20_000,
    3: 5_000,
}  # of the meshes that are always tried on a coefficient with a thin feature
_MOST_LEVELS = 20
_NEAR_CURVE = 0.1  # how far a point on a curved boundary may lie outside an element, as a share of its height
_ON_BOUNDARY = 1e-6  # the same for a straight one


def _contains(mesh: Mesh, point: np.ndarray, converges: bool) -> bool:
    """`converges` tells whether the mesh is the last of a list, which can approach a curved boundary."""
    if curved := mesh.bends is not None:
        nodes = mesh.interpolation(point[None])[0].indices
        mesh = mesh.part(np.flatnonzero(np.isin(mesh.elements, nodes).any(axis=1))).refined().refined()
    return mesh.interpolation(point[None])[1][0] <= (_NEAR_CURVE if curved or converges else _ON_BOUNDARY)


class _Builder:
    def __init__(self, study: Study, prints: Fingerprints, warnings: list[str]) -> None:
        self.study, self.prints = study, prints
        self.files = files = MeshFiles(
            study.model.mesh or (), [table.name for table in study.boundary], prints
        )
        wanted = [
            *(table.name for table in study.boundary),
            *(table.boundary or "" for table in study.quantity),
        ]
        self.given = files.with_outlines() if any(map(files.is_outline, wanted)) else files.given
        self.meshes, self.functions = (
            Hierarchy(self.given),
            MeshFunctions(self.given[0].axes, prints, warnings),
        )
        self.fields: dict[str, FieldFamily[Field]] = {}

    def simplices(self, names: Sequence[str | None]) -> list[np.ndarray]:
        """Return for each given mesh the corners of the elements of some regions."""
        return [
            mesh.points[mesh.elements[np.concatenate([mesh.members(name) for name in names])]]
            for mesh in self.given
        ]

    def last_level(self, most_nodes: int) -> int:
        levels = range(int(min(self.meshes.levels, _MOST_LEVELS)))
        return max([0, *(level for level in levels if self.meshes.sizes(level)[0] <= most_nodes)])

    def coefficient(self, key: str, table: FieldTable, names: Sequence[str | None]) -> RandomCoefficient:
        points = np.concatenate(
            [mesh.hull_points(mesh.members(name)) for mesh in self.given for name in names]
        )
        origin, size = points.min(axis=0), np.ptp(points, axis=0).tolist()
        formulas = {
            name: self.functions.in_mesh_axes(f"{key}.{name}", getattr(table, name)) for name in ("a0", "psi")
        }
        table, trial = table.model_copy(update=formulas), self.files.trial_points(names, True)
        self.fields[key] = field = build_expansion(
            key, table, origin, size, trial, self.prints, self.study.estimator
        )
        if not isinstance(table.a0, float):
            a0 = of_place(f"{key}.a0", table.a0, len(size))
            self.functions.check_resolved(f"{key}.a0", table.a0, a0, self.simplices(names))
        return RandomCoefficient(field, origin, table.typical.mean)

    def regions(self) -> tuple[list[Region], list[RandomCoefficient]]:
        tables = self.study.region or (RegionTable(name="all"),)
        names: list[str | None] = [
            self.files.name(f"region.{k}.name", t.name, "regions") for k, t in enumerate(self.study.region)
        ] or [None]
        self.files.check_cover(names)
        sharing = [
            name for name, t in zip(names, tables, strict=True) if t.coefficient is None and t.field is None
        ]
        coefficients = [self.coefficient("field", self.study.field, sharing)] if sharing else []
        regions = []
        for number, (name, table) in enumerate(zip(names, tables, strict=True)):
            key, trial, simplices = (
                f"region.{number}",
                self.files.trial_points([name]),
                self.simplices([name]),
            )
            own: Function | int = 0
            if table.field:
                own = len(coefficients)
                coefficients.append(self.coefficient(f"{key}.field", table.field, [name]))
            elif table.coefficient is not None:
                own = self.functions.coefficient(f"{key}.coefficient", table.coefficient, trial, simplices)
            source = (
                ("model.source", self.study.model.source)
                if table.source is None
                else (f"{key}.source", table.source)
            )
            regions.append(Region(name, own, self.functions.load(*source, trial, simplices)))
        return regions, coefficients

    def problem(self) -> MeshProblem:
        regions, coefficients = self.regions()
        conditions = build_conditions(self.study.boundary, self.files, self.given, self.functions)
        thin = self.functions.has_thin_coefficient
        least_level = self.last_level(_THIN_FEATURE_NODES[self.meshes.dim]) if thin else 0
        datum = find_datum(conditions, self.given[0])
        return MeshProblem(self.meshes, regions, coefficients, conditions, datum, least_level)

    def quantity(self, key: str, table: QuantityTable, conditions: Mapping[str, Condition]) -> MeshQuantity:
        finest = self.given[-1]
        if table.meaning == "mean-pressure":
            return RegionMean(table.region and self.files.name(f"{key}.region", table.region, "regions"))
        if table.meaning == "outflow":
            name = self.files.name(f"{key}.boundary", table.boundary or "", "boundaries")
            if not has_known_flux(finest, name, conditions):
                raise InputError(
                    f"{key}.boundary: {name!r} lies inside the mesh and is not insulated, so its flux needs a "
                    "[[boundary]] table of that name"
                )
            # Version 1 counted a facet once for each of its conditions.
            if any(overlaps(finest, each, conditions) for each in conditions):
                self.prints.use_scheme("fluxes through overlapping boundaries", 2)
            return Flux(name)
        if len(at := np.array(table.at)) != finest.dim:
            raise InputError(
                f"{key}.at: has {len(at)} coordinates, but the mesh has {finest.dim} dimensions; give "
                f"[{', '.join(finest.axes)}]"
            )
        if not _contains(finest, at, len(self.given) > 1):
            span = f"{place_text(finest.points.min(axis=0))} to {place_text(finest.points.max(axis=0))}"
            raise InputError(
                f"{key}.at: {list(table.at or ())} lies outside the mesh, which spans {span} and may have holes"
            )
        return Values(at[None])

    def probes(self, key: str, table: QuantityTable) -> Probes:
        levels = range(int(min(self.meshes.levels, _MOST_LEVELS)))
        level = self.last_level(_FIELD_NODES) if table.level is None else table.level
        if level not in levels:
            raise InputError(f"{key}.level: the meshes are 0 to {levels[-1]}")
        if (nodes := self.meshes.sizes(level)[0]) > MOST_PROBES:
            raise InputError(
                f"{key}.level: that mesh has {nodes:,} nodes, and a whole field can have {MOST_PROBES:,}"
            )
        others = [0 for field in self.fields.values() for _ in field.orders]
        return Probes(self.meshes[level].points, self.meshes[level].elements, (level, *others))


def build_mesh_model(
    study: Study, solver: SolverSettings, prints: Fingerprints, warnings: list[str]
) -> tuple[MeshModel, dict[str, FieldFamily[Field]]]:
    """Return the model, and its fields by key."""
    builder = _Builder(study, prints, warnings)
    problem, first = builder.problem(), builder.given[0]
    in_use = [first.boundaries[name] for name in problem.conditions]
    warnings += builder.files.warnings(in_use, [region.name for region in problem.regions])
    warnings += about_conditions(first, problem.conditions)
    # Without the datum, an iterative solver stopped before it had found the differences. Factors lost only round-off.
    if problem.datum and (
        first.dim == 3 or sparse_choice.choose(solver, builder.meshes.sizes(2)[0], 2) != "factor"
    ):
        prints.use_scheme("datum on a mesh", 2)
    quantities, probes = {}, {}
    for number, table in enumerate(study.quantity):
        if table.meaning == "field":
            probes[table.label] = builder.probes(f"quantity.{number}", table)
        elif table.kind != "probability":
            quantities[table.label] = builder.quantity(f"quantity.{number}", table, problem.conditions)
    return MeshModel(problem, quantities, probes, solver), builder.fields
