"""What truncated expansions share: a fixed number of inputs, and values at any points."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ..simd.arrays import to_lanes
from .contraction import TensorSum
from .protocol import Cells, FieldCost, GridField


class Expansion(ABC):
    order, truncated = 2.0, True
    size: Sequence[float]
    terms: int
    variance_kept: float
    detail: Sequence[float]

    @abstractmethod
    def at(self, coordinates: Sequence[np.ndarray], order: Sequence[int]) -> TensorSum:
        """Prepare for a tensor grid, whose points are numbered with the axis `order[0]` running slowest."""

    @abstractmethod
    def seconds(self, counts: Sequence[int]) -> float: ...

    def inputs(self, finest: tuple[int, ...]) -> int:
        return self.terms

    def on_cells(self, cells: Cells) -> GridField:
        centres = [(np.arange(n) + 0.5) * (side / n) for side, n in zip(self.size, cells.counts, strict=True)]
        centres[cells.order[0]] = centres[cells.order[0]][cells.planes]
        values = self.at(centres, cells.order)
        return lambda inputs, first_block, out: values(to_lanes(inputs), first_block, out)

    def cost(self, counts: tuple[int, ...]) -> FieldCost:
        return FieldCost(self.terms, self.seconds(counts))
