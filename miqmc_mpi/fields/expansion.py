"""Truncated expansions: fields that are a sum of a fixed number of modes, each times one input."""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from .contraction import SECONDS_PER_PRODUCT, TensorSum
from .protocol import Cells, Field, FieldCost, GridField, Lengths


class Expansion(Field):
    """The field offset(x) + sum over j of mode_j(x) y_j, on a box with the sides `size`.

    With `uniform` inputs y, the sum is k itself, and the field is its logarithm.

    If `averaged` is set, each cell gets an average of the modes about its centre. A grid that samples waves much
    shorter than its cells sees noise, which adds large differences that cancel.
    """

    truncated = True
    order = 2.0
    averaged = False
    size: Lengths
    shortest_waves: Sequence[
        float
    ]  # of a Karhunen-Loève expansion: by axis, half the wavelength of its last modes

    @abstractmethod
    def offsets_and_modes(self, points: np.ndarray, spreads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the offsets (n,) and the modes (terms, n) at points (dim, n).

        The modes may be averaged about each point, over a cell whose second moments along the axes are `spreads`.
        """

    def inputs(self, finest: tuple[int, ...]) -> int:
        return self.terms

    def on_points(self, points: np.ndarray, spreads: np.ndarray) -> GridField:
        from .dense import DenseSum

        spreads = np.broadcast_to(spreads * self.averaged, points.shape)

        def at_points(chunk: slice) -> tuple[np.ndarray, np.ndarray]:
            return self.offsets_and_modes(points[:, chunk], spreads[:, chunk])

        return DenseSum(at_points, points.shape[1], self.terms, self.uniform)

    def cost_on_points(self, count: float) -> FieldCost:
        seconds = (1e-9 + SECONDS_PER_PRODUCT * self.terms) * count
        table_bytes, setup = 8.0 * self.terms * count, 1e-8 * self.terms * count
        return FieldCost(self.terms, seconds, memory=table_bytes, setup=setup)

    def on_cells(self, cells: Cells) -> GridField:
        return self.on_points(cells.points(self.size), np.zeros(1))

    def cost(self, counts: tuple[int, ...]) -> FieldCost:
        return self.cost_on_points(math.prod(counts))


def damping(count: int, step: float, spreads: np.ndarray | float) -> np.ndarray:
    """Return the factors exp(-w^2 spread / 2) by which a Gaussian average shrinks waves of the frequency w.

    The result has a row for each of the `count` frequencies 0, `step`, 2 `step` and so on.
    """
    return np.exp(-np.minimum((step * np.arange(count)[:, None]) ** 2 * spreads / 2, 100))


class TensorExpansion(Expansion):
    """An expansion in products of one-dimensional functions, which is far quicker on a grid than at points."""

    @abstractmethod
    def at(self, lines: Sequence[np.ndarray], order: Sequence[int], spreads: Sequence[float]) -> TensorSum:
        """Return the field on the tensor grid with the coordinates `lines`, where the axis `order[0]` runs slowest."""

    @abstractmethod
    def seconds(self, counts: Sequence[int]) -> float:
        """Return the nominal seconds per sample on a grid of these cells."""

    def on_cells(self, cells: Cells) -> GridField:
        averaged = self.averaged and not cells.nodes
        spreads = [averaged * (side / n) ** 2 / 12 for side, n in zip(self.size, cells.counts, strict=True)]
        return self.at(cells.coordinates(self.size), cells.order, spreads)

    def cost(self, counts: tuple[int, ...]) -> FieldCost:
        table_bytes = 24.0 * self.terms ** (1 / len(counts)) * sum(counts)
        return FieldCost(self.terms, self.seconds(counts), memory=table_bytes)
