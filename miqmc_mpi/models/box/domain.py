"""The box, as one `Axis` for each dimension with its cells and boundary conditions, and the wells in it."""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

Point = Sequence[float]  # distances from the box's lowest corner
Face = tuple[int, int]  # of the box: the axis across it, and the side (0 at the low end, 1 at the high)


@dataclass(frozen=True)
class Fit:
    """The coarsest cells of an axis that is fitted to the site. Finer grids cut each of them into equal parts.

    Attributes
    ----------
    lines
        The faces of those cells, from 0 to the axis's size.
    seams
        The inner lines at which k jumps, because a zone ends there.
    even_cells
        The number of equal cells that the fitted ones replace.
    is_graded
        Whether the cells shrink towards some small feature.
    """

    lines: tuple[float, ...]
    seams: tuple[float, ...]
    even_cells: int
    is_graded: bool = False


@dataclass(frozen=True)
class Axis:
    """One axis of the box: its cells, and the conditions on the two faces at its ends.

    Attributes
    ----------
    size, cells
        The box's length along the axis, and the number of cells.
    pressures
        The given head at the low and the high end, or None at an end where the inflow is given. At an end with a
        Robin condition, this is the head beyond the face.
    inflows
        The given inflow per area at each end. An end with neither a head nor an inflow is sealed.
    ratio
        k along this axis over the field's k.
    origin
        The user's coordinate of the low end. The numerics measure all places from that end.
    recharged
        Whether recharge enters through the high end.
    fit
        The coarsest cells if they are unequal, and else None.
    level
        How often the coarsest cells have been halved.
    transfers
        By end, the coefficient of the Robin condition k dp/dn = transfer (head - p). It is infinite at other ends.
    varying
        By end, whether the head or the inflow varies along the face. The scheme then adds a profile to the number.
    datum
        The user's head from which `pressures` and all solutions are measured. All axes have the same.

    Examples
    --------
    >>> Axis(size=2.0, cells=2, pressures=(1.0, 0.0)).refined(1).centres.tolist()
    [0.25, 0.75, 1.25, 1.75]
    """

    size: float
    cells: int
    pressures: tuple[float | None, float | None]
    inflows: tuple[float, float] = (0.0, 0.0)
    ratio: float = 1.0
    origin: float = 0.0
    recharged: bool = False
    fit: Fit | None = None
    level: int = 0
    transfers: tuple[float, float] = (math.inf, math.inf)
    varying: tuple[bool, bool] = (False, False)
    datum: float = 0.0

    @property
    def width(self) -> float:
        """The mean width of the cells."""
        return self.size / self.cells

    @property
    def even_cells(self) -> int:
        """The number of equal cells on which the random field is drawn."""
        return self.fit.even_cells * 2**self.level if self.fit else self.cells

    @property
    def coarsest_width(self) -> float:
        """The width of the equal cells at level 0. No cell is wider."""
        return self.size / self.even_cells * 2**self.level

    @property
    def seams(self) -> tuple[float, ...]:
        """The grid lines at which k is known to jump. Only a fitted axis has any."""
        return self.fit.seams if self.fit else ()

    @functools.cached_property
    def faces(self) -> np.ndarray:
        """The places of the cells' faces, from 0 to `size`."""
        if self.fit is None:
            return np.linspace(0, self.size, self.cells + 1)
        lines = self.fit.lines
        return np.interp(np.arange(self.cells + 1) / 2**self.level, range(len(lines)), lines)

    @functools.cached_property
    def widths(self) -> np.ndarray:
        return np.diff(self.faces) if self.fit else np.full(self.cells, self.width)

    @functools.cached_property
    def centres(self) -> np.ndarray:
        return self.faces[:-1] + self.widths / 2 if self.fit else (np.arange(self.cells) + 0.5) * self.width

    def has_head(self, side: int) -> bool:
        """Return whether the head is given on the face at an end."""
        return self.pressures[side] is not None and not self.is_robin(side)

    def is_robin(self, side: int) -> bool:
        return self.transfers[side] < math.inf

    def has_inflow(self, side: int) -> bool:
        """Return whether a flow other than 0 is given at an end."""
        flows = self.inflows[side] or self.varying[side] or (side and self.recharged)
        return self.pressures[side] is None and bool(flows)

    def refined(self, level: int) -> "Axis":
        """Return the axis with each cell halved `level` times."""
        return replace(self, cells=self.cells * 2**level, level=self.level + level)


Axes = Sequence[Axis]  # a grid of the box


@dataclass(frozen=True)
class Well:
    """A well that takes the volume `rate` per time out of the box, evenly along the line from `low` to `high`."""

    low: Point
    high: Point
    rate: float


def outer(factors: Iterable[np.ndarray]) -> np.ndarray:
    """Return the outer product of one vector for each axis, such as the cells' volumes from their widths."""
    return functools.reduce(np.multiply.outer, factors, np.ones(()))


def along_face(axes: Axes, across: int) -> list[Axis]:
    """Return the axes of the faces that lie across one axis."""
    return [axis for number, axis in enumerate(axes) if number != across]


def solver_layout(counts: Sequence[int]) -> tuple[tuple[int, ...], tuple[int, int, int]]:
    """Return the axes from the slowest to the fastest in the unknowns' numbering, and the solvers' grid.

    The axis with the most unknowns runs slowest, which gives the matrix its narrowest band.

    Examples
    --------
    >>> solver_layout([4, 16])
    ((1, 0), (16, 4, 1))
    """
    order = tuple(sorted(range(len(counts)), key=lambda axis: -counts[axis]))
    slow, middle, fast, *_ = [counts[axis] for axis in order] + [1, 1]
    return order, (slow, middle, fast)
