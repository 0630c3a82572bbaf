"""-div(k grad p) = source on a box, with log k a Gaussian field."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..fields.protocol import Field, GridField
from ..simd.arrays import LANES, Scratch, to_lanes
from ..solvers import choice
from ..solvers.bank import SolverBank
from ..solvers.protocol import ROWS, Slab
from .domain import Axis, solver_layout
from .finite_volume import assemble
from .protocol import Index, Resolution, Team
from .quantities import Quantity, weighted_sum

_CELLS_AT_ONCE = 8192  # times LANES; enough to hide Python, and little enough to stay in cache
_fields, _systems, _solutions = Scratch(), Scratch(), Scratch()


@dataclass(frozen=True)
class _Grid:
    """All that does not depend on the sample, for one rank's slab of one grid."""

    slab: Slab
    field: GridField
    geometry: tuple[np.ndarray, ...]  # the arrays that `assemble` takes
    functionals: list[tuple[np.ndarray, np.ndarray, bool]]
    constants: np.ndarray


class Darcy:
    order = 2.0

    def __init__(
        self,
        axes: Sequence[Axis],
        field: Field,
        mean: float,
        source: float | Callable[..., np.ndarray],
        quantities: Mapping[str, Quantity],
        solver: choice.SolverSettings,
    ) -> None:
        self.directions, self.inputs, self.outputs = len(axes), field.inputs, tuple(quantities)
        self.field = field
        self._axes, self._mean, self._source, self._quantities = axes, mean, source, quantities
        self._solvers = SolverBank(solver)
        self._grid = functools.lru_cache(maxsize=64)(self._prepare)

    @property
    def retries(self) -> int:
        return self._solvers.retries

    @property
    def resolving(self) -> Index:
        # Coarser grids see white noise, and their outputs can settle on a wrong limit.
        return tuple(
            max(0, math.ceil(math.log2(0.75 * axis.width / detail)))
            for axis, detail in zip(self._axes, self.field.detail, strict=True)
        )

    def resolution(self, index: Index) -> Resolution:
        axes = self._refined(index)
        shape, grid = tuple(axis.cells for axis in axes), solver_layout(axes)[1]
        method = choice.choose(self._solvers.settings, grid)
        seconds = choice.nominal_seconds(method, grid) + self.field.cost(shape)
        seconds = seconds if math.prod(grid) <= choice.MOST_CELLS else math.inf
        memory = choice.memory_needed(method, grid)
        if method == "petsc":
            return Resolution(shape, "petsc", seconds, memory, most_ranks=max(1, grid[0] // 2))
        return Resolution(shape, "batched", seconds, memory, batch=LANES)

    def evaluate(self, index: Index, inputs: np.ndarray, team: Team | None = None) -> np.ndarray:
        grid = self._grid(index, *((team.rank, team.size) if team else (0, 1)))
        slab, in_lanes = grid.slab, to_lanes(inputs)
        blocks, step = in_lanes.shape[1], max(1, _CELLS_AT_ONCE // math.prod(slab.grid))
        outputs = np.empty((len(self.outputs), blocks, LANES))
        for first in range(0, blocks, step):
            count = min(step, blocks - first)
            fields, solutions = (
                _fields.take(count, slab.cells, LANES),
                _solutions.take(count, slab.cells, LANES),
            )
            systems = _systems.take(count, ROWS, slab.cells, LANES)
            grid.field(in_lanes, first, fields)
            assemble(slab.shape, *grid.geometry, self._mean, fields, systems)
            samples = min(count * LANES, len(inputs) - first * LANES)
            self._solvers.solve(slab, systems, samples, solutions, team.comm if team else None)
            for functional, output in zip(grid.functionals, outputs, strict=True):
                weighted_sum(*functional, fields, solutions, output[first : first + count])
        values = outputs.reshape(len(outputs), -1)[:, : len(inputs)].T
        return (team.sum(values) if team else values) + grid.constants

    def destroy(self) -> None:
        self._solvers.destroy()

    def _refined(self, index: Index) -> list[Axis]:
        return [axis.refined(level) for axis, level in zip(self._axes, index, strict=True)]

    def _prepare(self, index: Index, rank: int, ranks: int) -> _Grid:
        axes = self._refined(index)
        order, shape = solver_layout(axes)
        slab = Slab.of(shape, rank, ranks)
        centres = [axis.centres for axis in axes]
        centres[order[0]] = centres[order[0]][slab.held.start : slab.held.stop]

        # Where a slab is cut off, the boundary condition lands on a plane that the rank holds but does not own.
        volume = math.prod(axis.width for axis in axes)
        conductance, is_fixed, pressure = np.zeros(3), np.zeros((3, 2)), np.zeros((3, 2))
        for row, axis in enumerate(axes[number] for number in order):
            conductance[row] = 2 * volume / axis.width**2
            is_fixed[row] = [value is not None for value in axis.pressures]
            pressure[row] = [value or 0.0 for value in axis.pressures]
        if callable(self._source):
            sources = volume * self._source(*np.meshgrid(*centres, indexing="ij")).transpose(order).ravel()
        else:
            sources = np.array([volume * self._source])

        functionals, constants = [], []
        for quantity in self._quantities.values():
            functional = quantity.functional(axes)
            cells, weights = functional.on_cells(order, slab.owned)
            functionals.append((cells + slab.owned_cells.start, weights, functional.times_permeability))
            constants.append(functional.constant)
        geometry = (conductance, is_fixed, pressure, sources)
        return _Grid(slab, self.field.on_grid(centres, order), geometry, functionals, np.array(constants))
