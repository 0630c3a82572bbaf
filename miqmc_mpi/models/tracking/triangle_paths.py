"""Exact particle tracking through lowest-order Raviart-Thomas elements.

Within a triangle the velocity is a + growth * x, where growth is half the source. So a path is straight, and its
speed changes exponentially. If the particle would reach an edge after the time t0 at its present speed, it does so
after

    t = ln(1 + growth * t0) / growth.

Lengths are in cell widths here, which keeps that form. Each cell is cut from its lower left to its upper right corner.
"""

import math
from typing import Any

from ...simd.arrays import LANES
from ...simd.compiler import inline, kernel


@inline
def _reach(distance: float, speed: float, speed_there: float) -> float:
    """Return the time to an edge at the present speed towards it, if the flow leaves through that edge."""
    return max(distance, 0.0) / speed if speed > 0 and speed_there > 0 else math.inf


@inline
def _track(velocities: Any, widths: Any, growth: float, place: Any) -> float:
    """Move the particle at `place` out of the box, and return the time, or inf if it is trapped."""
    columns, rows = velocities.shape[1] - 1, velocities.shape[2] - 1
    i, j = min(int(place[0]), columns - 1), min(int(place[1]), rows - 1)
    x, y, elapsed = place[0] - i, place[1] - j, 0.0
    above = y >= x  # whether the particle is in the triangle above the cell's diagonal
    for _ in range(4 * columns * rows):
        west, north = velocities[0, i, j] / widths[0], velocities[1, i, j + 1] / widths[1]
        across = west - north + growth  # one formula for both triangles, so that they agree on its sign
        if above:
            u, v = west + growth * x, north + growth * (y - 1)
            sideways, upright = _reach(x, -u, -west), _reach(1 - y, v, north)
            diagonal = _reach(y - x, across - growth * (y - x), across)
        else:
            east, south = velocities[0, i + 1, j] / widths[0], velocities[1, i, j] / widths[1]
            u, v = east + growth * (x - 1), south + growth * y
            sideways, upright = _reach(1 - x, u, east), _reach(y, -v, -south)
            diagonal = _reach(x - y, -across - growth * (x - y), -across)
        reach = min(sideways, upright, diagonal)
        if reach == math.inf:
            break
        elapsed += math.log1p(growth * reach) / growth if growth else reach
        x, y = min(max(x + reach * u, 0.0), 1.0), min(max(y + reach * v, 0.0), 1.0)
        if reach == diagonal:
            y = x
        elif reach == sideways:
            i, x = (i - 1, 1.0) if above else (i + 1, 0.0)
        else:
            j, y = (j + 1, 0.0) if above else (j - 1, 1.0)
        above = not above
        if not (0 <= i < columns and 0 <= j < rows):
            return elapsed
    place[0], place[1] = i + x, j + y
    return math.inf


@kernel("float64[:, :, :, :, ::1], UniTuple(float64, 2), float64, int64, float64[:, ::1], float64[::1]")
def track_all(velocities: Any, widths: Any, growth: float, samples: int, out: Any, place: Any) -> bool:
    """Fill `out`, (blocks, LANES), with each sample's time from `place` out of the box, for a porosity of 1.

    `velocities` is (blocks, axis, x, y, LANES): the velocities through each cell's left and lower edge.
    Return False if a particle is trapped, and then set `place` to where it is.
    """
    for sample in range(samples):
        block, lane = sample // LANES, sample % LANES
        out[block, lane] = _track(velocities[block, :, :, :, lane], widths, growth, place)
        if out[block, lane] == math.inf:
            return False
    return True
