"""Fits the coarsest grid of the finite volumes to what a site has between the lines of its equal cells."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...fields.modifiers.zones import Zones
from .domain import Axis, Well
from .fitted_grid import Focus, fitted
from .quantities import BreakthroughTime, MeanPressure, Quantity
from .sources import PiecewiseSource, Source

# These lengths are in cells of the coarsest grid.
_SMALL_ZONE = 0.5  # a lens or a gap that is narrower gets finer cells around it
_WELL_SPREAD = 1.5  # how far equal cells spread a well
_NEAR_A_BORDER = 0.5  # a well that is nearer to a zone's border gets finer cells, if particles are tracked
_FINEST_AT_A_BORDER = 1 / 32
_NEAR_A_WELL = 0.125  # a head that is read nearer to a well gets finer cells
_FINEST = 2.0**-12
_NEAR_A_SOURCE = (
    0.125  # so does a place that has, within this distance, _SOURCE_SHARE of the source within one cell
)
_SOURCE_SHARE = 0.25
_MOST_PONDS = 4  # per source, that get finer cells for the particles that may pass them

Foci = Iterator[tuple[int, Focus]]  # with their axes


def fit_axes(
    axes: Sequence[Axis],
    zones: Zones | None,
    wells: Sequence[Well],
    sources: Sequence[Source],
    quantities: Sequence[Quantity],
) -> list[Axis]:
    """Return the axes, fitted where equal cells would hide something from the first grids."""
    wells = [well for well in wells if well.rate]
    heads = [quantity for quantity in quantities if isinstance(quantity, MeanPressure)]
    starts = [quantity.start for quantity in quantities if isinstance(quantity, BreakthroughTime)]
    places = [(head.low, head.high) for head in heads] + [(start, start) for start in starts]
    for source in sources if starts else ():
        if isinstance(source, PiecewiseSource):
            spacing = np.array([axis.width for axis in axes[: len(source.low)]])
            places += [(peak.tolist(), peak.tolist()) for peak in source.peaks(spacing, _MOST_PONDS)]
    foci = [*_heads_near_wells(axes, wells, heads), *_places_near_sources(axes, sources, places)]
    if zones:
        foci += _small_zones(axes, zones)
    if zones and starts:
        foci += _wells_near_borders(axes, wells, zones)

    result = []
    for number, axis in enumerate(axes):
        seams = zones.borders[number][1:-1].tolist() if zones else []
        own = [focus for focused, focus in foci if focused == number]
        screens = (
            [z for well in wells for z in (well.low[2], well.high[2]) if 0 < z < axis.size]
            if number == 2
            else []
        )
        # A particle must meet a well where it is: within its screen, and on its own side of a border.
        spread = [
            abs(well.low[number] - seam) < _WELL_SPREAD * axis.width for well in wells for seam in seams
        ]
        blurred = bool(starts) and (bool(screens) if number == 2 else any(spread))
        if own or blurred or (zones and not zones.on_grid_lines(number, axis.cells)):
            axis = fitted(axis, seams, screens, own)
        result.append(axis)
    return result


def _small_zones(axes: Sequence[Axis], zones: Zones) -> Foci:
    for number, low, high in sorted(zones.small_features([_SMALL_ZONE * axis.width for axis in axes])):
        yield number, Focus(low, high, high - low)


def _wells_near_borders(axes: Sequence[Axis], wells: Sequence[Well], zones: Zones) -> Foci:
    plane = list(enumerate(axes[:2])) if len(axes) > 1 else []
    for well in wells:
        gaps = [
            abs(well.low[number] - x) / axis.width
            for number, axis in plane
            for x in zones.borders[number][1:-1]
        ]
        if (gap := min(gaps, default=math.inf)) < _NEAR_A_BORDER:
            for number, axis in plane:
                yield (
                    number,
                    Focus(well.low[number], well.low[number], max(gap, _FINEST_AT_A_BORDER) * axis.width),
                )


def _heads_near_wells(axes: Sequence[Axis], wells: Sequence[Well], heads: Sequence[MeanPressure]) -> Foci:
    """Until the cells are as small as its distance from a well, a head falls by the same amount on each finer grid."""
    stretch = np.sqrt([axis.ratio for axis in axes])  # distances over these see an isotropic k
    widths = np.array([axis.width for axis in axes]) / stretch
    for well, head in ((well, head) for well in wells for head in heads if len(axes) > 1):
        low, high = np.array([head.low, head.high])
        gaps = np.maximum(np.maximum(low - well.high, well.low - high), 0) / stretch
        distance = max(math.hypot(*gaps), *((high - low) / stretch)[:2] / 2, _FINEST * widths[:2].max())
        if distance >= _NEAR_A_WELL * widths[:2].max():
            continue
        for number in np.flatnonzero(distance < _NEAR_A_WELL * widths).tolist():
            ends = [z for z in (well.low[number], well.high[number]) if number < 2 or 0 < z < axes[2].size]
            for end in ends:
                if abs(end - (nearest := np.clip(end, low[number], high[number]))) < axes[number].width:
                    yield number, Focus(min(end, nearest), max(end, nearest), distance * stretch[number])


def _places_near_sources(
    axes: Sequence[Axis], sources: Sequence[Source], places: Sequence[tuple[Sequence[float], Sequence[float]]]
) -> Foci:
    """A small pond is like a well to a head that is read beside it, or to a particle that comes close."""
    for source in (source for source in sources if isinstance(source, PiecewiseSource)):
        dim = len(source.low)
        widths = np.array([axis.width for axis in axes[:dim]])
        for low, high in (np.array(place)[:, :dim] for place in places):
            middle, reach = (low + high) / 2, 1.0
            enough = _SOURCE_SHARE * source.absolute_total(middle - widths, middle + widths)
            while reach > max(_FINEST, *(high - low) / widths) and (
                source.absolute_total(middle - widths * reach / 2, middle + widths * reach / 2) > enough
            ):
                reach /= 2
            if reach <= _NEAR_A_SOURCE:
                for number, (x, width) in enumerate(zip(middle, reach * widths, strict=True)):
                    yield number, Focus(x - width, x + width, width)
