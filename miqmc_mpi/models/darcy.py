"""-div(k grad p) = source on a box, with log k a Gaussian field."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..fields.protocol import Cells, Field, GridField
from ..simd.arrays import LANES, Scratch, blocks_for
from ..solvers import choice
from ..solvers.bank import SolverBank
from ..solvers.protocol import Slab
from .domain import Axis
from .protocol import Index, Resolution, Team
from .quantities import Quantity
from .scheme import Discretised, Reader, Scheme

_CELLS_AT_ONCE = 8192  # times LANES; enough to hide Python, and little enough to stay in cache
_KEPT_GRIDS, _KEPT_INPUTS = 64, 2**20  # a grid's tables grow with its field's inputs
_fields = Scratch()


@dataclass(frozen=True)
class _Grid:
    """All that does not depend on the sample, for one rank's part of one grid."""

    scheme: Discretised
    field: GridField
    readers: list[Reader]
    inputs: int


class Darcy:
    def __init__(
        self,
        axes: Sequence[Axis],
        field: Field,
        scheme: Scheme,
        quantities: Mapping[str, Quantity],
        solver: choice.SolverSettings,
    ) -> None:
        self.directions, self.outputs, self.field = len(axes), tuple(quantities), field
        self._axes, self._scheme, self._quantities = axes, scheme, list(quantities.values())
        self._in_slabs = scheme.in_slabs and all(each.in_slabs for each in self._quantities)
        self._solvers = SolverBank(solver)
        self._grids: dict[tuple[Index, Index, int, int], _Grid] = {}

    @property
    def order(self) -> float:
        return self.field.order

    @property
    def retries(self) -> int:
        return self._solvers.retries

    @property
    def resolving(self) -> Index:
        # Coarser grids see white noise, and their outputs can settle on a wrong limit. Without truncation the
        # largest differences lie along the diagonal, so two of those are needed as well.
        least = 0 if self.field.truncated else 2
        return tuple(
            max(least, math.ceil(math.log2(0.75 * axis.width / detail)))
            for axis, detail in zip(self._axes, self.field.detail, strict=True)
        )

    def inputs(self, index: Index) -> int:
        return self.field.inputs(self._counts(index))

    def resolution(self, index: Index) -> Resolution:
        counts, systems = self._counts(index), self._scheme.systems(self._refined(index))
        grid, field = systems[0], self.field.cost(counts)
        method = choice.choose(self._solvers.settings, grid)
        seconds = len(systems) * choice.nominal_seconds(method, grid) + field.seconds
        seconds = seconds if math.prod(grid) <= choice.MOST_CELLS else math.inf
        batch, most_ranks = (1, max(1, grid[0] // 2)) if method == "petsc" else (LANES, 1)
        arrays = 8.0 * LANES * self._scheme.arrays * math.prod(grid)
        return Resolution(
            counts,
            "petsc" if method == "petsc" else "batched",
            seconds,
            inputs=field.inputs,
            memory=choice.memory_needed(method, grid) + arrays * self._in_slabs,
            replicated=field.memory + batch * field.memory_per_sample + arrays * (not self._in_slabs),
            batch=batch,
            most_ranks=most_ranks,
        )

    def evaluate(
        self, index: Index, inputs: np.ndarray, team: Team | None = None, finest: Index | None = None
    ) -> np.ndarray:
        sharing = team if self._in_slabs else None
        grid = self._grid(index, finest or index, *((sharing.rank, sharing.size) if sharing else (0, 1)))
        slab, blocks = grid.scheme.slab, blocks_for(len(inputs))
        step = max(1, _CELLS_AT_ONCE // math.prod(slab.grid))
        outputs = np.empty((len(self.outputs), blocks, LANES))
        for first in range(0, blocks, step):
            count = min(step, blocks - first)
            samples = min(count * LANES, len(inputs) - first * LANES)
            fields = _fields.take(count, slab.cells, LANES)
            grid.field(inputs, first, fields)
            flow = grid.scheme.solve(fields, samples, functools.partial(self._solve, samples, team))
            for read, output in zip(grid.readers, outputs, strict=True):
                read(flow, output[first : first + count])
        values = outputs.reshape(len(outputs), -1)[:, : len(inputs)].T
        return sharing.sum(values) if sharing else values

    def destroy(self) -> None:
        self._solvers.destroy()

    def _solve(
        self, samples: int, team: Team | None, slab: Slab, systems: np.ndarray, solutions: np.ndarray
    ) -> None:
        if team is None or self._in_slabs:
            self._solvers.solve(slab, systems, samples, solutions, team.comm if team else None)
            return
        # Every rank has the whole system and needs the whole solution. They share the solve alone.
        own = Slab.of(slab.grid, team.rank, team.size)
        held = slice(first := own.held.start * slab.grid[1] * slab.grid[2], first + own.cells)
        solutions[...] = 0
        self._solvers.solve(own, systems[:, :, held], samples, solutions[:, held], team.comm)
        for block, lane in (divmod(sample, LANES) for sample in range(samples)):
            solutions[block, :, lane] = team.sum(solutions[block, :, lane])

    def _refined(self, index: Index) -> list[Axis]:
        return [axis.refined(level) for axis, level in zip(self._axes, index, strict=True)]

    def _counts(self, index: Index) -> tuple[int, ...]:
        return tuple(axis.cells for axis in self._refined(index))

    def _grid(self, index: Index, finest: Index, rank: int, ranks: int) -> _Grid:
        if (key := (index, finest, rank, ranks)) not in self._grids:
            others = [each for each in self._grids if each[1] != finest]
            while others and (
                len(others) >= _KEPT_GRIDS or sum(self._grids[each].inputs for each in others) > _KEPT_INPUTS
            ):
                del self._grids[others.pop(0)]
            scheme = self._scheme.on_grid(self._refined(index), rank, ranks)
            planes = slice(scheme.slab.held.start, scheme.slab.held.stop)
            field = self.field.on_cells(
                Cells(self._counts(index), self._counts(finest), scheme.order, planes)
            )
            readers = [quantity.reader(scheme) for quantity in self._quantities]
            self._grids[key] = _Grid(scheme, field, readers, self.inputs(finest))
        return self._grids[key]
