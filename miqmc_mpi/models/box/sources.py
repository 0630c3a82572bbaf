"""A source, a recharge or the profile of a value along a face, as the total that each cell or node of a grid gets."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .domain import Axes, outer


@dataclass(frozen=True)
class PiecewiseSource:
    """A source that is linear in each of some boxes, so that every grid has the same total in the same place.

    Attributes
    ----------
    low, high
        (dim, n): the corners of the boxes.
    totals
        The source's integral over each box.
    tilts
        (dim, n): its first moments about each box's centre, divided by the box's sides.
    function
        The function of the coordinates that the boxes stand for.
    """

    low: np.ndarray
    high: np.ndarray
    totals: np.ndarray
    tilts: np.ndarray
    function: Callable[..., np.ndarray]

    def peaks(self, spacing: np.ndarray, most: int) -> list[np.ndarray]:
        """Return up to `most` places at which the source peaks, the highest first, and at least `spacing` apart."""
        centres, heights = (self.low + self.high) / 2, abs(self.totals) / (self.high - self.low).prod(axis=0)
        places: list[np.ndarray] = []
        while len(places) < most and heights.any():
            near = (abs(centres - centres[:, [heights.argmax()]]) < spacing[:, None]).all(axis=0)
            top = near & (heights > heights.max() / 2)
            places.append(np.average(centres[:, top], axis=1, weights=abs(self.totals[top])))
            heights[near] = 0
        return places

    def absolute_total(self, low: np.ndarray, high: np.ndarray) -> float:
        """Return the integral of the source's absolute value over a box, approximately."""
        overlaps = np.minimum(self.high, high[:, None]) - np.maximum(self.low, low[:, None])
        return float(abs(self.totals) @ (np.maximum(overlaps, 0) / (self.high - self.low)).prod(axis=0))

    def variation(self, low: np.ndarray, high: np.ndarray) -> float:
        """Return the function's range within a box, approximately."""
        inside = ((self.high > low[:, None]) & (self.low < high[:, None])).all(axis=0)
        centres = np.clip((self.low + self.high)[:, inside] / 2, low[:, None], high[:, None])
        return float(np.ptp(self.function(*centres))) if inside.any() else 0.0

    def by_cell(self, axes: Axes) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the cells' totals, and by axis their first moments about their centres."""
        box, cells = np.arange(len(self.totals)), np.zeros((0, len(self.totals)), np.intp)
        for axis, low, high in zip(axes, self.low, self.high, strict=True):  # cut the boxes along the faces
            first = np.searchsorted(axis.faces[1:-1], low, "right")[box]
            counts = np.searchsorted(axis.faces[1:-1], high)[box] - first + 1
            cell = np.arange(counts.sum()) + np.repeat(first + counts - np.cumsum(counts), counts)
            box, cells = np.repeat(box, counts), np.vstack([np.repeat(cells, counts, axis=1), cell])
        low, high, tilts = self.low[:, box], self.high[:, box], self.tilts[:, box]
        start = np.maximum(low, [axis.faces[cell] for axis, cell in zip(axes, cells, strict=True)])
        stop = np.minimum(high, [axis.faces[cell + 1] for axis, cell in zip(axes, cells, strict=True)])
        shares, middles = (stop - start) / (high - low), (start + stop) / 2
        offsets, share = (middles - low) / (high - low) - 0.5, shares.prod(axis=0)
        totals = share * (self.totals[box] + 12 * (tilts * offsets).sum(axis=0))
        arms = middles - [axis.centres[cell] for axis, cell in zip(axes, cells, strict=True)]
        moments = totals * arms + share * tilts * shares * (stop - start)
        shape = [axis.cells for axis in axes]
        numbers = np.ravel_multi_index(tuple(cells), shape)
        sums = [np.bincount(numbers, part, np.prod(shape)).reshape(shape) for part in (totals, *moments)]
        return sums[0], sums[1:]


# A constant, a function of the coordinates that the coarsest grids resolve, or one that they do not
Source = float | Callable[..., np.ndarray] | PiecewiseSource


def cell_totals(source: Source, axes: Axes) -> np.ndarray:
    """Return the source's integral by cell.

    A source that lies off a cell's centre shares its total with the neighbour on that side, which keeps its centre of
    mass in place, and the error of second order. Nothing is shared across a seam.

    Examples
    --------
    >>> from miqmc_mpi.models.box.domain import Axis
    >>> cell_totals(lambda x: x, [Axis(size=2.0, cells=2, pressures=(0.0, 0.0))]).tolist()
    [0.5, 1.5]
    """
    if not isinstance(source, PiecewiseSource):
        volumes = outer(axis.widths for axis in axes)
        if callable(source):
            return volumes * source(*np.meshgrid(*(axis.centres for axis in axes), indexing="ij"))
        return volumes * source
    return _shared(*source.by_cell(axes), axes)


def profile_means(profile: Source, axes: Axes) -> np.ndarray:
    """Return the mean of a profile over each cell of a face that has these axes.

    A window or a jump within a cell is shared with a neighbour, as in `cell_totals`. A slope that the cells resolve is
    not, so the means are of second order cell by cell, which a head that is read on the face needs.
    """
    areas = outer(axis.widths for axis in axes)
    if not isinstance(profile, PiecewiseSource):
        return cell_totals(profile, axes) / areas
    totals, moments = profile.by_cell(axes)
    for number, axis in enumerate(axes):
        if axis.cells > 2:
            # A cell's slope is the smaller of the two beside it, or 0 if their signs differ: the minmod limiter.
            rises = np.diff(np.moveaxis(totals / areas, number, -1)) / np.diff(axis.centres)
            smaller = np.median([rises[..., :-1], rises[..., 1:], 0 * rises[..., 1:]], axis=0)
            slopes = smaller[..., np.clip(np.arange(axis.cells) - 1, 0, axis.cells - 3)]
            moments[number] -= areas * np.moveaxis(slopes * axis.widths**2 / 12, -1, number)
    return _shared(totals, moments, axes) / areas


def _shared(totals: np.ndarray, moments: Sequence[np.ndarray], axes: Axes) -> np.ndarray:
    """Return the totals after each cell has passed to a neighbour the part that stands for its first moments."""
    shared = totals.copy()
    for number, (axis, moment) in enumerate(zip(axes, moments, strict=True)):
        total, moment, out = (np.moveaxis(array, number, -1) for array in (totals, moment, shared))
        upward = np.sign(moment) == np.sign(total)
        passed = (moment * upward)[..., :-1] + (moment * ~upward)[..., 1:]
        passed *= ~np.isin(axis.faces[1:-1], axis.seams) / np.diff(axis.centres)
        out[..., :-1] -= passed
        out[..., 1:] += passed
    return shared


def node_totals(source: Source, axes: Axes) -> np.ndarray:
    """Return the source at the nodes of equal cells in 2-D, times a cell's area. A constant gives one value for all."""
    x, y = axes
    if not isinstance(source, PiecewiseSource):
        density = source(*np.meshgrid(x.faces, y.faces, indexing="ij")) if callable(source) else [[source]]
        return np.ascontiguousarray(np.multiply(density, x.width * y.width))
    totals, (along_x, along_y) = source.by_cell(axes)
    nodes = np.zeros((x.cells + 1, y.cells + 1))
    for i, j in itertools.product((0, 1), (0, 1)):  # the integral against the nodes' hat functions
        share = totals / 4 + (i - 0.5) * along_x / x.width + (j - 0.5) * along_y / y.width
        nodes[i : i + x.cells, j : j + y.cells] += share
    nodes[[0, -1]] *= 2  # a node on a side has half a cell
    nodes[:, [0, -1]] *= 2
    return nodes
