"""-div(k grad u) = source by finite elements. The index is the mesh, and then the terms of each adaptive field."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...fields.family import Level, merged_inputs
from ...fields.protocol import GridField
from ...simd.arrays import LANES, Scratch, blocks_for, from_lanes
from ...simd.compiler import kernel
from ...simd.elementary import exp
from ...simd.lanes import load, store
from ...solvers import sparse_choice
from ...solvers.cache import SolverCache
from ...solvers.choice import SolverSettings
from ..protocol import Index, Probes, Resolution, Team
from .linear_elements import LinearElements, element_coefficients
from .problem import MeshProblem
from .quantities import MeshQuantity, Values

_ELEMENTS_AT_ONCE = 8192  # times LANES
_MOST_ELEMENTS = 2**27
_SETUP_PER_ELEMENT = 4e-6  # nominal seconds
_BYTES_PER_ELEMENT = {2: 1200, 3: 2400}  # at the peak of setting up a mesh
_KEPT_BYTES = 2**28  # of the fields' tables, beside those in use
_values, _conductivities, _systems, _solutions, _nodal = (Scratch() for _ in range(5))


@kernel("float64, int64[::1], float64[:, :, ::1], float64[:, :, ::1]")
def _exponentiate(mean: float, elements: Any, values: Any, k: Any) -> None:
    for block in range(len(k)):
        for point in range(len(elements)):
            store(k, (block, elements[point]), exp(mean + load(values, (block, point))))


class _OnMesh:
    """All that does not depend on the sample or on the number of terms."""

    def __init__(
        self, problem: MeshProblem, level: int, quantities: list[MeshQuantity], solver: SolverSettings
    ) -> None:
        self.mesh = mesh = problem.meshes[level]
        scheme = LinearElements(problem, mesh)
        method = sparse_choice.choose(solver, len(mesh.points), mesh.dim)
        self.pattern, self.assemble, self.to_nodes = scheme.system(method)
        self.part = functools.cache(self.pattern.part)
        self.readers = [quantity.reader(scheme) for quantity in quantities]
        self.random = [problem.random_elements(mesh, number) for number in range(len(problem.coefficients))]
        self.known = [
            (own := region.elements(mesh), element_coefficients(region.coefficient, mesh, own)[:, None])
            for region in problem.regions
            if callable(region.coefficient)
        ]


class MeshModel:
    def __init__(
        self,
        problem: MeshProblem,
        quantities: Mapping[str, MeshQuantity],
        probes: Mapping[str, Probes],
        solver: SolverSettings,
    ) -> None:
        self.problem, self.outputs, self.probes = problem, tuple(quantities), probes
        self.fields = [each.field for each in problem.coefficients]
        self.orders = (problem.meshes.order, *(order for field in self.fields for order in field.orders))
        self.directions, self._solvers = len(self.orders), SolverCache(solver)
        wanted = [*quantities.values(), *(Values(each.points) for each in probes.values())]
        self._on_mesh = functools.cache(lambda level: _OnMesh(problem, level, wanted, solver))
        self._numbers = functools.lru_cache(maxsize=64)(self._input_numbers)
        self._tables: dict[tuple[int, int, Level], tuple[GridField, float]] = {}
        coarsest = problem.meshes[0]
        self._shares = [
            len(problem.random_elements(coarsest, n)) / len(coarsest.elements)
            for n in range(len(self.fields))
        ]

    @property
    def retries(self) -> int:
        return self._solvers.retries

    @property
    def resolving(self) -> Index:
        meshes, level = self.problem.meshes, self.problem.least_level
        coarsest = meshes[0]
        for number, field in enumerate(self.fields):
            volume = abs(coarsest.signed_volumes[self.problem.random_elements(coarsest, number)]).mean()
            width = (volume * math.factorial(meshes.dim)) ** (1 / meshes.dim)
            halvings = math.log2(max(1.0, 0.75 * width / math.prod(field.detail) ** (1 / meshes.dim)))
            level = max(level, math.ceil(halvings * 2 / meshes.order))
        return (level, *(each for field in self.fields for each in field.resolving))

    def inputs(self, index: Index) -> int:
        return max(1, sum(map(len, self._numbers(index))))

    def uniform_inputs(self, index: Index) -> np.ndarray:
        own = [
            rows for field, rows in zip(self.fields, self._numbers(index), strict=True) if field.first.uniform
        ]
        return np.concatenate([np.empty(0, int), *own])

    def resolution(self, index: Index) -> Resolution:
        meshes = self.problem.meshes
        nodes, elements = meshes.sizes(index[0])
        costs = [
            field.scaled(field.first.cost_on_points(share * elements), level)
            for field, share, level in zip(self.fields, self._shares, self._levels(index), strict=True)
        ]
        if index[0] >= meshes.levels or any(math.isinf(cost.seconds) for cost in costs):
            return Resolution((nodes,), "", math.inf)
        method = sparse_choice.choose(self._solvers.settings, nodes, meshes.dim)
        seconds = sparse_choice.nominal_seconds(method, nodes, meshes.dim) + 2e-9 * meshes.dim * elements
        return Resolution(
            (nodes,),
            "petsc" if method == "petsc" else "batched",
            seconds + sum(cost.seconds for cost in costs) if elements <= _MOST_ELEMENTS else math.inf,
            setup=sum(cost.setup for cost in costs) + _SETUP_PER_ELEMENT * elements * (not any(index[1:])),
            inputs=max(1, sum(cost.inputs for cost in costs)),
            memory=sparse_choice.memory_needed(method, nodes, meshes.dim),
            replicated=_BYTES_PER_ELEMENT[meshes.dim] * elements + 2 * sum(cost.memory for cost in costs),
            batch=1 if method == "petsc" else LANES,
            most_ranks=max(1, nodes // 16) if method == "petsc" else 1,
        )

    def coefficient(
        self, index: Index, inputs: np.ndarray, finest: Index
    ) -> Callable[[int, np.ndarray], None]:
        """Return what fills (blocks, elements, LANES) with k, from a first block of the samples."""
        on_mesh, levels = self._on_mesh(index[0]), self._levels(index)
        tables = [self._table(index[0], number, level) for number, level in enumerate(levels)]
        own_inputs = [
            inputs.T[rows[: field.at(level).terms]].T
            for field, rows, level in zip(self.fields, self._numbers(finest), levels, strict=True)
        ]

        def fill(first: int, k: np.ndarray) -> None:
            for own, values in on_mesh.known:
                k[:, own] = values
            for table, given, own, coefficient in zip(
                tables, own_inputs, on_mesh.random, self.problem.coefficients, strict=True
            ):
                table(given, first, values := _values.take(len(k), len(own), LANES))
                _exponentiate(coefficient.mean, own, values, k)

        return fill

    def evaluate(
        self, index: Index, inputs: np.ndarray, team: Team | None = None, finest: Index | None = None
    ) -> np.ndarray:
        on_mesh, blocks = self._on_mesh(index[0]), blocks_for(len(inputs))
        elements, pattern = len(on_mesh.mesh.elements), on_mesh.pattern
        fill, step, outputs = (
            self.coefficient(index, inputs, finest or index),
            max(1, _ELEMENTS_AT_ONCE // elements),
            [],
        )
        for first in range(0, blocks, step):
            count = min(step, blocks - first)
            fill(first, k := _conductivities.take(count, elements, LANES))
            systems = on_mesh.assemble(k, _systems.take(count, pattern.length, LANES))
            solutions = _solutions.take(count, pattern.unknowns, LANES)
            self._solve(on_mesh, systems, min(count * LANES, len(inputs) - first * LANES), solutions, team)
            u = on_mesh.to_nodes(solutions, _nodal.take(count, on_mesh.to_nodes.rows, LANES))
            outputs.append(np.concatenate([read(k, u) for read in on_mesh.readers], axis=1))
        return from_lanes(np.concatenate(outputs), len(inputs))

    def destroy(self) -> None:
        self._solvers.destroy()

    def _solve(
        self, on_mesh: _OnMesh, systems: np.ndarray, samples: int, solutions: np.ndarray, team: Team | None
    ) -> None:
        if team and on_mesh.pattern.unknowns >= team.size:
            solutions[...] = 0
            self._solvers.solve(on_mesh.part(team.rank, team.size), systems, samples, solutions, team.comm)
            for block, lane in (divmod(sample, LANES) for sample in range(samples)):
                solutions[block, :, lane] = team.sum(solutions[block, :, lane])
        elif on_mesh.pattern.unknowns:
            self._solvers.solve(on_mesh.pattern, systems, samples, solutions, None)

    def _levels(self, index: Index) -> list[Level]:
        rest = iter(index[1:])
        return [tuple(next(rest) for _ in field.orders) for field in self.fields]

    def _input_numbers(self, index: Index) -> list[np.ndarray]:
        return merged_inputs(
            [field.at(level) for field, level in zip(self.fields, self._levels(index), strict=True)]
        )

    def _table(self, mesh_level: int, number: int, level: Level) -> GridField:
        if (found := self._tables.pop(key := (mesh_level, number, level), None)) is None:
            # The last few are those of the difference at hand: two meshes and two levels of each field.
            older = list(self._tables)[: -4 * len(self.fields)]
            while sum(self._tables[each][1] for each in older) > _KEPT_BYTES:
                del self._tables[older.pop(0)]
            on_mesh, coefficient = self._on_mesh(mesh_level), self.problem.coefficients[number]
            expansion, own = coefficient.field.at(level), on_mesh.random[number]
            corners = on_mesh.mesh.points[on_mesh.mesh.elements[own]] - coefficient.origin
            table = expansion.on_points(
                corners.mean(axis=1).T, corners.var(axis=1).T / (corners.shape[1] + 1)
            )
            found = table, expansion.cost_on_points(len(own)).memory
        self._tables[key] = found
        return found[0]
