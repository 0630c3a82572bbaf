"""Cell-centred finite volumes with harmonic means, assembled in lanes."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ....fields.modifiers.zones import Zones
from ....simd.arrays import Scratch
from ....simd.compiler import kernel
from ....simd.elementary import exp
from ....simd.lanes import fma, load, splat, store
from ....solvers.protocol import COUPLING, DIAGONAL, RIGHT_SIDE, ROWS, Slab
from ..cell_weights import direct_shares, well_shares
from ..domain import Axis, Well, solver_layout
from ..functional import Functional
from ..sources import Source, cell_totals
from .protocol import Discretised, Flow, Reader, Solve

if TYPE_CHECKING:
    from ...tracking.pollock import Tracker

_systems, _solutions = Scratch(), Scratch()


@kernel(
    "UniTuple(int64, 3), float64[::1], float64[:, ::1], float64[:, ::1], float64[:, ::1], float64[::1], float64, "
    "float64[:, :, ::1], float64[:, :, :, ::1]"
)
def assemble(
    shape: Any,
    conductance: np.ndarray,
    widths: np.ndarray,
    is_fixed: np.ndarray,
    pressure: np.ndarray,
    sources: np.ndarray,
    mean: float,
    fields: np.ndarray,
    systems: np.ndarray,
) -> None:
    """Fill `systems` for k = exp(mean + field), and leave 1 / k in `fields`.

    `conductance[axis]` is a face's area over half the cell's width, for a cell of the mean widths, and
    `widths[axis, cell]` is relative to those. `is_fixed[axis, side]` is 1 where the boundary has the given
    `pressure[axis, side]`, and 0 where it is sealed. `sources` holds the integral over each cell, or one value for all.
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
                    sides = (widths[0, i], widths[1, j], widths[2, k])
                    areas = (sides[1] * sides[2], sides[0] * sides[2], sides[0] * sides[1])
                    for axis in range(3):
                        face = conductance[axis] * areas[axis]
                        if position[axis] > 0:
                            diagonal = diagonal + load(system, (COUPLING + axis, cell - strides[axis]))
                        else:
                            wall += face / sides[axis] * is_fixed[axis, 0]
                            inflow += face / sides[axis] * is_fixed[axis, 0] * pressure[axis, 0]
                        if position[axis] < shape[axis] - 1:
                            beyond = (
                                load(resistivity, cell + strides[axis]) * widths[axis, position[axis] + 1]
                            )
                            transmissibility = face / fma(own, sides[axis], beyond)
                            diagonal = diagonal + transmissibility
                        else:
                            transmissibility = splat(0.0)
                            wall += face / sides[axis] * is_fixed[axis, 1]
                            inflow += face / sides[axis] * is_fixed[axis, 1] * pressure[axis, 1]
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
        conductance, widths, is_fixed, pressure = np.zeros(3), np.ones((3, shape[0])), *np.zeros((2, 3, 2))
        for row, axis in enumerate(ordered):
            conductance[row] = 2 * self._volume * axis.ratio / axis.width**2
            widths[row, : axis.cells] = axis.widths / axis.width
            is_fixed[row] = [value is not None for value in axis.pressures]
            pressure[row] = [value or 0.0 for value in axis.pressures]
        widths[0] = np.roll(widths[0], -self.slab.held.start)
        self._geometry = (conductance, widths, is_fixed, pressure, self._sources())

    def _face_areas(self, number: int) -> list[np.ndarray]:
        """Return one factor for each axis, whose outer product has the areas of the cells' faces across an axis."""
        thickness = np.full(1, self._scheme.thickness)
        return [thickness if other == number else axis.widths for other, axis in enumerate(self.axes)]

    def _sources(self) -> np.ndarray:
        scheme, axes = self._scheme, self.axes
        uneven = any(axis.fit or any(axis.inflows) for axis in axes)
        if isinstance(scheme.source, float | int) and not (scheme.recharge or scheme.wells or uneven):
            return np.array([self._volume * scheme.source])
        values = scheme.thickness * cell_totals(scheme.source, axes)
        values[(..., -1) if len(axes) == 3 else ...] += cell_totals(scheme.recharge, axes[:2])
        for well in scheme.wells:
            values -= _drawn(well, axes)
        for number, axis in enumerate(axes):
            for side, inflow in enumerate(axis.inflows):
                values.swapaxes(0, number)[-side] += (
                    inflow * _outer(self._face_areas(number)).swapaxes(0, number)[0]
                )
        return values.transpose(self.order)[self.slab.held.start : self.slab.held.stop].flatten()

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
        own, weights = self.axes[axis], self._face_areas(axis)
        area, head = math.prod(each.sum() for each in weights), own.pressures[side]
        weights[axis] = np.zeros(own.cells)
        if head is None:
            return Functional(weights, -own.inflows[side] * area).reader(self.order, self.slab)
        weights[axis][-side] = 2 * self._scheme.thickness * own.ratio / own.widths[-side]
        direct = sum(_drawn_directly(well, self.axes, axis, side) for well in self._scheme.wells)
        return Functional(weights, -direct, True, head).reader(self.order, self.slab)

    def travel_time(self, start: Sequence[float], porosity: float) -> Reader:
        scheme = self._scheme
        for well in scheme.wells:
            if well.rate > 0 and all(a <= x <= b for a, x, b in zip(well.low, start, well.high, strict=True)):
                return lambda flow, out: out.fill(0.0)
        return self._tracker.travel_time(start, porosity)

    @functools.cached_property
    def _tracker(self) -> "Tracker":
        from ...tracking.pollock import Tracker
        from ...tracking.well_flow import well_flow

        scheme, axes, recharge = self._scheme, self.axes, None
        if len(axes) == 3:
            recharge = cell_totals(scheme.recharge, axes[:2]) / np.outer(axes[0].widths, axes[1].widths)
        wells = [well_flow(axes, well, scheme.thickness, scheme.zones) for well in scheme.wells if well.rate]
        pumped = np.zeros([axis.cells for axis in axes], bool)
        for well in scheme.wells:
            pumped |= _drawn(well, axes) > 0
        return Tracker(axes, self.order, recharge, pumped, wells)


def _drawn(well: Well, axes: Sequence[Axis]) -> np.ndarray:
    """Return what a well takes out of each cell."""
    return well.rate * _outer(list(map(well_shares, axes, well.low, well.high)))


def _drawn_directly(well: Well, axes: Sequence[Axis], axis: int, side: int) -> float:
    """Return what a well takes straight from a face. In a corner, two faces share the part that both claim."""
    shares = list(map(direct_shares, axes, well.low, well.high))
    return well.rate * shares[axis][side] * (1 - (sum(map(sum, shares)) - sum(shares[axis])) / 2)


def _outer(lines: Sequence[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.multiply.outer, lines)


@dataclass(frozen=True)
class FiniteVolumes:
    mean: float  # of log k
    source: Source
    recharge: Source = 0.0  # per area of the first two axes; in 3-D it enters through the top
    wells: Sequence[Well] = ()
    thickness: float = 1.0  # across the missing axes
    zones: Zones | None = None  # for the flow near wells
    in_slabs: ClassVar[bool] = True
    arrays: ClassVar[int] = 2 + ROWS

    def systems(self, axes: Sequence[Axis]) -> list[tuple[int, int, int]]:
        return [solver_layout([axis.cells for axis in axes])[1]]

    def on_grid(self, axes: Sequence[Axis], rank: int, ranks: int) -> Discretised:
        return _OnGrid(axes, (rank, ranks), self)
