"""Exact particle tracking through lowest-order Raviart-Thomas elements on triangles and prisms.

A particle's place in a cell is given by its barycentric coordinates b_i in the plan, and by its height as a share of
the cell's. With V as the cell's volume and F_i as the flow out through the face where b_i = 0,

    db_i / dt = (b_i (F_0 + F_1 + F_2) - F_i) / (2 V).

So the path is straight in the plan, and its speed changes exponentially. The height does likewise.

A particle stands for a little water, of which a part may leave before the rest. A well takes its water evenly from
the cells around it, so there the particle dwindles at the rate of that sink per volume. On fine meshes those cells are
small, and the well takes all of a particle or none. A river that the flow passes under takes its share of that flow.
"""

import math
from typing import Any

import numpy as np

from ...simd.arrays import LANES
from ...simd.compiler import inline, kernel

SEALED, PLAIN, LEAKY = range(3)  # what a slot's face is. An open face of the outer boundary counts as leaky
_NOTHING_LEFT = 1e-9  # of a particle
_SMALL = 1e-4  # below it, three terms of a series give exp and log
_LONGEST_PATH = 200  # the cells that a path may cross, over the root of the number of cells
_MANY_PARTICLES = (
    8  # from which it pays to copy a sample's flows out of their lane, and to mark the cells upstream
)

# By cell, 1 / volume and its row among the pumped ones or -1. By slot, the opposite one, its kind, whether it is part
# of the destination, which corner of the neighbour each of its cell's corners is, and that neighbour.
_CELLS = "Tuple((float64[::1], int32[::1], int32[::1], int8[::1], boolean[::1], int8[:, ::1], int32[::1]))"


@inline
def _growth(rate: float, time: float) -> float:
    """Return (exp(rate time) - 1) / rate."""
    x = rate * time
    return time * (1 + x / 2 * (1 + x / 3)) if abs(x) < _SMALL else math.expm1(x) / rate


@inline
def _time_for(rate: float, reach: float) -> float:
    """Invert `_growth`. The time is infinite if the particle comes to rest first."""
    x = rate * reach
    if reach == math.inf or x <= -1:
        return math.inf
    return reach * (1 - x * (0.5 - x / 3)) if abs(x) < _SMALL else math.log1p(x) / rate


@inline
def _enter(cells: Any, flows: Any, cell: int, size: int, out: Any) -> None:
    """Set `out` to the flows out of a cell. Both sides of a plain face get the same, whatever the round-off."""
    opposite, kinds = cells[2], cells[3]
    for face in range(size):
        slot = cell * size + face
        if kinds[slot] == PLAIN:
            out[face] = 0.5 * (flows[slot] - flows[opposite[slot]])
        else:
            out[face] = flows[slot] if kinds[slot] == LEAKY else 0.0


@inline
def _mark_upstream(cells: Any, flows: Any, last_cells: Any, is_upstream: Any, queue: Any) -> None:
    """Mark the cells from which some water flows on into the `last_cells`. From others no particle can."""
    opposite, neighbours, count = cells[2], cells[6], len(last_cells)
    size = len(opposite) // len(is_upstream)
    for cell in range(len(is_upstream)):
        is_upstream[cell] = False
    for place in range(count):
        queue[place], is_upstream[last_cells[place]] = last_cells[place], True
    for place in range(len(queue)):
        if place == count:
            break
        for slot in range(queue[place] * size, (queue[place] + 1) * size):
            other = opposite[slot]
            if other >= 0 and (flows[other] > 0 or flows[slot] < 0) and not is_upstream[neighbours[slot]]:
                queue[count], is_upstream[neighbours[slot]], count = neighbours[slot], True, count + 1


@inline
def _follow(
    cells: Any, flows: Any, sinks: Any, is_upstream: Any, cell: int, place: Any, limit: float, out: Any
) -> tuple[float, float]:
    """Follow a particle for at most the time `limit`, at a porosity of 1, as long as its cell `is_upstream`.

    `sinks` has a row for each pumped cell, with what all wells take from it, and then rows with what the destination
    takes. Return the share that has reached the destination, and the time by which half of the particle has left the
    aquifer. `place` holds the barycentric coordinates and the height, and `out` is work space.
    """
    inverse_volumes, pumped, opposite, kinds, is_destination, turns, neighbours = cells
    size = len(opposite) // len(inverse_volumes)
    left, arrived, elapsed, half_time = 1.0, 0.0, 0.0, math.inf
    for _ in range(int(_LONGEST_PATH * (5 + math.sqrt(len(inverse_volumes))))):
        if not is_upstream[cell]:
            break
        _enter(cells, flows, cell, size, out)
        per_volume, spread = inverse_volumes[cell], out[0] + out[1] + out[2]
        reach, face = math.inf, -1
        for corner in range(3):
            speed = out[corner] - place[corner] * spread
            if out[corner] > 0 and speed > 0 and place[corner] < reach * speed:
                reach, face = place[corner] / speed, corner
        time = 2 * _time_for(spread, reach) / per_volume
        rise = place[3] * out[4] - (1 - place[3]) * out[3]
        end = 3 + int(rise > 0)
        if rise != 0 and out[end] > 0:
            to_end = _time_for(out[3] + out[4], (end - 3 - place[3]) / rise) / per_volume
            if to_end < time:
                time, face = to_end, end
        spent = min(time, limit - elapsed)
        row = pumped[cell]
        if row >= 0 and sinks[row] > 0:
            taken = sinks[row]
            kept = left * math.exp(-taken * per_volume * spent)
            if kept <= 0.5 < left:
                half_time = elapsed + math.log(2 * left) / (taken * per_volume)
            arrived, left = arrived + (left - kept) * sinks[len(sinks) // 2 + row] / taken, kept
        if spent < time or time == math.inf or left < _NOTHING_LEFT:
            break
        elapsed += time
        moved = reach if face < 3 else _growth(spread, 0.5 * time * per_volume)
        for corner in range(3):
            place[corner] = max(place[corner] - moved * (out[corner] - place[corner] * spread), 0.0)
        if rise != 0:
            place[3] = min(max(place[3] + rise * _growth(out[3] + out[4], time * per_volume), 0.0), 1.0)
        slot = cell * size + face
        if kinds[slot] == LEAKY:
            passed = 0.0 if opposite[slot] < 0 else min(max(-flows[opposite[slot]] / out[face], 0.0), 1.0)
            if left * passed <= 0.5 < left:
                half_time = elapsed
            arrived, left = arrived + is_destination[slot] * left * (1 - passed), left * passed
            if left < _NOTHING_LEFT:
                break
        cell = neighbours[slot]
        if face < 3:
            place[face] = 0.0
            total = place[0] + place[1] + place[2]
            first, second, third = place[0] / total, place[1] / total, place[2] / total
            place[turns[slot, 0]], place[turns[slot, 1]], place[turns[slot, 2]] = first, second, third
        else:
            place[3] = 4.0 - face
    return arrived, half_time


@kernel(
    f"{_CELLS}, Tuple((int64[::1], float64[:, ::1], int64[::1])), int64, float64[:, :, ::1], float64[:, :, ::1], "
    "float64[:, ::1], boolean, float64[:, :, ::1]"
)
def track_all(
    cells: Any, starts: Any, samples: int, flows: Any, sinks: Any, limits: Any, wants_time: bool, out: Any
) -> None:
    """Fill `out` (blocks, particles, LANES) with the shares that arrive, or with the times by which half has left.

    `starts` has the particles' cells and places, and the cells that touch the destination. `flows` is by slot, and
    `limits` (blocks, LANES) bounds the times.
    """
    first_cells, places, last_cells = starts
    is_upstream, queue = np.ones(len(cells[0]), np.bool_), np.empty(len(cells[0]), np.int64)
    place, work = np.empty(4), np.zeros(5)
    copied = np.empty(flows.shape[1] if len(places) >= _MANY_PARTICLES else 0)
    for sample in range(samples):
        block, lane = sample // LANES, sample % LANES
        for slot in range(len(copied)):
            copied[slot] = flows[block, slot, lane]
        own = copied[::1] if len(copied) else flows[block, :, lane]
        if len(copied):
            _mark_upstream(cells, own, last_cells, is_upstream, queue)
        for particle in range(len(places)):
            for axis in range(4):
                place[axis] = places[particle, axis]
            arrived, half_time = _follow(
                cells,
                own,
                sinks[block, :, lane],
                is_upstream,
                first_cells[particle],
                place,
                limits[block, lane],
                work,
            )
            out[block, particle, lane] = half_time if wants_time else arrived * (arrived > _NOTHING_LEFT)
