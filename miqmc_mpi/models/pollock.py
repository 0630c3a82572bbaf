"""Exact particle tracking through finite volumes, by Pollock's method.

Within a cell, each component of the velocity is linear along its own axis, between the fluxes of the two faces.
The pressure falls across every face that a particle passes, so no path enters a cell twice.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..simd.arrays import LANES
from ..simd.compiler import inline, kernel
from .domain import Axis
from .particles import in_cells, trapped
from .scheme import Flow, Reader


@inline
def _time_to_face(distance: float, speed: float, speed_there: float) -> float:
    """The speeds are those towards the face."""
    if not (speed > 0 and speed_there > 0):
        return math.inf
    gain = speed_there / speed - 1
    return distance / speed * (math.log(speed_there / speed) / gain if gain else 1.0)


@inline
def _face_fluxes(grid: Any, r: Any, p: Any, cell: Any, fluxes: Any) -> int:
    """Set fluxes[axis, side], along the axis, as `finite_volume.assemble` has them. Return the cell's number."""
    shape, conductance, is_fixed, pressure, inflow, vertical, recharge, _ = grid
    own = stride = 0
    for axis in range(len(shape)):
        own = own * shape[axis] + cell[axis]
    for axis in range(len(shape) - 1, -1, -1):
        stride = stride * shape[axis + 1] if stride else 1
        for side in range(2):
            sign = 2 * side - 1
            if 0 <= cell[axis] + sign < shape[axis]:
                outward = (p[own] - p[own + sign * stride]) / (r[own] + r[own + sign * stride])
            else:
                outward = is_fixed[axis, side] * (p[own] - pressure[axis, side]) / r[own]
                outward -= (
                    inflow[axis, side] + recharge[own] * (axis == vertical and side == 1)
                ) / conductance[axis]
            fluxes[axis, side] = sign * conductance[axis] * outward
    return own


@inline
def _track(grid: Any, r: Any, p: Any, cell: Any, offset: Any, fluxes: Any) -> float:
    """Move the particle at cell + offset out of the box or into a well. Return the time, for a pore volume of 1."""
    shape, elapsed = grid[0], 0.0
    # Only symmetry puts a particle this near a point of rest, and then round-off would decide its time.
    at_rest = 1e-13 ** (1 / len(shape))
    for step in range(len(p)):
        own_cell = _face_fluxes(grid, r, p, cell, fluxes)
        time, exit_axis, exit_side, resting = math.inf, 0, 0, step == 0
        for axis in range(len(shape)):
            low, high = fluxes[axis, 0], fluxes[axis, 1]
            speed = low + (high - low) * offset[axis]
            resting &= abs(speed) <= at_rest * max(abs(low), abs(high))
            if speed > 0:
                own = _time_to_face(1 - offset[axis], speed, high)
            else:
                own = _time_to_face(offset[axis], -speed, -low)
            if own < time:
                time, exit_axis, exit_side = own, axis, int(speed > 0)
        if resting or time == math.inf:
            return elapsed if grid[-1][own_cell] else math.inf
        for axis in range(len(shape)):
            slope = fluxes[axis, 1] - fluxes[axis, 0]
            speed = fluxes[axis, 0] + slope * offset[axis]
            if speed and axis != exit_axis:
                moved = speed * (math.expm1(slope * time) / slope if slope else time)
                offset[axis] = min(max(offset[axis] + moved, 0.0), 1.0)
        elapsed += time
        cell[exit_axis] += 2 * exit_side - 1
        offset[exit_axis] = 1 - exit_side
        if not 0 <= cell[exit_axis] < shape[exit_axis]:
            return elapsed
    return math.inf


@kernel(
    "Tuple((int64[::1], float64[::1], float64[:, ::1], float64[:, ::1], float64[:, ::1], int64, float64[::1], "
    "boolean[::1])), float64[::1], int64, float64[:, :, ::1], float64[:, :, ::1], float64[:, ::1], float64[::1]"
)
def _track_all(
    grid: Any, start: Any, samples: int, resistivities: Any, pressures: Any, out: Any, end: Any
) -> bool:
    """Return False if a particle is trapped, at `end`."""
    shape = grid[0]
    cell, offset, fluxes = np.empty_like(shape), np.empty_like(start), np.empty((len(shape), 2))
    for sample in range(samples):
        block, lane = sample // LANES, sample % LANES
        for axis in range(len(shape)):
            cell[axis] = min(int(start[axis]), shape[axis] - 1)
            offset[axis] = start[axis] - cell[axis]
        out[block, lane] = _track(
            grid, resistivities[block, :, lane], pressures[block, :, lane], cell, offset, fluxes
        )
        if out[block, lane] == math.inf:
            for axis in range(len(shape)):
                end[axis] = cell[axis] + offset[axis]
            return False
    return True


def travel_time(
    axes: Sequence[Axis],
    order: Sequence[int],
    faces: tuple[Any, ...],
    start: Sequence[float],
    pore_volume: float,
) -> Reader:
    """`faces` is the conductances and boundary conditions that `finite_volume.assemble` takes, the given inflows,
    the place of the vertical axis in `order`, and by cell the recharge through its top and whether a well pumps it.
    """
    grid = (np.array([axes[axis].cells for axis in order], np.int64), *faces)
    widths, place = np.array([axis.width for axis in axes]), in_cells(axes, start)[list(order)]
    end = np.empty_like(place)

    def read(flow: Flow, out: np.ndarray) -> None:
        if not _track_all(grid, place, flow.samples, flow.resistivities, flow.pressures, out, end):
            raise trapped(axes, start, end[np.argsort(order)] * widths)
        out.reshape(-1)[: flow.samples] *= pore_volume

    return read
