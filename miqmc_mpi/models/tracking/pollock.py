"""Particle tracking through finite volumes, by Pollock's method, with each well's exact flow put back near it.

Within a cell, each component of the velocity is linear along its own axis, between the velocities at the two faces.
So the path is known exactly. A particle with the speed v reaches a face at the distance d, where the speed is w, after

    t = d ln(w / v) / (w - v).

In the patch of cells around a well (see `WellFlow`), the path is followed by Runge-Kutta steps instead.

The kernels see three axes, of which the last ones may have one cell and no flow. A particle's `place` is measured from
the lowest corner of its cell. In them, `r` and `p` are one sample's 1 / k and head by cell.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ...simd.arrays import LANES
from ...simd.compiler import inline, kernel

RADII_PER_E_FOLD = 64  # rows of a well's tables, for each factor of e in the distance

# (the dimension; by axis, the cells, their strides, their faces and k over the field's; by face of the box, its first
# row in the next array and the shape of its rows; the sample's rows of boundary conditions; rows of a cell's three
# positions, a well, and what that well takes from the cell)
_GRID = (
    "Tuple((int64, int64[::1], int64[::1], float64[:, ::1], float64[::1], int64[:, ::1], float64[:, ::1], "
    "float64[:, ::1]))"
)
# (the scale of y; by well, its patch by axis and end, its first cell and its first image in the next two arrays; the
# smeared velocities; the images; by well, the inward and the upward table; the tables' first radius; by well,
# the sample's rate over that of these arrays)
_WELLS = (
    "Tuple((float64, int64[:, :, ::1], int64[::1], int64[::1], float64[:, :, ::1], float64[:, ::1], "
    "float64[:, :, ::1], float64[:, :, ::1], float64, float64[::1]))"
)
# (the rows of boundary conditions and the wells' rates, each as known and then per unit of each uncertain number)
_DATA = "Tuple((float64[:, :, ::1], float64[:, ::1]))"
# Where a particle ends: at the face 2 axis + side of the box, in the well FIRST_WELL + its number, or nowhere
FIRST_WELL, NOWHERE = 6, -1
_CAUGHT = -1  # stands for the axis along which a particle leaves its cell, if it ends in a well
_STEP = 0.25  # a Runge-Kutta step, over the time in which the velocity changes by its own size
_LAST_STEP = 0.05  # a face within this share of a full step is reached by one of Euler's steps
_MOST_STEPS = 5_000  # limits the steps in one cell, and the crossings of cells beyond the longest path's
_LONGEST_PATH = 100  # the cells that a path may cross, over the sum of the cells along all axes
_AT_THE_WELL = 1e-7  # a particle within this many cell widths has reached the well
_SURELY_CAUGHT = (0.01, 10.0)  # within so many cell widths, by a pull so many times the rest of the flow
_ROUND_OFF = 1e-13  # of the velocities, relative
# The rows of a particle's work space, each with a value per axis. LOW and HIGH are the velocities at the cell's faces.
_LOW, _HIGH, _CORNER, _WIDTH, _PLACE, _TRIAL, _VELOCITY, _MEAN, _FREE, _FROM_WELL, _OPEN = range(11)
_ROWS = _OPEN + 2  # OPEN has a row for each side


@dataclass(frozen=True)
class WellFlow:
    """The flow that one well causes in the patch of cells around it: exactly, and as the grid has it.

    All flows are per thickness. All arrays have three axes, of which the last ones may have one cell.

    Attributes
    ----------
    patch
        The patch's cells, by axis.
    smeared
        (*patch, axis, side): the velocities of the grid's version, through each cell's faces.
    images
        Rows of x, y and strength. The first is the well itself, and the others are its reflections.
    inward
        (layers, radii): the flow towards an image of strength 1, through a circle round it.
    upward
        (layers + 1, radii): the velocity that such an image causes through the faces between the layers.
    first_radius
        The smallest radius in those two tables.
    y_scale
        The factor on y that makes k isotropic in the plane of the first two axes.
    """

    patch: list[range]
    smeared: np.ndarray
    images: np.ndarray
    inward: np.ndarray
    upward: np.ndarray
    first_radius: float = 1.0
    y_scale: float = 1.0


@inline
def _enter(grid: Any, r: Any, p: Any, cell: Any, work: Any) -> None:
    """Set the cell's geometry, the finite volumes' velocities through its faces, and which faces can be passed."""
    _, shape, strides, faces, ratios, layouts, conditions, _ = grid
    here = cell[0] * strides[0] + cell[1] * strides[1] + cell[2] * strides[2]
    for axis in range(3):
        work[_CORNER, axis] = faces[axis, cell[axis]]
        work[_WIDTH, axis] = width = faces[axis, cell[axis] + 1] - faces[axis, cell[axis]]
        for side in range(2):
            sign, is_open = 2 * side - 1, True
            beyond = cell[axis] + sign
            if 0 <= beyond < shape[axis]:
                other = here + sign * strides[axis]
                other_width = faces[axis, beyond + 1] - faces[axis, beyond]
                outward = 2 * ratios[axis] * (p[here] - p[other]) / (width * r[here] + other_width * r[other])
            else:
                face, row = 2 * axis + side, 0
                for along in range(3):
                    row = row * layouts[face, 1 + along] + min(cell[along], layouts[face, 1 + along] - 1)
                row += layouts[face, 0]
                head, outward, resistance = conditions[row, 0], -conditions[row, 1], conditions[row, 2]
                if math.isnan(head):
                    is_open = outward > 0
                else:
                    passed = width * r[here] + 2 * ratios[axis] * resistance
                    outward += 2 * ratios[axis] * (p[here] - head) / passed
            work[_LOW + side, axis], work[_OPEN + side, axis] = sign * outward, is_open


@inline
def _time_to_face(distance: float, speed: float, speed_there: float) -> float:
    """Return the time to a face, from the speeds towards it here and there, or inf if it is never reached."""
    if not (speed > 0 and speed_there > 0):
        return math.inf
    gain = speed_there / speed - 1
    return distance / speed * (math.log(speed_there / speed) / gain if gain else 1.0)


@inline
def _linear(work: Any, row: int, axis: int) -> float:
    """Return the cell's linear velocity along an axis, at the place in a row of the work space."""
    low, high = work[_LOW, axis], work[_HIGH, axis]
    return low + (high - low) * (work[row, axis] / work[_WIDTH, axis])


@inline
def _cross_exactly(work: Any, at_rest: float) -> tuple[float, int, int]:
    """Move the particle to a face by Pollock's formula, and return the time, the face's axis and its side.

    The time is infinite if the particle rests: if no speed exceeds `at_rest` times that at the cell's faces.
    """
    time, exit_axis, exit_side, resting = math.inf, 0, 0, True
    for axis in range(3):
        low, high, speed = work[_LOW, axis], work[_HIGH, axis], _linear(work, _PLACE, axis)
        resting &= abs(speed) <= at_rest * max(abs(low), abs(high))
        if speed > 0:
            to_face = _time_to_face(work[_WIDTH, axis] - work[_PLACE, axis], speed, high)
        else:
            to_face = _time_to_face(work[_PLACE, axis], -speed, -low)
        if to_face < time:
            time, exit_axis, exit_side = to_face, axis, int(speed > 0)
    if resting or time == math.inf:
        return math.inf, 0, 0
    for axis in range(3):
        slope = (work[_HIGH, axis] - work[_LOW, axis]) / work[_WIDTH, axis]
        speed = _linear(work, _PLACE, axis)
        if speed and axis != exit_axis:
            work[_PLACE, axis] += speed * (math.expm1(slope * time) / slope if slope else time)
    return time, exit_axis, exit_side


@inline
def _unsmear(wells: Any, cell: Any, work: Any, near: Any) -> int:
    """List in `near` the wells whose patches have the cell, and take their smeared flows off. Return their number."""
    patches, first_cells, smeared, factors, count = wells[1], wells[2], wells[4], wells[9], 0
    for well in range(len(patches)):
        inside, number = True, 0
        for axis in range(3):
            start, stop = patches[well, axis, 0], patches[well, axis, 1]
            inside &= start <= cell[axis] < stop
            number = number * (stop - start) + cell[axis] - start
        if inside:
            near[count], count = well, count + 1
            for axis in range(3):
                for side in range(2):
                    work[_LOW + side, axis] -= factors[well] * smeared[first_cells[well] + number, axis, side]
    return count


@inline
def _velocity(
    dim: int, wells: Any, near: Any, count: int, layer: int, work: Any
) -> tuple[float, float, float]:
    """Set the velocity at the trial place, and the way to it from the nearest well, with that well's number last.

    The first `count` wells in `near` add their exact flows to the cell's linear velocity. Return a bound on the
    velocity's gradient, the distance to the nearest well, and that well's pull: the speed that it causes, over the
    distance.
    """
    scale, _, _, first_images, _, images, inward, upward, first_radius, factors = wells
    pace, nearest, nearest_pull = 0.0, math.inf, 0.0
    for axis in range(3):
        work[_VELOCITY, axis] = _linear(work, _TRIAL, axis)
        pace += abs(work[_HIGH, axis] - work[_LOW, axis]) / work[_WIDTH, axis]
    for number in range(count):
        well = near[number]
        for image in range(first_images[well], first_images[well + 1]):
            dx = work[_CORNER, 0] - images[image, 0] + work[_TRIAL, 0]
            dy = work[_CORNER, 1] - images[image, 1] + work[_TRIAL, 1]
            square, flow = dx * dx + (scale * dy) ** 2, inward[well, layer, 0]
            strength = factors[well] * images[image, 2]
            if dim == 3:
                steps = math.log(max(square / first_radius**2, 1.0)) * (RADII_PER_E_FOLD / 2)
                n = min(int(steps), inward.shape[2] - 2)
                t = min(steps - n, 1.0)
                flow = (1 - t) * inward[well, layer, n] + t * inward[well, layer, n + 1]
                below = (1 - t) * upward[well, layer, n] + t * upward[well, layer, n + 1]
                above = (1 - t) * upward[well, layer + 1, n] + t * upward[well, layer + 1, n + 1]
                slope = strength * (above - below) / work[_WIDTH, 2]
                work[_VELOCITY, 2] += strength * below + slope * work[_TRIAL, 2]
                pace += abs(slope)
            rim = 2 * abs(dx) if dim == 1 else 2 * math.pi * square / scale
            pull = strength * flow / rim if square else 0.0
            work[_VELOCITY, 0] -= pull * dx
            work[_VELOCITY, 1] -= pull * dy
            pace += abs(pull)
            # Of several wells in one place, the one that pulls hardest in this layer counts.
            if image == first_images[well] and (
                square < nearest or (square == nearest and pull > nearest_pull)
            ):
                work[_FROM_WELL, 2] = well
                nearest, nearest_pull, work[_FROM_WELL, 0], work[_FROM_WELL, 1] = square, pull, dx, dy
    return pace, math.sqrt(nearest), nearest_pull


@inline
def _runge_kutta(dim: int, wells: Any, near: Any, count: int, layer: int, work: Any, time: float) -> None:
    """Take a classical Runge-Kutta step along the free axes. The velocity at the particle's place must be set."""
    for axis in range(3):
        work[_MEAN, axis] = work[_VELOCITY, axis] / 6
    for stage in range(3):
        for axis in range(3):
            moved = time * work[_VELOCITY, axis] * work[_FREE, axis]
            work[_TRIAL, axis] = work[_PLACE, axis] + (moved if stage == 2 else moved / 2)
        _velocity(dim, wells, near, count, layer, work)
        for axis in range(3):
            work[_MEAN, axis] += work[_VELOCITY, axis] / (6 if stage == 2 else 3)
    for axis in range(3):
        work[_PLACE, axis] += time * work[_MEAN, axis] * work[_FREE, axis]


@inline
def _next_face(work: Any) -> tuple[float, int, int]:
    """Return the time to the first open face at the present velocity, its axis and its side."""
    time, exit_axis, exit_side = math.inf, 0, 0
    for axis in range(3):
        speed = work[_VELOCITY, axis] * work[_FREE, axis]
        side = int(speed > 0)
        if speed and work[_OPEN + side, axis]:
            to_face = (side * work[_WIDTH, axis] - work[_PLACE, axis]) / speed
            if to_face < time:
                time, exit_axis, exit_side = to_face, axis, side
    return time, exit_axis, exit_side


@inline
def _hold(work: Any, entry_axis: int, entry_side: int) -> None:
    """Set which axes are free. A particle slides along a sealed face, and along one that it has just come through."""
    for axis in range(3):
        side = int(work[_VELOCITY, axis] > 0)
        barred = not work[_OPEN + side, axis] or (axis == entry_axis and side == entry_side)
        work[_FREE, axis] = not (barred and work[_PLACE, axis] == side * work[_WIDTH, axis])


@inline
def _cross_in_steps(
    dim: int, wells: Any, near: Any, count: int, layer: int, work: Any, entry_axis: int, entry_side: int
) -> tuple[float, int, int]:
    """Move the particle in steps to a face or into a well, and return the time, the axis or _CAUGHT, and the side."""
    elapsed, scale = 0.0, wells[0]
    width = min(work[_WIDTH, 0], work[_WIDTH, min(1, dim - 1)] * scale, work[_WIDTH, dim - 1] * scale)
    clear = _AT_THE_WELL * width
    for step in range(_MOST_STEPS):
        for axis in range(3):
            work[_TRIAL, axis] = work[_PLACE, axis] = min(max(work[_PLACE, axis], 0.0), work[_WIDTH, axis])
        pace, distance, pull = _velocity(dim, wells, near, count, layer, work)
        if distance < _SURELY_CAUGHT[0] * width:
            u = work[_VELOCITY, 0] + pull * work[_FROM_WELL, 0]
            v = work[_VELOCITY, 1] + pull * work[_FROM_WELL, 1]
            rest = math.hypot(u, scale * v)
            if dim > 1 and pull * distance > _SURELY_CAUGHT[1] * rest:
                return elapsed + 0.5 / pull, _CAUGHT, 0
            if distance < clear:
                if pull * distance > rest:
                    return elapsed, _CAUGHT, 0
                # The particle goes on downstream: past a well that is too weak, or out of one that injects.
                work[_PLACE, 0] += 2 * clear * (u / rest if rest else 1.0) - work[_FROM_WELL, 0]
                work[_PLACE, 1] += 2 * clear * (v / rest if rest else 0.0) - work[_FROM_WELL, 1]
                for axis in range(2):
                    side = int(work[_PLACE, axis] > 0)
                    if work[_OPEN + side, axis] and not 0 <= work[_PLACE, axis] <= work[_WIDTH, axis]:
                        return elapsed, axis, side
                continue
        _hold(work, -1 if step else entry_axis, entry_side)
        longest = _STEP / (pace + math.hypot(work[_VELOCITY, 0], scale * work[_VELOCITY, 1]) / distance)
        time, exit_axis, exit_side = _next_face(work)
        if time > _LAST_STEP * longest or (time > 0 and step == 0):
            time = min(time, longest)
            if time == math.inf:
                break
            _runge_kutta(dim, wells, near, count, layer, work, time)
            elapsed, before = elapsed + time, -time
            time, exit_axis, exit_side = _next_face(work)  # the time is negative if the step went too far
            if time > _LAST_STEP * longest:
                continue
            time = max(time, before)
        for axis in range(3):
            work[_PLACE, axis] += time * work[_VELOCITY, axis] * work[_FREE, axis]
        return elapsed + time, exit_axis, exit_side
    return math.inf, 0, 0


@inline
def _pumping(grid: Any, wells: Any, cell: Any) -> int:
    """Return the well that takes the most water from a cell, as an end, or NOWHERE if none takes any."""
    draws, factors, end, most = grid[7], wells[9], NOWHERE, 0.0
    for row in range(len(draws)):
        if draws[row, 0] == cell[0] and draws[row, 1] == cell[1] and draws[row, 2] == cell[2]:
            well = int(draws[row, 3])
            if factors[well] * draws[row, 4] > most:
                end, most = FIRST_WELL + well, factors[well] * draws[row, 4]
    return end


@inline
def _track(
    grid: Any, wells: Any, r: Any, p: Any, cell: Any, work: Any, near: Any, smeared: bool, limit: float
) -> tuple[float, int]:
    """Move the particle out of the box or into a well. Return the time for a porosity of 1, and the end.

    The time is infinite if the particle is trapped. Once it exceeds `limit`, the path is not followed further. If the
    wells stay `smeared`, a path ends in a pumped cell that has no way out.
    """
    dim, shape, elapsed, axis, side = grid[0], grid[1], 0.0, -1, 0
    for crossing in range(min(len(p), _LONGEST_PATH * (shape[0] + shape[1] + shape[2])) + _MOST_STEPS):
        _enter(grid, r, p, cell, work)
        if crossing:
            work[_PLACE, axis] = (1 - side) * work[_WIDTH, axis]
        for along in range(3):
            work[_PLACE, along] = min(max(work[_PLACE, along], 0.0), work[_WIDTH, along])
        count = 0 if smeared else _unsmear(wells, cell, work, near)
        if count:
            time, axis, side = _cross_in_steps(dim, wells, near, count, cell[2], work, axis, 1 - side)
        else:
            # Only symmetry starts a particle this near a point of rest, and then round-off would decide its time.
            time, axis, side = _cross_exactly(work, 0.0 if crossing else _ROUND_OFF ** (1 / dim))
        if smeared and time == math.inf:
            end = _pumping(grid, wells, cell)
            if end != NOWHERE:
                return elapsed, end
        elapsed += time
        if time == math.inf or elapsed > limit:
            return elapsed, NOWHERE
        if axis == _CAUGHT:
            return elapsed, FIRST_WELL + int(work[_FROM_WELL, 2])
        cell[axis] += 2 * side - 1
        if not 0 <= cell[axis] < shape[axis]:
            return elapsed, 2 * axis + side
    return math.inf, NOWHERE


@inline
def _take_sample(grid: Any, wells: Any, data: Any, changes: Any) -> None:
    """Set the boundary conditions and the wells' factors for one sample's changes of the uncertain numbers."""
    conditions, factors = grid[6], wells[9]
    all_conditions, rates = data
    for row in range(len(conditions)):
        for column in range(2):  # the head and the inflow
            value = all_conditions[0, row, column]
            for number in range(len(changes)):
                value += changes[number] * all_conditions[1 + number, row, column]
            conditions[row, column] = value
    for well in range(len(factors)):
        rate = rates[0, well]
        for number in range(len(changes)):
            rate += changes[number] * rates[1 + number, well]
        factors[well] = rate / rates[0, well]


@kernel(
    f"{_GRID}, {_WELLS}, {_DATA}, Tuple((int64[:, ::1], float64[:, ::1], boolean[:, ::1])), int64, "
    "UniTuple(float64[:, :, ::1], 3), float64[:, ::1], Tuple((float64[:, :, ::1], int64[:, :, ::1], float64[::1]))"
)
def _track_all(
    grid: Any, wells: Any, data: Any, particles: Any, samples: int, solved: Any, limits: Any, paths: Any
) -> None:
    """Fill the arrays of `Paths`. `particles` has by particle its cell, its place, and whether it is in each well."""
    first_cells, starts, is_in_well = particles
    resistivities, pressures, changes = solved
    times, ends, trap = paths
    cell, work, near = np.empty(3, np.int64), np.zeros((_ROWS, 3)), np.empty(len(wells[1]), np.int64)
    for sample in range(samples):
        block, lane = sample // LANES, sample % LANES
        r, p = resistivities[block, :, lane], pressures[block, :, lane]
        if changes.shape[1]:
            _take_sample(grid, wells, data, changes[block, :, lane])
        for particle in range(len(starts)):
            time, end = math.inf, NOWHERE
            for well in range(len(near)):
                if is_in_well[particle, well] and wells[9][well] * data[1][0, well] > 0:
                    time, end = 0.0, FIRST_WELL + well
            # On a coarse grid, the correction for a strong well can close a path into a loop. The grid's own flow has
            # none.
            for smeared in (False, True):
                if time < math.inf:
                    break
                for axis in range(3):
                    cell[axis] = first_cells[particle, axis]
                    work[_PLACE, axis] = starts[particle, axis] - grid[3][axis, cell[axis]]
                time, end = _track(grid, wells, r, p, cell, work, near, smeared, limits[block, lane])
            times[block, particle, lane], ends[block, particle, lane] = time, end
            if time == math.inf and math.isnan(trap[0]):
                for axis in range(3):
                    trap[axis] = work[_CORNER, axis] + work[_PLACE, axis]


class Paths(NamedTuple):
    """What became of some particles.

    Attributes
    ----------
    times, ends
        (blocks, particles, LANES): the times for a porosity of 1, and the ends as FIRST_WELL and NOWHERE number them.
    trap
        The place of the first particle that is trapped, or NaN if there is none.
    """

    times: np.ndarray
    ends: np.ndarray
    trap: np.ndarray


class Tracker:
    """Follows particles through the finite volumes of one grid.

    Parameters
    ----------
    faces, ratios
        By axis, the places of the cells' faces, and k along the axis over the field's k.
    order
        The axes, from the slowest to the fastest in the cells' numbering.
    conditions
        For the low and the high end of each axis in turn: the given head or None, the given inflow per area, and
        the resistance between the face and that head. Each is a number, or an array by cell with the length 1 across
        the face. Such a list for the known data is followed by one for a unit of each uncertain number.
    rates
        (1 + uncertain numbers, wells): the wells' rates, likewise. None of the first row is 0.
    draws
        For each well, what it takes from each cell.
    wells
        The flows near the wells.
    """

    def __init__(
        self,
        faces: Sequence[np.ndarray],
        ratios: Sequence[float],
        order: Sequence[int],
        conditions: Sequence[Sequence[tuple[Any, ...]]],
        rates: np.ndarray,
        draws: Iterable[np.ndarray],
        wells: Sequence[WellFlow],
    ) -> None:
        dim, missing = len(faces), 3 - len(faces)
        self._faces = faces = [*faces, *[np.arange(2.0)] * missing]
        shape, strides = np.array([len(line) - 1 for line in faces]), np.zeros(3, np.int64)
        for place, axis in enumerate(order):
            strides[axis] = math.prod(shape[list(order[place + 1 :])])
        by_face = zip(*([*given, *[(None, 0.0, 0.0)] * 2 * missing] for given in conditions), strict=True)
        # The missing axes are sealed. A face's table has the three values of each list along its last axis.
        tables = [np.stack(np.broadcast_arrays(*chain(*face)), axis=-1).astype(float) for face in by_face]
        rows = [table.reshape(-1, len(conditions), 3) for table in tables]
        shapes = [(*table.shape[:-1], 1, 1, 1)[:3] for table in tables]
        layouts = np.column_stack([np.cumsum([0, *map(len, rows[:-1])]), shapes])
        lines = np.array([np.pad(line, (0, max(shape) + 1 - len(line))) for line in faces])
        factors = np.array([*ratios, *[1.0] * missing])
        pumped = [np.empty((0, 5))]
        for number, drawn in enumerate(draws):
            cells = np.argwhere(drawn.reshape(shape))
            pumped.append(np.column_stack([cells, np.full(len(cells), number), drawn[drawn != 0]]))
        self._data = (np.concatenate(rows).swapaxes(0, 1).copy(), rates)
        known = self._data[0][0].copy()
        self._grid = (dim, shape, strides, lines, factors, layouts, known, np.concatenate(pumped).copy("C"))
        patches = [[(cells.start, cells.stop) for cells in well.patch] for well in wells]
        smeared = [well.smeared.reshape(-1, 3, 2) for well in wells]
        self._wells = (
            wells[0].y_scale if wells else 1.0,
            np.array(patches, np.int64).reshape(-1, 3, 2),
            np.cumsum([0, *map(len, smeared)]),
            np.cumsum([0, *(len(well.images) for well in wells)]),
            np.concatenate([np.empty((0, 3, 2)), *smeared]),
            np.concatenate([np.empty((0, 3)), *(well.images for well in wells)]),
            np.array([well.inward for well in wells], ndmin=3),
            np.array([well.upward for well in wells], ndmin=3),
            wells[0].first_radius if wells else 1.0,
            np.ones(len(wells)),
        )

    def from_points(self, starts: np.ndarray, is_in_well: np.ndarray) -> Callable[..., Paths]:
        """Return track(samples, resistivities, pressures, changes, limits) for particles from `starts` (n, dim).

        `is_in_well` is (n, wells). `changes` are those of the uncertain numbers, (blocks, numbers, LANES). A particle
        ends nowhere if its time for a porosity of 1 exceeds the sample's limit, in `limits` (blocks, LANES).
        """
        places = np.pad(starts, ((0, 0), (0, 3 - starts.shape[1]))).astype(float, order="C")
        cells = [line[1:-1].searchsorted(x, "right") for line, x in zip(self._faces, places.T, strict=True)]
        fixed = (self._grid, self._wells, self._data, (np.column_stack(cells), places, is_in_well))

        def track(
            samples: int, r: np.ndarray, p: np.ndarray, changes: np.ndarray, limits: np.ndarray
        ) -> Paths:
            shape = (len(p), len(places), LANES)
            arrays = np.zeros(shape), np.full(shape, NOWHERE), np.full(3, math.nan)
            _track_all(*fixed, samples, (r, p, changes), limits, arrays)
            return Paths(*arrays)

        return track
