"""Cell-centred finite volumes for -div(k grad p) = source, with harmonic means of k.

Each cell i has one head p_i and one k_i. Its equation says that what flows out of it equals what it is given:

    sum over its neighbours j of T_ij (p_i - p_j)  +  sum over its faces with a given head g of T_i (p_i - g)  =  Q_i

    T_ij = A / (h_i / (2 k_i) + h_j / (2 k_j)),      T_i = A / (h_i / (2 k_i))

A is the area of the face, and h the width of a cell across it. Q_i is the integral of the source over the cell, plus
recharge and given inflows, less what wells take. So row i of the linear system has

    DIAGONAL         the sum of all T of the cell
    COUPLING + axis  T_ij for the next cell along that axis, which is minus the matrix entry
    RIGHT_SIDE       Q_i + the sum of T_i g

Every term is an integral over the cell: a term c p in the differential equation would add c times the cell's volume to
DIAGONAL. The heads p and g are measured from a datum, which the quantities add again, so such a term would also take
c times the volume times the datum from RIGHT_SIDE.

`FiniteVolumes` holds the equation's data, and `FiniteVolumeGrid.solve` builds and solves the system on one grid.
"""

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
from ...tracking.particles import trapped
from ..cell_weights import direct_shares, well_shares
from ..domain import Axis, Point, Well, outer, solver_layout
from ..sources import Source, cell_totals
from .cell_grid import CellGrid
from .protocol import Discretised, Flow, Reader, Solve

if TYPE_CHECKING:
    from ...tracking.pollock import Tracker

_systems, _solutions = Scratch(), Scratch()


@dataclass(frozen=True)
class FiniteVolumes:
    """The data of the equation. The boundary conditions come with the axes.

    Attributes
    ----------
    mean
        The mean of ln k, which is added to the random field.
    source
        The source per volume.
    recharge
        An inflow per area of the first two axes. In 3-D it enters through the top.
    wells
        The wells, which pump or inject.
    thickness
        The box's extent across the axes that it lacks. It is a factor of every volume and area.
    zones
        The zones of the field, for the flow near wells.
    """

    mean: float
    source: Source
    recharge: Source = 0.0
    wells: Sequence[Well] = ()
    thickness: float = 1.0
    zones: Zones | None = None
    in_slabs: ClassVar[bool] = True
    arrays: ClassVar[int] = 2 + ROWS

    def systems(self, axes: Sequence[Axis]) -> list[tuple[int, int, int]]:
        return [solver_layout([axis.cells for axis in axes])[1]]

    def on_grid(self, axes: Sequence[Axis], rank: int, ranks: int) -> Discretised:
        return FiniteVolumeGrid(self, axes, rank, ranks)


class FiniteVolumeGrid(CellGrid):
    """The finite volumes on one rank's slab of one grid. It is built once, and serves all samples."""

    def __init__(self, equation: FiniteVolumes, axes: Sequence[Axis], rank: int, ranks: int) -> None:
        order, shape = solver_layout([axis.cells for axis in axes])
        ordered = [axes[number] for number in order]
        isotropic_widths = [axis.width / math.sqrt(axis.ratio) for axis in ordered]
        super().__init__(axes, order, Slab.of(shape, rank, ranks, isotropic_widths))
        self.equation = equation

        # Where a slab is cut off, the boundary condition lands on a plane that the rank holds but does not own.
        self._mean_volume = equation.thickness * math.prod(axis.width for axis in axes)
        conductances, widths = np.zeros(3), np.ones((3, shape[0]))
        has_head, heads = np.zeros((2, 3, 2))
        for row, axis in enumerate(ordered):
            conductances[row] = 2 * self._mean_volume * axis.ratio / axis.width**2
            widths[row, : axis.cells] = axis.widths / axis.width
            has_head[row] = [head is not None for head in axis.pressures]
            heads[row] = [head or 0.0 for head in axis.pressures]
        widths[0] = np.roll(widths[0], -self.slab.held.start)
        self._coefficients = (conductances, widths, has_head, heads, self._sources())

    def solve(self, fields: np.ndarray, samples: int, solve: Solve) -> Flow:
        """Assemble and solve the equations of a batch of samples.

        `fields` is (blocks, cells, LANES), and the systems are (blocks, ROWS, cells, LANES). Their cells are in the
        order of `in_slab`. So `systems[:, DIAGONAL] += self.in_slab(values)[:, None]`, between the assembly and the
        solve, adds one value by cell to the diagonal of every sample.
        """
        systems = _systems.take(len(fields), ROWS, *fields.shape[1:])
        pressures = _solutions.take(*fields.shape)
        assemble(self.slab.shape, *self._coefficients, self.equation.mean, fields, systems)
        solve(self.slab, systems, pressures)
        return Flow(samples, fields, pressures)

    def in_slab(self, values: np.ndarray) -> np.ndarray:
        """Turn an array by cell of the whole grid, [x, y, z], into the vector of the cells that this rank holds."""
        return values.transpose(self.order)[self.slab.held.start : self.slab.held.stop].flatten()

    def _face_areas(self, across: int) -> list[np.ndarray]:
        """Return one factor for each axis, whose outer product has the areas of the cells' faces across an axis."""
        thickness = np.full(1, self.equation.thickness)
        return [thickness if number == across else axis.widths for number, axis in enumerate(self.axes)]

    def _sources(self) -> np.ndarray:
        """Return Q by cell of the slab, or a single value if all cells get the same."""
        equation, axes = self.equation, self.axes
        uneven = equation.recharge or equation.wells or any(axis.fit or any(axis.inflows) for axis in axes)
        if isinstance(equation.source, float | int) and not uneven:
            return np.array([self._mean_volume * equation.source])
        totals = equation.thickness * cell_totals(equation.source, axes)
        totals[(..., -1) if len(axes) == 3 else ...] += cell_totals(equation.recharge, axes[:2])
        for well in equation.wells:
            totals -= _drawn(well, axes)
        for number, axis in enumerate(axes):
            areas = outer(self._face_areas(number)).swapaxes(0, number)[0]
            for side, inflow in enumerate(axis.inflows):
                totals.swapaxes(0, number)[-side] += inflow * areas
        return self.in_slab(totals)

    def outflow(self, axis: int, side: int) -> Reader:
        """Return the reader of the sum of T_i (p_i - g) over a face. These are the scheme's own, conservative flows."""
        across, weights = self.axes[axis], self._face_areas(axis)
        area = math.prod(factor.sum() for factor in weights)
        weights[axis] = np.zeros(across.cells)
        if (head := across.pressures[side]) is None:
            return self.weighted_sum(weights, -across.inflows[side] * area)
        weights[axis][-side] = 2 * self.equation.thickness * across.ratio / across.widths[-side]
        to_wells = sum(_drawn_directly(well, self.axes, axis, side) for well in self.equation.wells)
        return self.weighted_sum(weights, -to_wells, head, times_k=True)

    def travel_time(self, start: Point, porosity: float) -> Reader:
        for well in self.equation.wells:
            if well.rate > 0 and all(a <= x <= b for a, x, b in zip(well.low, start, well.high, strict=True)):
                return lambda flow, out: out.fill(0.0)
        track = self._tracker.from_point(start)

        def read(flow: Flow, out: np.ndarray) -> None:
            if (end := track(flow.samples, flow.resistivities, flow.pressures, out)) is not None:
                raise trapped([(axis.origin, axis.size) for axis in self.axes], start, end)
            out.reshape(-1)[: flow.samples] *= porosity

        return read

    @functools.cached_property
    def _tracker(self) -> "Tracker":
        from ...tracking.pollock import Tracker
        from .well_flow import well_flow

        equation, axes = self.equation, self.axes
        heads = [head for axis in axes for head in axis.pressures]
        inflows: list[Any] = [inflow for axis in axes for inflow in axis.inflows]
        if len(axes) == 3:
            recharge = cell_totals(equation.recharge, axes[:2]) / np.outer(axes[0].widths, axes[1].widths)
            inflows[-1] = inflows[-1] + recharge[..., None]
        wells = [
            well_flow(axes, well, equation.thickness, equation.zones) for well in equation.wells if well.rate
        ]
        pumped = np.zeros([axis.cells for axis in axes], bool)
        for well in equation.wells:
            pumped |= _drawn(well, axes) > 0
        faces, ratios = [axis.faces for axis in axes], [axis.ratio for axis in axes]
        return Tracker(faces, ratios, self.order, list(zip(heads, inflows, strict=True)), pumped, wells)


@kernel(
    "UniTuple(int64, 3), float64[::1], float64[:, ::1], float64[:, ::1], float64[:, ::1], float64[::1], float64, "
    "float64[:, :, ::1], float64[:, :, :, ::1]"
)
def assemble(
    shape: Any,
    conductances: np.ndarray,
    widths: np.ndarray,
    has_head: np.ndarray,
    heads: np.ndarray,
    sources: np.ndarray,
    mean: float,
    fields: np.ndarray,
    systems: np.ndarray,
) -> None:
    """Fill the linear systems of the module's docstring. `load` and `store` move the values of all lanes at once.

    Parameters
    ----------
    shape
        The slab's cells along three axes. Here all axes are in the solvers' order, and some may have one cell.
    conductances
        By axis, 2 A / h for a cell of the mean widths, times the axis's ratio of k.
    widths
        By axis and cell, the width over the mean width.
    has_head, heads
        By axis and side: 1 where the face has a given head and else 0, and that head.
    sources
        Q by cell, or one value for all cells.
    mean, fields
        k = exp(mean + fields), with `fields` of the shape (blocks, cells, LANES). They are overwritten with 1 / k.
    systems
        The output, (blocks, ROWS, cells, LANES).
    """
    strides = (shape[1] * shape[2], shape[2], 1)
    for block in range(len(fields)):
        resistivities, system = fields[block], systems[block]
        for cell in range(len(resistivities)):
            store(resistivities, cell, exp(-mean - load(resistivities, cell)))
        cell = 0
        for i in range(shape[0]):
            for j in range(shape[1]):
                for k in range(shape[2]):
                    resistivity, position = load(resistivities, cell), (i, j, k)
                    diagonal = splat(0.0)
                    wall = wall_heads = 0.0  # the sums of T_i / k_i and of T_i g / k_i
                    sides = (widths[0, i], widths[1, j], widths[2, k])
                    areas = (sides[1] * sides[2], sides[0] * sides[2], sides[0] * sides[1])
                    for axis in range(3):
                        face = conductances[axis] * areas[axis]
                        if position[axis] > 0:  # the cell before has stored the T_ij of the face between them
                            diagonal = diagonal + load(system, (COUPLING + axis, cell - strides[axis]))
                        else:
                            wall += face / sides[axis] * has_head[axis, 0]
                            wall_heads += face / sides[axis] * has_head[axis, 0] * heads[axis, 0]
                        if position[axis] < shape[axis] - 1:
                            beyond = load(resistivities, cell + strides[axis])
                            beyond = beyond * widths[axis, position[axis] + 1]
                            transmissibility = face / fma(resistivity, sides[axis], beyond)
                            diagonal = diagonal + transmissibility
                        else:
                            transmissibility = splat(0.0)
                            wall += face / sides[axis] * has_head[axis, 1]
                            wall_heads += face / sides[axis] * has_head[axis, 1] * heads[axis, 1]
                        store(system, (COUPLING + axis, cell), transmissibility)
                    right_side = splat(sources[cell if len(sources) > 1 else 0])
                    if wall > 0:
                        permeability = 1.0 / resistivity
                        diagonal = fma(wall, permeability, diagonal)
                        right_side = fma(wall_heads, permeability, right_side)
                    store(system, (DIAGONAL, cell), diagonal)
                    store(system, (RIGHT_SIDE, cell), right_side)
                    cell += 1


def _drawn(well: Well, axes: Sequence[Axis]) -> np.ndarray:
    """Return what a well takes out of each cell."""
    return well.rate * outer(map(well_shares, axes, well.low, well.high))


def _drawn_directly(well: Well, axes: Sequence[Axis], axis: int, side: int) -> float:
    """Return what a well takes straight from a face. In a corner, two faces share the part that both claim."""
    shares = list(map(direct_shares, axes, well.low, well.high))
    return well.rate * shares[axis][side] * (1 - (sum(map(sum, shares)) - sum(shares[axis])) / 2)
