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
from .domain import Axis, solver_layout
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
    def __init__(self, axes: Sequence[Axis], slab_of: tuple[int, int], mean: float, source: Source) -> None:
        self.axes, self._mean = axes, mean
        self.order, shape = solver_layout([axis.cells for axis in axes])
        self.slab = Slab.of(shape, *slab_of, [axes[number].width for number in self.order])

        # Where a slab is cut off, the boundary condition lands on a plane that the rank holds but does not own.
        volume = math.prod(axis.width for axis in axes)
        conductance, is_fixed, pressure = np.zeros(3), np.zeros((3, 2)), np.zeros((3, 2))
        for row, axis in enumerate(axes[number] for number in self.order):
            conductance[row] = 2 * volume / axis.width**2
            is_fixed[row] = [value is not None for value in axis.pressures]
            pressure[row] = [value or 0.0 for value in axis.pressures]
        if callable(source):
            centres = [axis.centres for axis in axes]
            values = source(*np.meshgrid(*centres, indexing="ij")).transpose(self.order)
            sources = volume * values[self.slab.held.start : self.slab.held.stop].ravel()
        else:
            sources = np.array([volume * source])
        self._geometry = (conductance, is_fixed, pressure, sources)

    def solve(self, fields: np.ndarray, samples: int, solve: Solve) -> Flow:
        systems, pressures = (
            _systems.take(len(fields), ROWS, *fields.shape[1:]),
            _solutions.take(*fields.shape),
        )
        assemble(self.slab.shape, *self._geometry, self._mean, fields, systems)
        solve(self.slab, systems, pressures)
        return Flow(samples, fields, pressures)

    def outflow(self) -> Reader:
        """The scheme's own conservative flux through the far end of the first axis, where p = 0."""
        last = np.zeros(self.axes[0].cells)
        last[-1] = 2 / self.axes[0].width
        weights = [last, *(np.full(axis.cells, axis.width) for axis in self.axes[1:])]
        return Functional(weights, times_permeability=True).reader(self.order, self.slab)

    def travel_time(self, start: Sequence[float], porosity: float) -> Reader:
        from .pollock import travel_time

        return travel_time(self.axes, self.order, self._geometry[:3], start, porosity)


@dataclass(frozen=True)
class FiniteVolumes:
    mean: float  # of log k
    source: Source
    in_slabs: ClassVar[bool] = True
    arrays: ClassVar[int] = 2 + ROWS

    def systems(self, axes: Sequence[Axis]) -> list[tuple[int, int, int]]:
        return [solver_layout([axis.cells for axis in axes])[1]]

    def on_grid(self, axes: Sequence[Axis], rank: int, ranks: int) -> Discretised:
        return _OnGrid(axes, (rank, ranks), self.mean, self.source)
