"""Builds the model on meshes that a study names, and checks the study against the meshes."""

import codecs
from collections.abc import Collection, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..errors import InputError
from ..fields.protocol import Field
from ..fields.truncations import Truncations
from ..models.gmsh_file import read_gmsh
from ..models.mesh import Mesh
from ..models.mesh_model import MeshModel
from ..models.mesh_problem import Condition, Function, Hierarchy, MeshProblem, RandomCoefficient, Region
from ..models.mesh_quantities import Flux, MeshQuantity, RegionMean, Values
from ..models.protocol import Probes
from ..solvers.choice import SolverSettings
from ..study.consistency import MOST_PROBES
from ..study.functions import BadValue
from ..study.paths import located
from ..study.schema import FieldTable, QuantityTable, RegionTable, Study
from ..study.text import decoded
from .field_parts import build_expansion, spread_points
from .fingerprints import Fingerprints

_TRIAL_POINTS, _FIELD_NODES = 2048, 1500


def _read(name: str, prints: Fingerprints) -> Mesh:
    try:
        data = located(name).read_bytes()
        if data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in data[:2]:
            data = decoded(data).encode()
        mesh = read_gmsh(data)
    except OSError as error:
        raise InputError(f"model.mesh: {name}: cannot be read: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"model.mesh: {name}: {error}") from None
    groups = (
        part
        for name, own in sorted({**mesh.regions, **mesh.boundaries}.items())
        for part in (name.encode(), own.tobytes())
    )
    prints.add("model.mesh", b"".join([mesh.points.tobytes(), mesh.elements.tobytes(), *groups]))
    return mesh


def _place(point: np.ndarray) -> str:
    return f"[{', '.join(f'{x:.4g}' for x in point)}]"


class _Builder:
    def __init__(self, study: Study, prints: Fingerprints) -> None:
        self.study, self.prints, self.files = study, prints, study.model.mesh or ()
        self.given = [_read(name, prints) for name in self.files]
        for name, mesh, before in zip(self.files[1:], self.given[1:], self.given, strict=False):
            if mesh.dim != before.dim:
                raise InputError(
                    f"model.mesh: {name} has {mesh.dim} dimensions, and the mesh before it {before.dim}"
                )
            if len(mesh.elements) <= len(before.elements):
                raise InputError(
                    f"model.mesh: {name} has no more elements than the mesh before it; list them from coarse to fine"
                )
        self.meshes = Hierarchy(self.given)
        self.fields: dict[str, Truncations[Field]] = {}

    def name(self, key: str, wanted: str, kind: str) -> str:
        """Return a name as the files spell it. Its letter case matters only if it has to."""
        for file, mesh in zip(self.files, self.given, strict=True):
            names: Collection[str] = getattr(mesh, kind)
            alike = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
            wanted = alike[0] if len(alike) == 1 and mesh is self.given[0] else wanted
            if wanted not in names:
                lists = (
                    f"its {each} are {', '.join(map(repr, getattr(mesh, each))) or 'not named'}"
                    for each in ("regions", "boundaries")
                )
                raise InputError(
                    f"{key}: {wanted!r} is not among the {kind} of {file}; {', and '.join(lists)}"
                )
        return wanted

    def trial_points(self, names: Sequence[str | None], with_nodes: bool = False) -> np.ndarray:
        """Return points (dim, n) all over some regions."""
        mesh = self.given[0]
        elements = np.concatenate([mesh.elements[mesh.members(name)] for name in names])
        shares = -np.log(spread_points(_TRIAL_POINTS, mesh.dim + 1))
        corners = mesh.points[elements[np.arange(_TRIAL_POINTS) * len(elements) // _TRIAL_POINTS]]
        inside = np.einsum("an,nax->xn", shares / shares.sum(axis=0), corners)
        nodes = np.unique(elements) if with_nodes else elements[:0, 0]
        return np.hstack([mesh.points[nodes[:: 1 + len(nodes) // _TRIAL_POINTS]].T, inside])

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
            key, table, origin, size, self.trial_points(names, True), self.prints
        )
        return RandomCoefficient(field, origin, table.mean)

    def known_coefficient(self, key: str, table: RegionTable, trial: np.ndarray) -> Function:
        function = self.prints.function(key, table.coefficient, trial)

        def positive(points: np.ndarray) -> np.ndarray:
            if (values := function(points)).min() <= 0:
                raise BadValue(
                    f"{key}: should be positive, but is {values.min():.3g} at {_place(points[:, values.argmin()])}"
                )
            return values

        positive(trial)
        return positive

    def regions(self) -> tuple[list[Region], list[RandomCoefficient]]:
        tables = self.study.region or (RegionTable(name="all"),)
        names: list[str | None] = [
            self.name(f"region.{k}.name", t.name, "regions") for k, t in enumerate(self.study.region)
        ] or [None]
        self._check_cover(names)
        sharing = [
            name for name, t in zip(names, tables, strict=True) if t.coefficient is None and t.field is None
        ]
        coefficients = [self.coefficient("field", self.study.field, sharing)] if sharing else []
        regions = []
        for number, (name, table) in enumerate(zip(names, tables, strict=True)):
            key, trial = f"region.{number}", self.trial_points([name])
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

    def _check_cover(self, names: Sequence[str | None]) -> None:
        for file, mesh in zip(self.files, self.given, strict=True):
            owners = np.zeros(len(mesh.elements), int)
            for name in names:
                owners[mesh.members(name)] += 1
            for problem, bad in (
                ("are in no [[region]] table", owners == 0),
                ("are in more than one [[region]] table", owners > 1),
            ):
                if bad.any():
                    found = (
                        ", ".join(repr(name) for name, own in mesh.regions.items() if bad[own].any())
                        or "none"
                    )
                    raise InputError(
                        f"region: {bad.sum()} elements of {file} {problem}; their names in the file are {found}"
                    )

    def conditions(self) -> dict[str, Condition]:
        conditions, mesh = {}, self.given[0]
        for number, table in enumerate(self.study.boundary):
            if (name := self.name(f"boundary.{number}.name", table.name, "boundaries")) in conditions:
                raise InputError(f"boundary.{number}.name: {name!r} already has a condition")
            value = self.prints.function(
                f"boundary.{number}.value", table.value, mesh.points[mesh.boundaries[name]].mean(axis=1).T
            )
            conditions[name] = Condition(table.kind, value, table.transfer or 0.0)
        holding = [name for name, each in conditions.items() if each.kind != "neumann"]
        if not holding:
            raise InputError(
                "boundary: there is no Dirichlet or Robin boundary, so the solution is not unique. Add a [[boundary]] "
                f"table for one of: {', '.join(map(repr, mesh.boundaries)) or 'none, since the mesh names no boundary'}"
            )
        for file, mesh in zip(self.files, self.given, strict=True):
            edges = mesh.elements[:, :1].repeat(mesh.dim, axis=1).ravel(), mesh.elements[:, 1:].ravel()
            graph = sparse.csr_matrix((np.ones(len(edges[0])), edges), (len(mesh.points),) * 2)
            pieces = csgraph.connected_components(graph, directed=False)[1]
            if (
                loose := ~np.isin(pieces, pieces[np.concatenate([mesh.boundaries[name] for name in holding])])
            ).any():
                raise InputError(
                    f"boundary: the piece of {file} at {_place(mesh.points[loose.argmax()])} has no Dirichlet or "
                    "Robin boundary. Do the regions share their nodes?"
                )
        return conditions

    def quantity(self, key: str, table: QuantityTable, conditions: Collection[str]) -> MeshQuantity:
        finest = self.given[-1]
        if table.meaning == "mean-pressure":
            return RegionMean(table.region and self.name(f"{key}.region", table.region, "regions"))
        if table.meaning == "outflow":
            name = self.name(f"{key}.boundary", table.boundary or "", "boundaries")
            if name not in conditions and not _is_insulated(finest, name, conditions):
                raise InputError(
                    f"{key}.boundary: {name!r} is not insulated, so its flux needs a [[boundary]] table of that name"
                )
            return Flux(name)
        if len(at := np.array(table.at)) != finest.dim:
            raise InputError(f"{key}.at: has {len(at)} coordinates, but the mesh has {finest.dim} dimensions")
        # A list of meshes can converge to a curved boundary, whose points lie just outside each of them.
        if finest.interpolation(at[None])[1][0] > (0.1 if len(self.given) > 1 else 1e-6):
            span = f"{_place(finest.points.min(axis=0))} to {_place(finest.points.max(axis=0))}"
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


def _is_insulated(mesh: Mesh, name: str, conditions: Collection[str]) -> bool:
    """It is not if it lies inside the mesh, or shares facets with a boundary that has a condition."""
    own, *others = (
        {tuple(facet) for facet in np.sort(mesh.boundaries[each]).tolist()} for each in (name, *conditions)
    )
    return len(mesh.sides(mesh.boundaries[name])[0]) == len(own) and all(map(own.isdisjoint, others))


def build_mesh_model(
    study: Study, solver: SolverSettings, prints: Fingerprints
) -> tuple[MeshModel, dict[str, Truncations[Field]]]:
    """Return the model, and its fields by key."""
    builder = _Builder(study, prints)
    problem = MeshProblem(builder.meshes, *builder.regions(), builder.conditions())
    quantities, probes = {}, {}
    for number, table in enumerate(study.quantity):
        if table.meaning == "field":
            probes[table.label] = builder.probes(f"quantity.{number}", table)
        else:
            quantities[table.label] = builder.quantity(f"quantity.{number}", table, problem.conditions)
    return MeshModel(problem, quantities, probes, solver), builder.fields
