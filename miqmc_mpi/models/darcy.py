"""-div(k grad p) = source on a box, with k a random field."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..fields.protocol import Cells, Field, GridField
from ..fields.truncations import Truncations
from ..simd.arrays import LANES, Scratch, blocks_for, from_lanes
from ..solvers import choice
from ..solvers.bank import SolverBank
from ..solvers.protocol import Slab
from .domain import Axis
from .protocol import Index, Probes, Resolution, Team
from .quantities import Quantity, WholeField
from .scheme import Discretised, Reader, Scheme

_CELLS_AT_ONCE = 8192  # times LANES; enough to hide Python, and little enough to stay in cache
_KEPT_GRIDS, _KEPT_BYTES = 256, 2**28  # beside those of the difference at hand
_fields = Scratch()


@dataclass(frozen=True)
class _Grid:
    """All that does not depend on the sample, for one rank's part of one grid."""

    scheme: Discretised
    field: GridField
    readers: list[Reader]
    probes: list[Callable[[np.ndarray], np.ndarray]]
    memory: float  # of the field's tables


class Darcy:
    """The index is a level for each axis, and one more if the field's terms are adaptive."""

    def __init__(
        self,
        axes: Sequence[Axis],
        field: Truncations[Field],
        scheme: Scheme,
        quantities: Mapping[str, Quantity],
        solver: choice.SolverSettings,
        whole_fields: Mapping[str, WholeField] | None = None,
    ) -> None:
        self.outputs, self.field, self._whole_fields = tuple(quantities), field, whole_fields or {}
        self.probes: Mapping[str, Probes] = {
            name: each.probes(axes, len(field.orders)) for name, each in self._whole_fields.items()
        }
        self.orders = (field.first.order,) * len(axes) + field.orders
        self.directions = len(self.orders)
        self._axes, self._scheme, self._quantities = axes, scheme, list(quantities.values())
        self._in_slabs = (
            scheme.in_slabs and all(each.in_slabs for each in self._quantities) and not self.probes
        )
        self._solvers = SolverBank(solver)
        self._grids: dict[tuple[Index, Index, int, int], _Grid] = {}

    @property
    def retries(self) -> int:
        return self._solvers.retries

    @property
    def resolving(self) -> Index:
        # Coarser grids see white noise, and their outputs can settle on a wrong limit. Without truncation the
        # largest differences lie along the diagonal, so two of those are needed as well.
        least = 0 if self.field.first.truncated else 2
        levels = tuple(
            max(least, math.ceil(math.log2(max(1.0, 0.75 * axis.width / detail))))
            for axis, detail in zip(self._axes, self.field.detail, strict=True)
        )
        return levels + self.field.resolving

    def inputs(self, index: Index) -> int:
        return self.field.at(index[len(self._axes) :]).inputs(self._counts(index))

    def uniform_inputs(self, index: Index) -> np.ndarray:
        return np.arange(self.inputs(index) if self.field.first.uniform else 0)

    def resolution(self, index: Index) -> Resolution:
        counts, systems = self._counts(index), self._scheme.systems(self._refined(index))
        grid, field = systems[0], self.field.scaled(self.field.first.cost(counts), index[len(counts) :])
        if math.isinf(field.seconds):
            return Resolution(counts, "", math.inf)
        method = choice.choose(self._solvers.settings, grid)
        seconds = len(systems) * choice.nominal_seconds(method, grid) + field.seconds
        seconds = seconds if math.prod(grid) <= choice.MOST_CELLS else math.inf
        batch, most_ranks = (1, max(1, grid[0] // 2)) if method == "petsc" else (LANES, 1)
        arrays = 8.0 * LANES * self._scheme.arrays * math.prod(grid)
        return Resolution(
            counts,
            "petsc" if method == "petsc" else "batched",
            seconds,
            setup=field.setup,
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
        probed = []
        for first in range(0, blocks, step):
            count = min(step, blocks - first)
            samples = min(count * LANES, len(inputs) - first * LANES)
            fields = _fields.take(count, slab.cells, LANES)
            grid.field(inputs, first, fields)
            flow = grid.scheme.solve(fields, samples, functools.partial(self._solve, samples, team))
            for read, output in zip(grid.readers, outputs, strict=True):
                read(flow, output[first : first + count])
            if grid.probes:
                probed.append(np.concatenate([read(flow.pressures) for read in grid.probes], axis=1))
        values = outputs.reshape(len(outputs), blocks * LANES)[:, : len(inputs)].T
        if probed:
            values = np.hstack([values, from_lanes(np.concatenate(probed), len(inputs))])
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
        return [axis.refined(level) for axis, level in zip(self._axes, index, strict=False)]

    def _counts(self, index: Index) -> tuple[int, ...]:
        return tuple(axis.cells for axis in self._refined(index))

    def _grid(self, index: Index, finest: Index, rank: int, ranks: int) -> _Grid:
        if (key := (index, index if self.field.first.truncated else finest, rank, ranks)) not in self._grids:
            others = [each for each in self._grids if each[1] != finest][: -(2**self.directions)]
            while others and (
                len(others) >= _KEPT_GRIDS or sum(self._grids[each].memory for each in others) > _KEPT_BYTES
            ):
                del self._grids[others.pop(0)]
            scheme = self._scheme.on_grid(self._refined(index), rank, ranks)
            planes = slice(scheme.slab.held.start, scheme.slab.held.stop)
            field = self.field.at(index[len(self._axes) :]).on_cells(
                Cells(self._counts(index), self._counts(finest), scheme.order, planes)
            )
            readers = [quantity.reader(scheme) for quantity in self._quantities]
            probes = [each.reader(scheme) for each in self._whole_fields.values()]
            size = self.field.scaled(
                self.field.first.cost(self._counts(index)), index[len(self._axes) :]
            ).memory
            self._grids[key] = _Grid(scheme, field, readers, probes, size)
        return self._grids[key]
