"""A box with its boundary conditions, cut into equal cells."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np


def _spline(t: np.ndarray) -> np.ndarray:
    return np.where(abs(t) < 0.5, 0.75 - t**2, 0.5 * np.maximum(1.5 - abs(t), 0) ** 2)


def _spline_integral(t: np.ndarray) -> np.ndarray:
    outer = 0.5 - np.maximum(1.5 - abs(t), 0) ** 3 / 6
    return np.where(abs(t) < 0.5, 0.75 * t - t**3 / 3, np.sign(t) * outer)


@dataclass(frozen=True)
class Axis:
    size: float
    cells: int
    pressures: tuple[float | None, float | None]  # at the two ends; None where the inflow is given
    inflows: tuple[float, float] = (0.0, 0.0)  # per area
    ratio: float = 1.0  # of k along this axis to the field's k
    origin: float = 0.0  # the user's coordinate of the low end, from which the numerics measure all places

    @property
    def width(self) -> float:
        return self.size / self.cells

    @property
    def centres(self) -> np.ndarray:
        return (np.arange(self.cells) + 0.5) * self.width

    def spline_weights(self, low: float, high: float) -> np.ndarray:
        """Average quadratic B-splines on the centres over [low, high], with a mirror cell beyond each end."""
        centres = np.arange(-1, self.cells + 1) + 0.5
        start, stop = low / self.width - centres, high / self.width - centres
        if high - low < 1e-6 * self.width:
            return _spline((start + stop) / 2)
        return (_spline_integral(stop) - _spline_integral(start)) * self.width / (high - low)

    def refined(self, level: int) -> "Axis":
        return replace(self, cells=self.cells * 2**level)


@dataclass(frozen=True)
class Well:
    """Takes `rate` out, evenly from `low` to `high`."""

    low: Sequence[float]
    high: Sequence[float]
    rate: float

    def shares(self, axes: Sequence[Axis]) -> np.ndarray:
        """Spread over the nearest cells as a pressure is read from them, which keeps the error smooth in h."""
        lines = []
        for axis, low, high in zip(axes, self.low, self.high, strict=True):
            weights = axis.spline_weights(low, high)
            lines.append(np.bincount(np.clip(np.arange(-1, axis.cells + 1), 0, axis.cells - 1), weights))
        return functools.reduce(np.multiply.outer, lines)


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
