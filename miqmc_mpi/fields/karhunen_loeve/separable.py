"""The Karhunen-Loève expansion of a product of one-dimensional correlations."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ..contraction import TensorSum, stage_sizes, tensor_sum_cost
from ..covariance import Covariance
from ..expansion import damping
from ..modifiers.base import Modifier
from ..protocol import Cells, Field, FieldCost, GridField, Lengths, Upscaled
from ..stationary import Correlation
from ..upscaling.separable import SeparableSpectrum
from .base import KarhunenLoeve
from .modes import MOST_NUMERICAL_MODES, line_modes
from .nystrom import extended_line

_TOO_MANY_MODES = "the expansion needs more than {} modes along one axis, which is the limit"
_MOST_UPSCALED_MODES = 1024  # along an axis. The table for their spectrum grows with the square


def largest_products(factors: Sequence[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the `count` largest products of one entry from each falling list, and their positions (count, lists).

    Equal products come in lexicographic order. Factors are multiplied in sorted order, so that rounding
    cannot separate permutations of the same ones.

    Examples
    --------
    >>> products, positions = largest_products([np.array([4, 1]), np.array([3, 2])], 3)
    >>> products.tolist(), positions.tolist()
    ([12, 8, 3], [[0, 0], [0, 1], [1, 0]])
    """
    # A position is among them only if the box below it has at most `count` positions.
    positions, volumes = np.zeros((1, 0), np.int32), np.ones(1, int)
    for values in factors:
        widths = np.minimum(count // volumes, len(values))
        last = np.arange(widths.sum(), dtype=np.int32) - np.repeat(widths.cumsum() - widths, widths)
        positions = np.column_stack([positions.repeat(widths, axis=0), last])
        volumes = volumes.repeat(widths) * (last + 1)
    entries = np.sort([values[line] for values, line in zip(factors, positions.T, strict=True)], axis=0)
    negated = -functools.reduce(np.multiply, entries)
    near = np.flatnonzero(negated <= np.partition(negated, min(count, len(negated)) - 1)[:count].max())
    best = near[np.argsort(negated[near], kind="stable")[:count]]
    return -negated[best], positions[best]


class SeparableKL(KarhunenLoeve):
    """The expansion of a correlation that is a product over the box's axes, as its eigenpairs then are.

    Parameters
    ----------
    size, length
        The sides of the box, and the correlation lengths along them.
    covariance
        The correlation along each axis.
    variance
        The variance before the truncation.
    terms
        The number of terms. Raises ValueError if they need too many modes along one axis.

    Attributes
    ----------
    modes
        For each term, the number of its one-dimensional mode along each axis, as (terms, dim).

    Examples
    --------
    >>> from miqmc_mpi.fields.covariance import Matern
    >>> field = SeparableKL([1, 1], [1, 1], Matern(0.5), 1.0, 3)
    >>> field.modes.tolist(), round(field.variance_kept, 2)
    ([[0, 0], [0, 1], [1, 0]], 0.75)
    """

    def __init__(
        self, size: Lengths, length: Lengths, covariance: Covariance, variance: float, terms: int
    ) -> None:
        self._deviation = math.sqrt(variance)
        self._factors = [Correlation((along,), covariance) for along in length]
        relative = np.divide(length, size).tolist()
        most = terms if covariance.is_exponential else min(terms, MOST_NUMERICAL_MODES)
        count = most if len(size) == 1 else min(most, 32)
        while True:  # until no axis has run out of modes
            solved = {ratio: line_modes(ratio, covariance, count) for ratio in set(relative)}
            self._axes = [solved[ratio] for ratio in relative]
            eigenvalues, self.modes = largest_products([axis.eigenvalues for axis in self._axes], terms)
            if len(self.modes) == terms and (count == terms or self.modes.max() + 1 < count):
                break
            if count == most:
                raise ValueError(_TOO_MANY_MODES.format(most))
            count = min(most, 2 * count)
        super().__init__(size, variance, eigenvalues)
        features = np.multiply(length, covariance.decay_distance)
        self.shortest_waves = np.divide(size, self.modes.max(axis=0) + 1).tolist()
        self.feature_size = np.maximum(features, self.shortest_waves).tolist()
        self._stage_sizes = stage_sizes(self.modes)

    def _line(self, axis: int, x: np.ndarray, spreads: np.ndarray | float) -> np.ndarray:
        """Return the modes of one axis at its coordinates x, times the roots of their eigenvalues."""
        count, modes, side = int(self.modes[:, axis].max()) + 1, self._axes[axis], self.size[axis]
        functions = np.sqrt(modes.eigenvalues[:count, None]) * modes.functions(x / side, count)
        return functions * damping(count, np.pi / side, spreads)

    def offsets_and_modes(self, points: np.ndarray, spreads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = (self._deviation * self._line(0, points[0], spreads[0]))[self.modes[:, 0]]
        for axis in range(1, len(points)):
            values *= self._line(axis, points[axis], spreads[axis])[self.modes[:, axis]]
        return np.zeros(points.shape[1]), values

    def tables(
        self, lines: Sequence[np.ndarray], order: Sequence[int], spreads: Sequence[float]
    ) -> list[np.ndarray]:
        """Return a table (modes, coordinates) for each axis in the `order`. A term is a product of one row of each."""
        tables = [self._line(axis, lines[axis], spreads[axis]) for axis in order]
        tables[0] *= self._deviation
        return tables

    def at(self, lines: Sequence[np.ndarray], order: Sequence[int], spreads: Sequence[float]) -> TensorSum:
        tables = self.tables(lines, order, spreads)
        return TensorSum(self.modes[:, list(order)], np.arange(self.terms), tables)

    def seconds(self, counts: Sequence[int]) -> float:
        return tensor_sum_cost(self._stage_sizes, counts)

    def modes_outside(self, points: np.ndarray) -> np.ndarray:
        values = np.ones((self.terms, points.shape[1]))
        for axis, factor in enumerate(self._factors):
            line = functools.partial(self._line, axis, spreads=0.0)
            values *= extended_line(line, self.size[axis], factor, points[axis])[self.modes[:, axis]]
        return values

    def with_resolved_modes(self) -> Field:
        return self if self.averaged else ResolvedModes(self)

    def upscaled(self) -> Upscaled | None:
        if self.averaged or self.modes.max() >= _MOST_UPSCALED_MODES:
            return None
        line = functools.partial(self._line, spreads=0.0)
        return Upscaled(
            ResolvedModes(self), SeparableSpectrum(self.size, self._deviation**2, self.modes, line)
        )


class ResolvedModes(Modifier):
    """A separable expansion of which a grid gets only the modes that have fewer zeros than it has cells.

    Fine grids get all the modes.
    """

    inner: SeparableKL

    def __init__(self, inner: SeparableKL) -> None:
        super().__init__(inner)
        self._most_modes = inner.modes.max(axis=0) + 1
        self._terms_below = functools.cache(self._find_terms_below)

    def _find_terms_below(self, limits: tuple[int, ...]) -> tuple[np.ndarray, list[int]]:
        kept = np.flatnonzero((self.inner.modes < limits).all(axis=1))
        return kept, stage_sizes(self.inner.modes[kept])

    def _kept(self, counts: tuple[int, ...]) -> tuple[np.ndarray, list[int]]:
        """Return the numbers of a grid's terms, and the sizes of their stages. Empty counts stand for all terms."""
        return self._terms_below(tuple(map(min, counts or self._most_modes, self._most_modes)))

    def inputs(self, finest: tuple[int, ...]) -> int:
        return int(self._kept(finest)[0][-1]) + 1

    def cost(self, counts: tuple[int, ...]) -> FieldCost:
        seconds = tensor_sum_cost(self._kept(counts)[1], counts)
        return FieldCost(self.inputs(counts), seconds, memory=self.inner.cost(counts).memory)

    def on_cells(self, cells: Cells) -> GridField:
        kept, order = self._kept(cells.counts)[0], list(cells.order)
        tables = self.inner.tables(cells.coordinates(self.inner.size), order, [0.0] * len(order))
        return TensorSum(self.inner.modes[kept][:, order], kept, tables)

    def on_points(self, points: np.ndarray, spreads: np.ndarray) -> GridField:
        return self.inner.on_points(points, spreads)

    def with_resolved_modes(self) -> Field:
        return self

    def upscaled(self) -> Upscaled | None:
        return self.inner.upscaled()
