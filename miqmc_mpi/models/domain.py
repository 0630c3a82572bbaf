"""A box with its boundary conditions, cut into equal cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Axis:
    size: float
    cells: int
    pressures: tuple[float | None, float | None]  # at the two ends; None where sealed

    @property
    def width(self) -> float:
        return self.size / self.cells

    @property
    def centres(self) -> np.ndarray:
        return (np.arange(self.cells) + 0.5) * self.width

    def refined(self, level: int) -> "Axis":
        return replace(self, cells=self.cells * 2**level)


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
