"""Fits the coarsest grid of the finite volumes to the features of a site that equal cells would hide.

Those are the borders of zones, small zones, and wells, small sources or jumps in a face's value near which a
quantity looks at the flow.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from ...fields.modifiers.zones import Zones
from .domain import Axes, Axis, Face, Point, Well
from .fitted_grid import Focus, fitted
from .quantities import FieldQuantity, Quantity
from .sources import PiecewiseSource, Source

# These lengths are in cells of the coarsest grid.
_SMALL_ZONE = 0.5  # a lens or a gap that is narrower gets finer cells around it
_WELL_SPREAD = 1.5  # how far equal cells spread a well
_NEAR_A_BORDER = 0.5  # a well that is nearer to a border or a Robin face gets finer cells, for particles
_FINEST_AT_A_BORDER = 1 / 32  # the narrowest of those cells
_NEAR_A_WELL = 0.125  # a head that is read nearer to a well gets finer cells
_VELOCITY_NEAR_A_WELL = 1.0  # the same for a velocity, which the spread of a well changes much more
_FINEST = 2.0**-12  # the narrowest cells near a well or a source
_NEAR_A_SOURCE = 0.125  # a place gets finer cells if much of a source lies within this distance
_SOURCE_SHARE = 0.25  # "much" is this share of what lies within one cell's width of the place
_MOST_PONDS = 4  # so many peaks of a source get finer cells, for the particles that may pass them

Box = tuple[Point, Point]  # the low and the high corner
Foci = Iterator[tuple[int, Focus]]  # each with the number of its axis


def fit_axes(
    axes: Axes,
    zones: Zones | None,
    wells: Sequence[Well],
    sources: Sequence[Source],
    quantities: Sequence[Quantity | FieldQuantity],
    profiles: Mapping[Face, Source] | None = None,
) -> list[Axis]:
    """Return the axes, fitted where equal cells would hide something from the first grids."""
    wells = [well for well in wells if well.rate]
    heads = [box for quantity in quantities for box in quantity.places().heads]
    starts = [start for quantity in quantities for start in quantity.places().starts]
    tracked = bool(starts) or any(quantity.places().particles for quantity in quantities)
    velocities = [(at, at) for quantity in quantities for at in quantity.places().velocities]
    places = heads + velocities + [(start, start) for start in starts]
    for source in sources if tracked else ():
        if isinstance(source, PiecewiseSource):
            spacing = np.array([axis.width for axis in axes[: len(source.low)]])
            places += [(peak.tolist(), peak.tolist()) for peak in source.peaks(spacing, _MOST_PONDS)]
    foci = [*_places_near_wells(axes, wells, heads, _NEAR_A_WELL)] if len(axes) > 1 else []
    foci += _places_near_wells(axes, wells, velocities, _VELOCITY_NEAR_A_WELL)
    foci += _places_near_sources(axes, sources, places)
    for face, profile in (profiles or {}).items():
        if isinstance(profile, PiecewiseSource):
            foci += _places_near_jumps(axes, face, profile, places, tracked)
    if zones:
        foci += _small_zones(axes, zones)
    if tracked:
        foci += _wells_near_borders(axes, wells, zones)

    fitted_axes = []
    for number, axis in enumerate(axes):
        seams = zones.borders[number][1:-1].tolist() if zones else []
        axis_foci = [focus for focused, focus in foci if focused == number]
        ends = [z for well in wells for z in (well.low[number], well.high[number])]
        screens = [z for z in ends if number == 2 and 0 < z < axis.size]
        # A particle must meet a well where it is: within its screen, and on its own side of a border.
        spread = any(abs(x - seam) < _WELL_SPREAD * axis.width for x in ends for seam in seams)
        blurred = tracked and (screens if number == 2 else spread)
        if axis_foci or blurred or (zones and not zones.on_grid_lines(number, axis.cells)):
            axis = fitted(axis, seams, screens, axis_foci)
        fitted_axes.append(axis)
    return fitted_axes


def _small_zones(axes: Axes, zones: Zones) -> Foci:
    for number, low, high in sorted(zones.small_features([_SMALL_ZONE * axis.width for axis in axes])):
        yield number, Focus(low, high, high - low)


def _wells_near_borders(axes: Axes, wells: Sequence[Well], zones: Zones | None) -> Foci:
    """Yield finer cells around the wells near a zone's border or a Robin face, as wide as the gap between the two."""
    plane = list(enumerate(axes[:2])) if len(axes) > 1 else []
    borders = [(number, x) for number, _ in plane for x in (zones.borders[number][1:-1] if zones else ())]
    for number, axis in plane:
        borders += [(number, side * axis.size) for side in (0, 1) if axis.is_robin(side)]
    for well in wells:
        gaps = [abs(well.low[number] - x) / axes[number].width for number, x in borders]
        if (gap := min(gaps, default=math.inf)) < _NEAR_A_BORDER:
            for number, axis in plane:
                width = max(gap, _FINEST_AT_A_BORDER) * axis.width
                yield number, Focus(well.low[number], well.low[number], width)


def _places_near_wells(axes: Axes, wells: Sequence[Well], places: Sequence[Box], near: float) -> Foci:
    """Yield finer cells between a well and a place that lies within `near` cells of it.

    Until the cells are as small as that distance, a head there falls by the same amount on each finer grid (except in
    1-D), and a velocity is about that at the well's middle.
    """
    stretch = np.sqrt([axis.ratio for axis in axes])  # dividing distances by these makes k isotropic
    widths = np.array([axis.width for axis in axes]) / stretch
    for well, place in itertools.product(wells, places):
        low, high = np.array(place)
        gaps = np.maximum(np.maximum(low - well.high, well.low - high), 0) / stretch
        distance = max(math.hypot(*gaps), *((high - low) / stretch)[:2] / 2, _FINEST * widths[:2].max())
        if distance >= near * widths[:2].max():
            continue
        for number in np.flatnonzero(distance < near * widths).tolist():
            ends = [z for z in (well.low[number], well.high[number]) if number < 2 or 0 < z < axes[2].size]
            for end in ends:
                if abs(end - (nearest := np.clip(end, low[number], high[number]))) < axes[number].width:
                    yield number, Focus(min(end, nearest), max(end, nearest), distance * stretch[number])


def _reach(amount: Callable[..., float], centre: np.ndarray, widths: np.ndarray, finest: float) -> float:
    """Return the distance from a place, in cells, within which lies much of the `amount` that is within one cell.

    `amount` maps a box's corners to a source's total or a value's range. The distance is halved down to `finest`.
    """
    reach, enough = 1.0, _SOURCE_SHARE * amount(centre - widths, centre + widths)
    while reach > finest and amount(centre - widths * reach / 2, centre + widths * reach / 2) > enough:
        reach /= 2
    return reach


def _foci_around(middle: np.ndarray, widths: np.ndarray, reach: float) -> Foci:
    """Yield cells of `reach` times the `widths` around a place, if a feature is that near."""
    if reach <= _NEAR_A_SOURCE:
        for number, (x, width) in enumerate(zip(middle, reach * widths, strict=True)):
            yield number, Focus(x - width, x + width, width)


def _places_near_sources(axes: Axes, sources: Sequence[Source], places: Sequence[Box]) -> Foci:
    """Yield finer cells around the places that lie beside a small source, such as a pond.

    Such a source acts like a well on a head that is read beside it, or on a particle that comes close.
    """
    for source in (source for source in sources if isinstance(source, PiecewiseSource)):
        dim = len(source.low)
        widths = np.array([axis.width for axis in axes[:dim]])
        for low, high in (np.array(place)[:, :dim] for place in places):
            middle, finest = (low + high) / 2, max(_FINEST, *(high - low) / widths)
            yield from _foci_around(middle, widths, _reach(source.absolute_total, middle, widths, finest))


def _places_near_jumps(
    axes: Axes, face: Face, profile: PiecewiseSource, places: Sequence[Box], tracked: bool
) -> Foci:
    """Yield finer cells around the places that lie beside a jump or a narrow window in a face's value.

    There, the value varies within a small distance by a large share of what it does within a cell's width. Coarser
    cells would all see the place at the jump itself. If particles are `tracked`, they may leave through any window.
    """
    across, level = face[0], face[1] * axes[face[0]].size
    widths = np.array([axis.width for axis in axes])
    for peak in profile.peaks(np.delete(widths, across), _MOST_PONDS) if tracked else ():
        point = np.insert(peak, across, level).tolist()
        places = [*places, (point, point)]
    for low, high in map(np.array, places):
        middle = (low + high) / 2
        finest = max(_FINEST, *(high - low) / widths, 2 * abs(middle[across] - level) / widths[across])
        reach = _reach(profile.variation, np.delete(middle, across), np.delete(widths, across), finest)
        yield from _foci_around(middle, widths, reach)
