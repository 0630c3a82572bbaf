"""The Karhunen-Loève expansion of a product of one-dimensional Matérn kernels."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ..contraction import TensorSum, stage_sizes, tensor_sum_cost
from ..expansion import TensorExpansion, damping
from .modes import MOST_NUMERICAL_MODES, line_modes


def largest_products(factors: Sequence[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the `count` largest products of one entry from each falling list, and their positions.

    Equal products come in lexicographic order. Factors are multiplied in sorted order, so that rounding
    cannot separate permutations of the same ones.
    """
    # A position is among them only if the box below it has at most `count` positions.
    positions, volumes = np.zeros((1, 0), np.int32), np.ones(1, int)
    for values in factors:
        widths = np.minimum(count // volumes, len(values))
        last = np.arange(widths.sum(), dtype=np.int32) - np.repeat(widths.cumsum() - widths, widths)
        positions = np.column_stack([positions.repeat(widths, axis=0), last])
        volumes = volumes.repeat(widths) * (last + 1)
    entries = np.sort([values[own] for values, own in zip(factors, positions.T, strict=True)], axis=0)
    negated = -functools.reduce(np.multiply, entries)
    near = np.flatnonzero(negated <= np.partition(negated, min(count, len(negated)) - 1)[:count].max())
    best = near[np.argsort(negated[near], kind="stable")[:count]]
    return -negated[best], positions[best]


class SeparableKL(TensorExpansion):
    def __init__(
        self, size: Sequence[float], length: Sequence[float], smoothness: float, variance: float, terms: int
    ) -> None:
        self.size, self._deviation = size, math.sqrt(variance)
        relative = [each / side for each, side in zip(length, size, strict=True)]
        most = terms if smoothness == 0.5 else min(terms, MOST_NUMERICAL_MODES)
        count = most if len(size) == 1 else min(most, 32)
        while True:  # until no axis has run out of modes
            solved = {each: line_modes(each, smoothness, count) for each in set(relative)}
            self._axes = [solved[each] for each in relative]
            self.eigenvalues, self.modes = largest_products([axis.eigenvalues for axis in self._axes], terms)
            if len(self.modes) == terms and (count == terms or self.modes.max() + 1 < count):
                break
            if count == most:
                raise ValueError(
                    f"the expansion needs more than {most} modes along one axis, which is the limit"
                )
            count = min(most, 2 * count)
        self.terms = terms
        self.variance_kept = min(1.0, float(self.eigenvalues.sum()))
        self.amplitudes = np.sqrt(2 ** len(size) * variance * self.eigenvalues)
        self.detail = np.maximum(length, np.divide(size, self.modes.max(axis=0) + 1)).tolist()
        self._stage_sizes = stage_sizes(self.modes)

    def _line(self, axis: int, x: np.ndarray, spreads: np.ndarray | float) -> np.ndarray:
        count, modes, side = int(self.modes[:, axis].max()) + 1, self._axes[axis], self.size[axis]
        functions = np.sqrt(modes.eigenvalues[:count, None]) * modes.functions(x / side, count)
        return functions * damping(count, np.pi / side, spreads)

    def parts(self, points: np.ndarray, spreads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = (self._deviation * self._line(0, points[0], spreads[0]))[self.modes[:, 0]]
        for axis in range(1, len(points)):
            values *= self._line(axis, points[axis], spreads[axis])[self.modes[:, axis]]
        return np.zeros(points.shape[1]), values

    def tables(
        self, coordinates: Sequence[np.ndarray], order: Sequence[int], spreads: Sequence[float]
    ) -> list[np.ndarray]:
        """Return (modes, coordinates) for each axis in the `order`. A term is a product of one row of each."""
        tables = [self._line(axis, coordinates[axis], spreads[axis]) for axis in order]
        tables[0] *= self._deviation
        return tables

    def at(
        self, coordinates: Sequence[np.ndarray], order: Sequence[int], spreads: Sequence[float]
    ) -> TensorSum:
        tables = self.tables(coordinates, order, spreads)
        return TensorSum(self.modes[:, list(order)], np.arange(self.terms), tables)

    def seconds(self, counts: Sequence[int]) -> float:
        return tensor_sum_cost(self._stage_sizes, counts)
