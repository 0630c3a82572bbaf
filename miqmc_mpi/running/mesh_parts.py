"""Builds the model on meshes that a study names."""

from collections.abc import Collection, Sequence

import numpy as np

from ..errors import InputError
from ..fields.protocol import Field
from ..fields.truncations import Truncations
from ..models.mesh_model import MeshModel
from ..models.mesh_problem import Condition, Function, Hierarchy, MeshProblem, RandomCoefficient, Region
from ..models.mesh_quantities import Flux, MeshQuantity, RegionMean, Values
from ..models.protocol import Probes
from ..solvers.choice import SolverSettings
from ..study.box_rules import MOST_PROBES
from ..study.functions import BadValue
from ..study.schema import FieldTable, QuantityTable, RegionTable, Study
from .field_parts import build_expansion
from .fingerprints import Fingerprints
from .mesh_files import MeshFiles, is_insulated, place_text

_FIELD_NODES = 1500


class _Builder:
    def __init__(self, study: Study, prints: Fingerprints) -> None:
        self.study, self.prints, self.files = study, prints, MeshFiles(study.model.mesh or (), prints)
        self.given, self.meshes = self.files.given, Hierarchy(self.files.given)
        self.fields: dict[str, Truncations[Field]] = {}

    def coefficient(self, key: str, table: FieldTable, names: Sequence[str | None]) -> RandomCoefficient:
        points = np.concatenate(
            [
                mesh.points[np.unique(mesh.elements[mesh.members(name)])]
                for mesh in self.given
                for name in names
            ]
        )
        origin, size = points.min(axis=0), np.ptp(points, axis=0).tolist()
        self.fields[key] = field = build_expansion(
            key, table, origin, size, self.files.trial_points(names, True), self.prints
        )
        return RandomCoefficient(field, origin, table.typical.mean)

    def known_coefficient(self, key: str, table: RegionTable, trial: np.ndarray) -> Function:
        function = self.prints.function(key, table.coefficient, trial)

        def positive(points: np.ndarray) -> np.ndarray:
            if (values := function(points)).min() <= 0:
                raise BadValue(
                    f"{key}: should be positive, but is {values.min():.3g} at {place_text(points[:, values.argmin()])}"
                )
            return values

        positive(trial)
        return positive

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
            key, trial = f"region.{number}", self.files.trial_points([name])
            own: Function | int = 0
            if table.field:
                own = len(coefficients)
                coefficients.append(self.coefficient(f"{key}.field", table.field, [name]))
            elif table.coefficient is not None:
                own = self.known_coefficient(f"{key}.coefficient", table, trial)
            source = (
                ("model.source", self.study.model.source)
                if table.source is None
                else (f"{key}.source", table.source)
            )
            regions.append(Region(name, own, self.prints.function(*source, trial)))
        return regions, coefficients

    def conditions(self) -> dict[str, Condition]:
        conditions, mesh = {}, self.given[0]
        for number, table in enumerate(self.study.boundary):
            if (name := self.files.name(f"boundary.{number}.name", table.name, "boundaries")) in conditions:
                raise InputError(f"boundary.{number}.name: {name!r} already has a condition")
            value = self.prints.function(
                f"boundary.{number}.value", table.value, mesh.points[mesh.boundaries[name]].mean(axis=1).T
            )
            conditions[name] = Condition(table.meaning, value, table.transfer or 0.0)
        holding = [name for name, each in conditions.items() if each.kind != "neumann"]
        if not holding:
            raise InputError(
                "boundary: there is no Dirichlet or Robin boundary, so the solution is not unique. Add a [[boundary]] "
                f"table for one of: {', '.join(map(repr, mesh.boundaries)) or 'none, since the mesh names no boundary'}"
            )
        self.files.check_held(holding)
        return conditions

    def quantity(self, key: str, table: QuantityTable, conditions: Collection[str]) -> MeshQuantity:
        finest = self.given[-1]
        if table.meaning == "mean-pressure":
            return RegionMean(table.region and self.files.name(f"{key}.region", table.region, "regions"))
        if table.meaning == "outflow":
            name = self.files.name(f"{key}.boundary", table.boundary or "", "boundaries")
            if name not in conditions and not is_insulated(finest, name, conditions):
                raise InputError(
                    f"{key}.boundary: {name!r} is not insulated, so its flux needs a [[boundary]] table of that name"
                )
            return Flux(name)
        if len(at := np.array(table.at)) != finest.dim:
            raise InputError(f"{key}.at: has {len(at)} coordinates, but the mesh has {finest.dim} dimensions")
        # A list of meshes can converge to a curved boundary, whose points lie just outside each of them.
        if finest.interpolation(at[None])[1][0] > (0.1 if len(self.given) > 1 else 1e-6):
            span = f"{place_text(finest.points.min(axis=0))} to {place_text(finest.points.max(axis=0))}"
            raise InputError(
                f"{key}.at: {list(table.at or ())} lies outside the mesh, which spans {span} and may have holes"
            )
        return Values(at[None])

    def probes(self, key: str, table: QuantityTable) -> Probes:
        levels = range(int(min(self.meshes.levels, 20)))
        level = (
            max([0, *(each for each in levels if self.meshes.sizes(each)[0] <= _FIELD_NODES)])
            if table.level is None
            else table.level
        )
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
) -> tuple[MeshModel, dict[str, Truncations[Field]]]:
    """Return the model, and its fields by key."""
    builder = _Builder(study, prints)
    problem = MeshProblem(builder.meshes, *builder.regions(), builder.conditions())
    quantities, probes = {}, {}
    for number, table in enumerate(study.quantity):
        if table.meaning == "field":
            probes[table.label] = builder.probes(f"quantity.{number}", table)
        elif table.kind != "probability":
            quantities[table.label] = builder.quantity(f"quantity.{number}", table, problem.conditions)
    return MeshModel(problem, quantities, probes, solver), builder.fields
