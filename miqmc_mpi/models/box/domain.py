"""A box with its boundary conditions and wells, cut into cells."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Fit:
    """The coarsest cells of an axis that follows the site. Finer grids cut each of them into equal parts."""

    lines: tuple[float, ...]  # their faces, from 0 to the axis's size
    seams: tuple[float, ...]  # the inner lines at which k jumps
    even_cells: int  # the number of equal cells that they replace


@dataclass(frozen=True)
class Axis:
    size: float
    cells: int
    pressures: tuple[float | None, float | None]  # at the two ends; None where the inflow is given
    inflows: tuple[float, float] = (0.0, 0.0)  # per area
    ratio: float = 1.0  # of k along this axis to the field's k
    origin: float = 0.0  # the user's coordinate of the low end, from which the numerics measure all places
    recharged: bool = False  # whether recharge enters through the high end
    fit: Fit | None = None  # without one, the cells are equal
    level: int = 0  # how often the coarsest cells have been halved

    @property
    def width(self) -> float:
        """The mean over the cells."""
        return self.size / self.cells

    @property
    def even_cells(self) -> int:
        """The number of equal cells on which the random field is drawn."""
        return self.fit.even_cells * 2**self.level if self.fit else self.cells

    @property
    def coarsest_width(self) -> float:
        """That of the equal cells at level 0, which no cell exceeds."""
        return self.size / self.even_cells * 2**self.level

    @functools.cached_property
    def faces(self) -> np.ndarray:
        if self.fit is None:
            return np.linspace(0, self.size, self.cells + 1)
        return np.interp(
            np.arange(self.cells + 1) / 2**self.level, range(len(self.fit.lines)), self.fit.lines
        )

    @functools.cached_property
    def widths(self) -> np.ndarray:
        return np.diff(self.faces) if self.fit else np.full(self.cells, self.width)

    @functools.cached_property
    def centres(self) -> np.ndarray:
        return self.faces[:-1] + self.widths / 2 if self.fit else (np.arange(self.cells) + 0.5) * self.width

    def has_inflow(self, side: int) -> bool:
        """Whether a flow other than 0 is given at an end."""
        return self.pressures[side] is None and bool(self.inflows[side] or (side and self.recharged))

    def refined(self, level: int) -> "Axis":
        return replace(self, cells=self.cells * 2**level, level=self.level + level)


@dataclass(frozen=True)
class Well:
    """Takes `rate` out, evenly from `low` to `high`."""

    low: Sequence[float]
    high: Sequence[float]
    rate: float


def box(size: Sequence[float], cells: Sequence[int], boundary: str) -> tuple[Axis, ...]:
    """Return the axes for "dirichlet" (p = 0 all round) or "flow-cell" (from p = 1 to 0 along the first)."""
    ends: list[tuple[float | None, float | None]] = [(0.0, 0.0)] * len(size)
    if boundary == "flow-cell":
        ends = [(1.0, 0.0), *[(None, None)] * (len(size) - 1)]
    return tuple(Axis(*each) for each in zip(size, cells, ends, strict=True))


def solver_layout(counts: Sequence[int]) -> tuple[tuple[int, ...], tuple[int, int, int]]:
    """Return the axes from slowest to fastest, and the solvers' grid. Longest first gives the narrowest band."""
    order = tuple(sorted(range(len(counts)), key=lambda axis: -counts[axis]))
    slow, middle, fast, *_ = [counts[axis] for axis in order] + [1, 1]
    return order, (slow, middle, fast)
