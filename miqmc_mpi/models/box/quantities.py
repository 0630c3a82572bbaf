"""The outputs of Darcy's equation on a box.

The schemes solve for the heads above a datum, so a quantity that is a head adds the datum again.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from ..protocol import Probes
from .domain import Axes, Face, Point
from .schemes.protocol import Flow, Readable, Reader


@dataclass(frozen=True)
class Places:
    """Where a quantity looks at the flow. `site_grid` gives these places finer cells if they lie near a feature.

    Attributes
    ----------
    heads
        The low and the high corner of each box over which the head is averaged. They are the same for a point.
    starts
        The points from which particles are tracked.
    velocities
        The points at which the velocity is read.
    """

    heads: Sequence[tuple[Point, Point]] = ()
    starts: Sequence[Point] = ()
    velocities: Sequence[Point] = ()


class Quantity(Protocol):
    """One number that is read from each solution.

    Attributes
    ----------
    in_slabs
        Whether the number is a sum of parts that the ranks of a team can read from their own slabs of the grid.
        If not, every rank holds the whole solution.
    """

    in_slabs: ClassVar[bool]

    def places(self) -> Places:
        """Return the places that the coarsest grid has to resolve for this quantity."""

    def reader(self, grid: Readable) -> Reader:
        """Return the function that reads the quantity from the solutions on one grid."""


@dataclass(frozen=True)
class MeanPressure:
    """The mean head over a box, or the head at a point if `low` and `high` are the same."""

    low: Point
    high: Point
    datum: float = 0.0
    in_slabs: ClassVar[bool] = True

    def places(self) -> Places:
        return Places(heads=[(self.low, self.high)])

    def reader(self, grid: Readable) -> Reader:
        return grid.mean_head(self.low, self.high, self.datum)


@dataclass(frozen=True)
class Outflow:
    """The net flow out through some faces of the box: the integral of -k dp/dn over them."""

    faces: Sequence[Face] = ((0, 1),)
    in_slabs: ClassVar[bool] = True

    def places(self) -> Places:
        return Places()

    def reader(self, grid: Readable) -> Reader:
        first, *others = (grid.outflow(*face) for face in self.faces)

        def read(flow: Flow, out: np.ndarray) -> None:
            first(flow, out)
            for other in others:
                other(flow, part := np.empty_like(out))
                out += part

        return read


@dataclass(frozen=True)
class BreakthroughTime:
    """The time that a particle takes from `start` out of the box or into a well, at dx/dt = -k grad p / porosity."""

    start: Point
    porosity: float = 1.0
    in_slabs: ClassVar[bool] = False

    def places(self) -> Places:
        return Places(starts=[self.start])

    def reader(self, grid: Readable) -> Reader:
        return grid.travel_time(self.start, self.porosity)


@dataclass(frozen=True)
class WholeField:
    """The heads at all corners of a lattice of equal cells, which has `counts` cells along each axis."""

    counts: Sequence[int]
    datum: float = 0.0

    def probes(self, axes: Axes, other_directions: int) -> Probes:
        """Return the lattice in the user's coordinates. The index has `other_directions` beyond those of the axes."""
        lines, levels = [], []
        for axis, count in zip(axes, self.counts, strict=True):
            lines.append(axis.origin + np.linspace(0, axis.size, count + 1))
            levels.append(max(0, math.ceil(math.log2(count / axis.cells))))
        points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(axes))
        numbers = np.arange(len(points)).reshape(list(map(len, lines)))
        square = [(0, 0), (1, 0), (1, 1), (0, 1)]  # VTK's order of the corners
        corners = [(x, y, z)[: len(axes)] for z in (0, 1) for x, y in square][: 2 ** len(axes)]
        windows = (tuple(map(slice, corner, np.add(corner, self.counts))) for corner in corners)
        cells = [numbers[window].ravel() for window in windows]
        return Probes(points, np.stack(cells, axis=-1), (*levels, *[0] * other_directions))
