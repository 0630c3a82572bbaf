"""The flow that a well causes near itself: exactly, and as a grid's finite volumes have it.

The particle tracker needs both. A grid smears a well over several cells, and a weak well then catches nothing. So
in a patch of cells around it, a particle moves with the sample's flow, less the grid's version of the well's own flow,
plus the exact version. The flux of a well does not depend on k, so both versions serve all samples. The patch keeps its
size as the grid is refined, which leaves an error of second order.

Nearby faces and zone borders act through image wells. In 3-D the flow is exact along x and y, and has the grid's layers
along z: it is a sum of vertical modes, each of which fades with the distance r as K0(sqrt(eigenvalue) r).

References
----------
Strack, Groundwater Mechanics (1989), for images. Hemker, Steady groundwater flow in leaky multiple-aquifer systems,
Journal of Hydrology 72 (1984), for the modes.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....fields.modifiers.zones import Zones
from ...tracking.pollock import RADII_PER_E_FOLD, WellFlow
from ..cell_weights import direct_shares, well_shares
from ..domain import Axes, Axis, Point, Well

_REACH = 3.0  # how far a patch reaches from its well, in cells of the coarsest grid
_IMAGE_REACH = 2.0  # images lie within this many times the patch's reach; the grid copes with farther ones
_MOST_REFLECTIONS = 3  # of an image between two mirrors
_WEAKEST_IMAGE = 1e-3  # images of less strength are left out
_OFF_THE_MIRROR = 1e-9  # a well on a face or a border is moved away from it by this share of the box's side
_SLOWEST_FADING = 1e-4  # per reach; a mode that does not fade gets this rate, which keeps K0 finite
_TABLE_RANGE = (1e-9, 4.0)  # the least and the greatest distance in the tables, over the reach
_GAUSS_POINTS = 6  # along each cell's face on the rim of a patch


@dataclass(frozen=True)
class _Line:
    """One horizontal axis of a patch, in coordinates that make k isotropic."""

    cells: range
    faces: np.ndarray
    shares: np.ndarray  # each cell's share of the well
    has_head: tuple[bool, bool]  # whether each end lies on a face with a given head
    images: list[tuple[float, float]]  # places and strengths


def well_flow(axes: Axes, well: Well, thickness: float, zones: Zones | None, mean: float) -> WellFlow:
    """Return both versions of a well's flow, in the patch of cells around it.

    A patch ends at the borders of `zones`, which must be seams of the axes wherever the well is spread.
    `mean` is that of ln k. A Robin face is given the effect that it has at this median k. For another k the flow keeps
    a part that is smooth near the well, and which the grid resolves.
    """
    if len(axes) == 1:
        return _on_a_line(axes[0], well.low[0], well.rate / thickness)
    axes = [replace(axis, transfers=tuple(np.multiply(axis.transfers, math.exp(-mean)))) for axis in axes]
    scales = (1.0, axes[1].ratio ** -0.5)  # the factors on x and y that make k isotropic
    reach = _REACH * max(axis.coarsest_width * scale for axis, scale in zip(axes, scales, strict=False))
    x, y = (_line(axes, number, well, zones, reach, scales[number]) for number in (0, 1))
    images = np.array([(a[0], b[0], a[1] * b[1]) for a, b in itertools.product(x.images, y.images)])
    eigenvalues, inward, upward = _vertical_modes(axes, well, thickness, zones)
    fading = np.sqrt(np.maximum(eigenvalues, (_SLOWEST_FADING / reach) ** 2))
    heads, (along_x, along_y) = _smeared_modes(x, y, images, fading)

    smeared = np.empty((len(x.cells), len(y.cells), len(inward), 3, 2))
    x_velocities = along_x @ inward.T * (scales[1] / np.diff(y.faces)[:, None])
    y_velocities = along_y @ inward.T / np.diff(x.faces)[:, None, None]
    for axis, by_face in enumerate((x_velocities, y_velocities, heads @ upward.T)):
        smeared[..., axis, :] = np.lib.stride_tricks.sliding_window_view(by_face, 2, axis)

    first, last = np.multiply(_TABLE_RANGE, reach)
    count = math.ceil(math.log(last / first) * RADII_PER_E_FOLD) if len(axes) == 3 else 1
    flows, potentials = _unit_well(np.outer(fading, first * np.exp(np.arange(count) / RADII_PER_E_FOLD)))
    images[:, 1] /= scales[1]
    patch = [x.cells, y.cells, range(len(inward))]
    return WellFlow(patch, smeared, images, inward @ flows, upward @ potentials, first, scales[1])


def _on_a_line(axis: Axis, place: float, rate: float) -> WellFlow:
    """Return the flow of a well in 1-D, which draws half of its rate from each side."""
    shares = well_shares(axis, place, place)
    cells = _cells_between(axis, place - _REACH * axis.coarsest_width, place + _REACH * axis.coarsest_width)
    velocities = rate * (0.5 - direct_shares(axis, place, place)[0] - np.append(0, np.cumsum(shares[cells])))
    smeared = np.zeros((len(cells), 1, 1, 3, 2))
    smeared[:, 0, 0, 0] = np.lib.stride_tricks.sliding_window_view(velocities, 2)
    images = np.array([[place, 0.0, 1.0]])
    return WellFlow([cells, range(1), range(1)], smeared, images, np.full((1, 1), rate), np.zeros((2, 1)))


def _cells_between(axis: Axis, low: float, high: float) -> range:
    """Return the cells whose centres lie between two places."""
    return range(*np.searchsorted(axis.centres, [low, high]))


def _column(axes: Axes, place: Point, zones: Zones | None) -> np.ndarray:
    """Return the median k of each layer of cells at a place in the plane, up to a common factor."""
    depths = axes[2].centres if len(axes) == 3 else np.zeros(1)
    points = np.array(np.broadcast_arrays(place[0], place[1], depths))[: len(axes)]
    return np.exp(zones.at(points)[0]) if zones else np.ones(len(depths))


def _line(axes: Axes, number: int, well: Well, zones: Zones | None, reach: float, scale: float) -> _Line:
    """Return one horizontal axis of a well's patch, with the well's images in the ends of its zone.

    An image has the strength 1 in a face with a given flow, -1 in a face with a given head, and (T - T') / (T + T')
    in a border at which the transmissivity changes from T to T'.

    A Robin face has an image of strength 1, and behind that a line of images of the total strength -2, which fades
    over the length k / transfer. One image at that length stands for the line.
    """
    axis, nudge = axes[number], _OFF_THE_MIRROR * axes[number].size
    borders = zones.borders[number] if zones else np.array([0, axis.size])
    block = np.searchsorted(borders[1:-1], well.low[number], "right")
    ends = borders[block : block + 2]
    place = float(np.clip(well.low[number], ends[0] + nudge, ends[1] - nudge))

    def transmissivity(coordinate: float) -> float:
        column = _column(axes, [coordinate if a == number else well.low[a] for a in (0, 1)], zones)
        return float(column @ axes[2].widths if len(axes) == 3 else column[0])

    mirrors, has_head = [], []
    cells = _cells_between(axis, max(ends[0], place - reach / scale), min(ends[1], place + reach / scale))
    for side, end in enumerate(ends):
        lag = 0.0
        if end in (0, axis.size) and axis.is_robin(side):
            k = axis.ratio * transmissivity(place) / (axes[2].size if len(axes) == 3 else 1.0)
            lag = (2 * side - 1) * scale * k / axis.transfers[side]
        if end in (0, axis.size):
            strength = -1.0 if axis.has_head(side) else 1.0
        else:
            inside, beyond = transmissivity(place), transmissivity(end + (2 * side - 1) * nudge)
            strength = (inside - beyond) / (inside + beyond)
        mirrors.append((end * scale, strength, lag))
        has_head.append(side * (axis.cells - 1) in cells and axis.has_head(side))
    faces = axis.faces[cells.start : cells.stop + 1] * scale
    shares = well_shares(axis, well.low[number], well.low[number])[cells]
    images = _images(place * scale, mirrors, _IMAGE_REACH * reach)
    return _Line(cells, faces, shares, (has_head[0], has_head[1]), images)


def _images(place: float, mirrors: Sequence[tuple[float, ...]], reach: float) -> list[tuple[float, float]]:
    """Return the well and its reflections in two mirrors, each a place and a strength.

    A mirror has a place, a factor on the strength and, if it is a Robin face, the step to its second image. Those two
    images are not reflected again, since each reflection would double their number.
    """
    images = [(place, 1.0)]
    for first in (0, 1):
        image, strength = images[0]
        for turn in range(first, first + _MOST_REFLECTIONS):
            mirror, factor, lag = mirrors[turn % 2]
            image, strength = 2 * mirror - image, strength * factor
            if abs(image - place) > reach or abs(strength) < _WEAKEST_IMAGE:
                break
            images.append((image, strength))
            if lag:
                images += [(image + lag, -2 * strength)] if abs(lag) < reach else []
                break
    return images


def _eigenmodes(links: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues and the modes of a chain of cells, which are orthonormal under `masses`.

    `links` has the conductances between the cells, and those to the two ends.
    """
    matrix = np.diag(links[:-1] + links[1:]) - np.diag(links[1:-1], 1) - np.diag(links[1:-1], -1)
    values, vectors = np.linalg.eigh(matrix / np.sqrt(np.outer(masses, masses)))
    if links[0] == links[-1] == 0:
        values[0] = 0
    return values, vectors / np.sqrt(masses)[:, None]


def _links(resistances: np.ndarray, has_head: Sequence[bool]) -> np.ndarray:
    """Return the conductances of all faces in a chain of cells that have these resistances."""
    links = 2 / (np.pad(resistances, (1, 0)) + np.pad(resistances, (0, 1)))
    links[[0, -1]] *= has_head
    return links


def _vertical_modes(
    axes: Axes, well: Well, thickness: float, zones: Zones | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the eigenvalues of the vertical modes, and two matrices that turn the modes into the well's flow.

    The first maps the modes' horizontal flows to those in the layers. The second maps the modes' heads to the upward
    velocities between the layers.
    """
    if len(axes) == 2:
        return np.zeros(1), np.full((1, 1), well.rate / thickness), np.zeros((2, 1))
    z, k = axes[2], _column(axes, well.low, zones)
    links = _links(z.widths / (k * z.ratio), [head is not None for head in z.pressures])
    for side in filter(z.is_robin, (0, 1)):
        links[-side] = 1 / (1 / links[-side] + 1 / z.transfers[side])
    eigenvalues, modes = _eigenmodes(links, k * z.widths)
    modes = modes * (well.rate * well_shares(z, well.low[2], well.high[2]) @ modes)
    return eigenvalues, k[:, None] * modes, -links[:, None] * np.diff(modes, axis=0, prepend=0, append=0)


def _unit_well(distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a mode's flow through a circle, s K1(s), and its head, -K0(s) / (2 pi), for a well of rate 1.

    `distances` holds s, the radius times the mode's rate of fading.
    """
    from scipy.special import k0, k1

    distances = np.maximum(distances, 1e-100)
    return distances * k1(distances), -k0(distances) / (2 * np.pi)


def _rim(
    across: float, along: np.ndarray, images: np.ndarray, fading: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the exact flows through faces on a line, and the heads at their middles, as (faces, modes).

    The line lies at `across` on the images' first axis, and `along` has the faces' ends on their second.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    flows, heads = np.zeros((2, len(along) - 1, len(fading)))
    for first, second, strength in images:
        gap, offsets = across - first, along - second
        angles = np.arctan2(offsets, abs(gap))
        turns = np.diff(angles)[:, None] / 2
        distances = abs(gap) / np.cos(angles[:-1, None] + turns * (1 + nodes))
        through = _unit_well(distances[:, None] * fading[:, None])[0] @ weights
        flows -= strength * np.sign(gap) * turns * through / (2 * np.pi)
        heads += strength * _unit_well(np.outer(np.hypot(gap, (offsets[:-1] + offsets[1:]) / 2), fading))[1]
    return flows, heads


def _smeared_modes(
    x: _Line, y: _Line, images: np.ndarray, fading: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Solve the patch's finite volumes for each mode and a rate of 1, with the exact solution on its rim.

    Return the heads, and the flows through the faces along x and along y, all as (x, y, modes).
    """
    lines, widths = (x, y), [np.diff(line.faces) for line in (x, y)]
    links = [_links(np.diff(line.faces), line.has_head) for line in lines]
    right_side = -np.multiply.outer(np.outer(x.shares, y.shares), np.ones(len(fading)))
    rim_inflows = {}  # the part of the inflow through a side that does not depend on the patch's heads
    for axis, side in itertools.product((0, 1), (0, 1)):
        turned = images[:, [axis, 1 - axis, 2]]
        flows, heads = _rim(lines[axis].faces[-side], lines[1 - axis].faces, turned, fading)
        fixed = links[axis][-side] * widths[1 - axis][:, None] * heads
        rim_inflows[axis, side] = fixed if lines[axis].has_head[side] else (1 - 2 * side) * flows
        right_side.swapaxes(0, axis)[-side] += rim_inflows[axis, side]

    (x_values, x_modes), (y_values, y_modes) = map(_eigenmodes, links, widths)
    amplitudes = x_modes.T @ right_side.transpose(2, 0, 1) @ y_modes
    amplitudes /= np.add.outer(fading**2, np.add.outer(x_values, y_values))
    heads = (x_modes @ amplitudes @ y_modes.T).transpose(1, 2, 0)

    by_axis = []
    for axis in (0, 1):
        rises = np.diff(heads.swapaxes(0, axis), axis=0, prepend=0, append=0)
        flows = -np.outer(links[axis], widths[1 - axis])[..., None] * rises
        flows[0] += rim_inflows[axis, 0]
        flows[-1] -= rim_inflows[axis, 1]
        by_axis.append(flows.swapaxes(0, axis))
    return heads, by_axis
