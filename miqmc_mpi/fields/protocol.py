"""What a model needs from a random field."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

# (inputs of shape (samples, inputs), first block, out) fills `out`, of shape (blocks, cells, LANES), with as
# many blocks of samples as it has room for. Spare lanes repeat the last sample.
GridField = Callable[[np.ndarray, int, np.ndarray], None]


@dataclass(frozen=True)
class Cells:
    """Where a field is wanted: at the centres of equal cells that fill its box, or at their corners."""

    counts: tuple[int, ...]
    finest: tuple[int, ...]  # the grid that the inputs are for: as many cells along each axis, or twice that
    order: tuple[int, ...]  # the axes, from the one that runs slowest in the cells' numbers
    planes: slice  # the part that is wanted, along the slowest axis
    nodes: bool = False  # at the corners; coarser grids then take their values from the finest

    def coordinates(self, size: Sequence[float]) -> list[np.ndarray]:
        """Return those of the wanted part along each axis."""
        lines = [
            np.linspace(0, side, n + 1) if self.nodes else (np.arange(n) + 0.5) * (side / n)
            for side, n in zip(size, self.counts, strict=True)
        ]
        lines[self.order[0]] = lines[self.order[0]][self.planes]
        return lines

    def points(self, size: Sequence[float]) -> np.ndarray:
        """Return (dim, n), in the order of the cells' numbers."""
        grids = np.meshgrid(*self.coordinates(size), indexing="ij")
        return np.array([grid.transpose(self.order).ravel() for grid in grids])


@dataclass(frozen=True)
class FieldCost:
    """Nominal. The memory is in bytes, on each rank that works on a sample."""

    inputs: int
    seconds: float  # per sample
    memory_per_sample: float = 0.0
    memory: float = 0.0
    setup: float = 0.0  # seconds, once for a grid


class Field(Protocol):
    """log k, less a constant, on a box that has a corner at the origin."""

    @property
    def truncated(self) -> bool:
        """If not, finer grids see ever more detail, along all axes at once."""

    @property
    def uniform(self) -> bool:
        """Whether its inputs are uniform on [0, 1], or else standard normal."""

    @property
    def variance_kept(self) -> float | None:
        """The share of the covariance's variance that the field has, averaged over the box, if it has a covariance."""

    @property
    def detail(self) -> Sequence[float]:
        """Per axis, the distance beyond which neighbouring values are nearly independent."""

    @property
    def order(self) -> float:
        """The highest order of convergence in the cell size that its roughness allows, up to 2."""

    def inputs(self, finest: tuple[int, ...]) -> int:
        """Return the number of inputs, of which the first matter most.

        For no grid, return that of all terms, or that per cell if the field is not `truncated`.
        """

    def on_cells(self, cells: Cells) -> GridField:
        """Prepare for a grid. The law of the values does not depend on `cells.finest`."""

    def cost(self, counts: tuple[int, ...]) -> FieldCost:
        """Must be quick also for grids that are never solved."""
