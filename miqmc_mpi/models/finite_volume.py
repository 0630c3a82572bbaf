"""Cell-centred finite volumes with harmonic means, assembled in lanes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..simd.arrays import Scratch
from ..simd.compiler import kernel
from ..simd.elementary import exp
from ..simd.lanes import fma, load, splat, store
from ..solvers.protocol import COUPLING, DIAGONAL, RIGHT_SIDE, ROWS, Slab
from .domain import Axis, Well, solver_layout
from .functional import Functional
from .scheme import Discretised, Flow, Reader, Solve, Source

_systems, _solutions = Scratch(), Scratch()


@kernel(
    "UniTuple(int64, 3), float64[::1], float64[:, ::1], float64[:, ::1], float64[::1], float64, "
    "float64[:, :, ::1], float64[:, :, :, ::1]"
)
def assemble(
    shape: Any,
    conductance: np.ndarray,
    is_fixed: np.ndarray,
    pressure: np.ndarray,
    sources: np.ndarray,
    mean: float,
    fields: np.ndarray,
    systems: np.ndarray,
) -> None:
    """Fill `systems` for k = exp(mean + field), and leave 1 / k in `fields`.

    `conductance[axis]` is a face's area over half the cell's width. `is_fixed[axis, side]` is 1 where the
    boundary has the given `pressure[axis, side]`, and 0 where it is sealed. `sources` holds the
    integral over each cell, or one value for all.
    """
    strides = (shape[1] * shape[2], shape[2], 1)
    for block in range(len(fields)):
        resistivity, system = fields[block], systems[block]
        for cell in range(len(resistivity)):
            store(resistivity, cell, exp(-mean - load(resistivity, cell)))
        cell = 0
        for i in range(shape[0]):
            for j in range(shape[1]):
                for k in range(shape[2]):
                    own, position = load(resistivity, cell), (i, j, k)
                    diagonal, wall, inflow = splat(0.0), 0.0, 0.0
                    for axis in range(3):
                        if position[axis] > 0:
                            diagonal = diagonal + load(system, (COUPLING + axis, cell - strides[axis]))
                        else:
                            wall += conductance[axis] * is_fixed[axis, 0]
                            inflow += conductance[axis] * is_fixed[axis, 0] * pressure[axis, 0]
                        if position[axis] < shape[axis] - 1:
                            transmissibility = conductance[axis] / (
                                own + load(resistivity, cell + strides[axis])
                            )
                            diagonal = diagonal + transmissibility
                        else:
                            transmissibility = splat(0.0)
                            wall += conductance[axis] * is_fixed[axis, 1]
                            inflow += conductance[axis] * is_fixed[axis, 1] * pressure[axis, 1]
                        store(system, (COUPLING + axis, cell), transmissibility)
                    right_side = splat(sources[cell if len(sources) > 1 else 0])
                    if wall > 0:
                        permeability = 1.0 / own
                        diagonal = fma(wall, permeability, diagonal)
                        right_side = fma(inflow, permeability, right_side)
                    store(system, (DIAGONAL, cell), diagonal)
                    store(system, (RIGHT_SIDE, cell), right_side)
                    cell += 1


class _OnGrid:
    def __init__(self, axes: Sequence[Axis], slab_of: tuple[int, int], scheme: "FiniteVolumes") -> None:
        self.axes, self._scheme = axes, scheme
        self.order, shape = solver_layout([axis.cells for axis in axes])
        ordered = [axes[number] for number in self.order]
        self.slab = Slab.of(shape, *slab_of, [axis.width / math.sqrt(axis.ratio) for axis in ordered])

        # Where a slab is cut off, the boundary condition lands on a plane that the rank holds but does not own.
        self._volume = scheme.thickness * math.prod(axis.width for axis in axes)
        conductance, is_fixed, pressure, self._inflow = np.zeros(3), *np.zeros((3, 3, 2))
        for row, axis in enumerate(ordered):
            conductance[row] = 2 * self._volume * axis.ratio / axis.width**2
            is_fixed[row] = [value is not None for value in axis.pressures]
            pressure[row] = [value or 0.0 for value in axis.pressures]
            self._inflow[row] = np.multiply(axis.inflows, self._volume / axis.width)
        self._geometry = (conductance, is_fixed, pressure, self._sources())

    def _sources(self) -> np.ndarray:
        scheme, axes = self._scheme, self.axes
        if not (callable(scheme.source) or scheme.recharge or scheme.wells or self._inflow.any()):
            return np.array([self._volume * scheme.source])
        centres = np.array(np.meshgrid(*(axis.centres for axis in axes), indexing="ij"))
        values = self._volume * _sampled(scheme.source, centres)
        top = (..., -1) if len(axes) == 3 else (...,)
        values[top] += math.prod(axis.width for axis in axes[:2]) * _sampled(scheme.recharge, centres[top])
        for well in scheme.wells:
            values -= well.rate * well.shares(axes)
        values = values.transpose(self.order)
        for row in range(len(axes)):
            for side in (0, 1):
                values[(slice(None),) * row + (-side,)] += self._inflow[row, side]
        return values[self.slab.held.start : self.slab.held.stop].flatten()

    def solve(self, fields: np.ndarray, samples: int, solve: Solve) -> Flow:
        systems, pressures = (
            _systems.take(len(fields), ROWS, *fields.shape[1:]),
            _solutions.take(*fields.shape),
        )
        assemble(self.slab.shape, *self._geometry, self._scheme.mean, fields, systems)
        solve(self.slab, systems, pressures)
        return Flow(samples, fields, pressures)

    def outflow(self, axis: int, side: int) -> Reader:
        """The scheme's own conservative flux."""
        if self.axes[axis].pressures[side] is None:
            inflow = self._inflow[self.order.index(axis), side] * self.slab.unknowns / self.axes[axis].cells
            return Functional([np.zeros(each.cells) for each in self.axes], -inflow).reader(
                self.order, self.slab
            )
        weights = [np.full(each.cells, float(number != axis)) for number, each in enumerate(self.axes)]
        weights[axis][-side] = self._geometry[0][self.order.index(axis)]
        functional = Functional(weights, 0.0, True, self.axes[axis].pressures[side] or 0.0)
        return functional.reader(self.order, self.slab)

    def travel_time(self, start: Sequence[float], porosity: float) -> Reader:
        from .pollock import travel_time

        pumped = np.zeros([axis.cells for axis in self.axes], bool)
        for well in self._scheme.wells:
            pumped |= well.rate * well.shares(self.axes) > 0
        recharge = np.zeros(pumped.shape)
        if len(self.axes) == 3 and self._scheme.recharge:
            top = np.array(np.meshgrid(*(axis.centres for axis in self.axes), indexing="ij"))[..., -1]
            recharge[..., -1] = self.axes[0].width * self.axes[1].width * _sampled(self._scheme.recharge, top)
        by_cell = (each.transpose(self.order).ravel() for each in (recharge, pumped))
        faces = (*self._geometry[:3], self._inflow, self.order.index(len(self.axes) - 1), *by_cell)
        return travel_time(self.axes, self.order, faces, start, porosity * self._volume)


def _sampled(source: Source, points: np.ndarray) -> np.ndarray:
    return np.array(source(*points)) if callable(source) else np.full(points.shape[1:], source)


@dataclass(frozen=True)
class FiniteVolumes:
    mean: float  # of log k
    source: Source
    recharge: Source = 0.0  # per area of the first two axes; in 3-D it enters through the top
    wells: Sequence[Well] = ()
    thickness: float = 1.0  # across the missing axes
    in_slabs: ClassVar[bool] = True
    arrays: ClassVar[int] = 2 + ROWS

    def systems(self, axes: Sequence[Axis]) -> list[tuple[int, int, int]]:
        return [solver_layout([axis.cells for axis in axes])[1]]

    def on_grid(self, axes: Sequence[Axis], rank: int, ranks: int) -> Discretised:
        return _OnGrid(axes, (rank, ranks), self)
