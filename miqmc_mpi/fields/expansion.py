"""What truncated expansions share: a fixed number of inputs, and values at any points."""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from ..simd.arrays import to_lanes
from .contraction import TensorSum
from .protocol import Cells, Field, FieldCost, GridField


class Expansion(Field):
    truncated = True
    order = 2.0
    # A grid that samples waves much shorter than its cells sees noise, which adds large differences that cancel.
    averaged = False
    size: Sequence[float]

    @abstractmethod
    def parts(self, points: np.ndarray, spreads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Map points (dim, n) to the sum's value for inputs of 0, and to its modes (terms, n).

        The modes may be averaged about each point, over a cell whose second moments along the axes are `spreads`.
        """

    def inputs(self, finest: tuple[int, ...]) -> int:
        return self.terms

    def on_points(self, points: np.ndarray, spreads: np.ndarray) -> GridField:
        from .dense import DenseSum

        spreads = np.broadcast_to(spreads * self.averaged, points.shape)
        return DenseSum(
            lambda some: self.parts(points[:, some], spreads[:, some]),
            points.shape[1],
            self.terms,
            self.uniform,
        )

    def cost_on_points(self, count: float) -> FieldCost:
        return FieldCost(
            self.terms,
            (1e-9 + 7e-11 * self.terms) * count,
            memory=8.0 * self.terms * count,
            setup=1e-8 * self.terms * count,
        )

    def on_cells(self, cells: Cells) -> GridField:
        return self.on_points(cells.points(self.size), np.zeros(1))

    def cost(self, counts: tuple[int, ...]) -> FieldCost:
        return self.cost_on_points(math.prod(counts))


def damping(count: int, step: float, spreads: np.ndarray | float) -> np.ndarray:
    """Return what a Gaussian average leaves of waves whose frequencies are 0, `step` and so on, a row for each."""
    return np.exp(-np.minimum((step * np.arange(count)[:, None]) ** 2 * spreads / 2, 100))


class TensorExpansion(Expansion):
    """One that is far quicker on a tensor grid than at scattered points."""

    @abstractmethod
    def at(
        self, coordinates: Sequence[np.ndarray], order: Sequence[int], spreads: Sequence[float]
    ) -> TensorSum:
        """Prepare for a tensor grid, whose points are numbered with the axis `order[0]` running slowest."""

    @abstractmethod
    def seconds(self, counts: Sequence[int]) -> float: ...

    def on_cells(self, cells: Cells) -> GridField:
        averaged = self.averaged and not cells.nodes
        spreads = [averaged * (side / n) ** 2 / 12 for side, n in zip(self.size, cells.counts, strict=True)]
        values = self.at(cells.coordinates(self.size), cells.order, spreads)
        return lambda inputs, first_block, out: values(to_lanes(inputs), first_block, out)

    def cost(self, counts: tuple[int, ...]) -> FieldCost:
        return FieldCost(
            self.terms, self.seconds(counts), memory=24.0 * self.terms ** (1 / len(counts)) * sum(counts)
        )
