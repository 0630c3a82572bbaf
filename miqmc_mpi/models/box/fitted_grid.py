"""Axes whose coarsest cells follow the site: they end at the borders of zones, and shrink towards small features.

Every level halves all cells. So even the coarsest grid has each thin wall and narrow gap, and no error stays the same
from one grid to the next, where the differences between grids would miss it.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .domain import Axis, Fit

_GROWTH = 1.25  # the gain in width per distance from a focus; neighbours then differ by a factor of up to 3.5
_SAME_LINE = 1e-11  # lines within this share of the box's side differ by round-off
_SAMPLED_DISTANCES = np.geomspace(0.05, 1e12, 300)  # from a focus, over its width
_SPARE_CELL = 1e-6  # less than this share of a cell is round-off, and adds no cell


@dataclass(frozen=True)
class Focus:
    """A stretch of an axis in which the coarsest cells should have about the given width."""

    low: float
    high: float
    width: float


def fitted(axis: Axis, seams: Sequence[float], lines: Sequence[float], foci: Sequence[Focus]) -> Axis:
    """Return the axis with cells that follow the site. No cell is wider than before.

    Parameters
    ----------
    axis
        An axis with equal cells.
    seams, lines
        Places that must be grid lines. At the seams k jumps.
    foci
        Where the cells should be narrower.

    Examples
    --------
    >>> axis = Axis(size=1.0, cells=2, pressures=(1.0, 0.0))
    >>> fitted(axis, seams=[0.25], lines=[], foci=[]).faces.tolist()
    [0.0, 0.25, 0.625, 1.0]
    """
    seams = _distinct(seams, axis.size)
    others = [x for x in lines if all(abs(x - seam) > _SAME_LINE * axis.size for seam in seams)]
    faces = [0.0]
    for low, high in itertools.pairwise([0.0, *sorted(seams + _distinct(others, axis.size)), axis.size]):
        faces += [*_inner_faces(low, high, axis.width, foci), high]
    return replace(axis, cells=len(faces) - 1, fit=Fit(tuple(faces), tuple(seams), axis.cells, bool(foci)))


def _distinct(places: Sequence[float], size: float) -> list[float]:
    """Return the places inside the axis, in order and without repeats."""
    kept = [0.0]
    for x in sorted(places):
        if min(x - kept[-1], size - x) > _SAME_LINE * size:
            kept.append(float(x))
    return kept[1:]


def _inner_faces(low: float, high: float, widest: float, foci: Sequence[Focus]) -> list[float]:
    """Cut [low, high] into the fewest cells that have equal shares of the integral of 1 / (wanted width)."""
    near = [(f.low - f.width * _SAMPLED_DISTANCES, f.high + f.width * _SAMPLED_DISTANCES) for f in foci]
    places = np.unique(np.clip(np.append(near, [low, high]), low, high))
    middles, wanted = (places[:-1] + places[1:]) / 2, np.full(len(places) - 1, widest)
    for focus in foci:
        distances = abs(middles - np.clip(middles, focus.low, focus.high))
        wanted = np.minimum(wanted, focus.width + _GROWTH * distances)
    counts = np.append(0, np.cumsum(np.diff(places) / wanted))
    cells = max(1, math.ceil(counts[-1] - _SPARE_CELL))
    return np.interp(counts[-1] * np.arange(1, cells) / cells, counts, places).tolist()
