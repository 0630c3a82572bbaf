"""Karhunen-Loève expansions that are found by Galerkin's method, with products of Legendre polynomials."""

from collections.abc import Callable, Sequence

import numpy as np

from ..contraction import Stage, TensorSum, stage_sizes, tensor_sum_cost
from ..expansion import damping
from ..protocol import Lengths
from ..stationary import Correlation
from . import legendre
from .base import KarhunenLoeve
from .nystrom import legendre_series, over_eigenvalues

BlockMatrix = Callable[[np.ndarray], np.ndarray]  # from the degrees of a block to its Galerkin matrix

_POINTS_AT_ONCE = 256  # points outside the box whose Legendre series are held together
_SPARE_PAIRS = 4  # beyond the terms, so that the last eigenspace is whole
_TIE = 1e-9  # eigenvalues with a smaller relative gap are taken to be equal


def _ties(eigenvalues: np.ndarray) -> np.ndarray:
    """Return for each value of a falling list the number of its run of equal values."""
    return np.concatenate([[0], np.cumsum(-np.diff(eigenvalues) > _TIE * eigenvalues[:-1])])


def _all_pairs(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the `count` largest eigenvalues and their vectors, from a complete decomposition."""
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1][:count], vectors[:, ::-1][:, :count]


def _leading_pairs(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Like `_all_pairs`, but quicker where the matrix is much larger than `count`."""
    from scipy import linalg

    wanted = max(0, len(matrix) - count), len(matrix) - 1
    values, vectors = linalg.eigh(matrix.T, subset_by_index=wanted, overwrite_a=True, check_finite=False)
    return values[::-1], vectors[:, ::-1]


def _canonical(values: np.ndarray, vectors: np.ndarray, degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return eigenvalues without negative round-off, and their vectors as rows.

    The vectors' signs and the bases of eigenspaces follow from a fixed, generic weight for each of the `degrees`.
    So they depend on neither rounding nor the number of terms.
    """
    values = np.maximum(values, 0)
    generic = np.cos(1 + degrees**2 @ np.sqrt([2, 3, 5])[: degrees.shape[1]])
    ties = _ties(values)
    for tie in np.flatnonzero(np.bincount(ties) > 1):
        space = vectors[:, ties == tie]
        vectors[:, ties == tie] = space @ np.linalg.eigh(space.T * generic @ space)[1]
    return values, (vectors * np.where(generic @ vectors < 0, -1, 1)).T


class GalerkinKL(KarhunenLoeve):
    """An expansion whose modes are polynomials.

    It is the exact expansion of the field's projection on the basis. So `variance_kept` is the share that the terms
    do have, even where a larger basis would find slightly better ones.

    Parameters
    ----------
    size, correlation, variance, terms
        The sides of the box, the law of the field, and the number of terms.
    zeros
        About the most zeros that a mode has along each axis.
    blocks
        The degrees (functions, dim) of the basis, in blocks that the correlation does not couple.
    matrix
        Maps the degrees of a block to its Galerkin matrix.
    """

    def __init__(
        self,
        size: Lengths,
        correlation: Correlation,
        variance: float,
        terms: int,
        zeros: np.ndarray,
        blocks: list[np.ndarray],
        matrix: BlockMatrix,
    ) -> None:
        self._correlation = correlation
        lengths = np.multiply(correlation.lengths, correlation.covariance.decay_distance)
        features = lengths if correlation.aligned else correlation.feature_size
        self.shortest_waves = np.divide(size, zeros + 1).tolist()
        self.feature_size = np.maximum(features, self.shortest_waves).tolist()
        solve = _all_pairs if correlation.aligned else _leading_pairs
        pairs = [_canonical(*solve(matrix(block), terms + _SPARE_PAIRS), block) for block in blocks]

        values = np.concatenate([block_values for block_values, _ in pairs])
        ranking = np.argsort(-values)
        ranking = ranking[np.lexsort((ranking, _ties(values[ranking])))][:terms]  # ties go by block
        super().__init__(size, variance, values[ranking])

        # The mixing stage turns the inputs of each block into that block's polynomial coefficients.
        width = max(map(len, blocks))
        vectors = [np.pad(row, (0, width - len(row))) for _, block_vectors in pairs for row in block_vectors]
        table = np.sqrt(variance * self.eigenvalues)[:, None] * np.array([vectors[k] for k in ranking])
        block_of = np.repeat(np.arange(len(blocks)), [len(pair[0]) for pair in pairs])[ranking]
        by_block = np.argsort(block_of, kind="stable")
        starts = np.searchsorted(block_of[by_block], np.arange(len(blocks) + 1))
        self._mixing = Stage(starts, by_block, by_block, table)
        self._blocks, self._block_of, self._coefficients = blocks, block_of, table
        self._degrees = np.concatenate(blocks)
        self._rows = np.concatenate([n * width + np.arange(len(block)) for n, block in enumerate(blocks)])
        self._stage_sizes = stage_sizes(self._degrees)

    def _axis_basis(self, axis: int, x: np.ndarray, spreads: np.ndarray | float) -> np.ndarray:
        """Return the polynomials of one axis at x, damped as waves of the frequencies that they have in the middle."""
        count, side = int(self._degrees[:, axis].max()) + 1, self.size[axis]
        return legendre.basis(x / side, count) * damping(count, 2 / side, spreads)

    def offsets_and_modes(self, points: np.ndarray, spreads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lines = [self._axis_basis(axis, points[axis], spreads[axis]) for axis in range(len(points))]
        values = np.empty((self.terms, points.shape[1]))
        for number, block in enumerate(self._blocks):
            products = np.prod([line[degrees] for line, degrees in zip(lines, block.T, strict=True)], axis=0)
            terms = self._block_of == number
            values[terms] = self._coefficients[terms, : len(block)] @ products
        return np.zeros(points.shape[1]), values

    def at(self, lines: Sequence[np.ndarray], order: Sequence[int], spreads: Sequence[float]) -> TensorSum:
        tables = [self._axis_basis(axis, lines[axis], spreads[axis]) for axis in order]
        return TensorSum(self._degrees[:, list(order)], self._rows, tables, self._mixing)

    def seconds(self, counts: Sequence[int]) -> float:
        mixing = tensor_sum_cost([self.terms], [self._mixing.columns])
        return mixing + tensor_sum_cost(self._stage_sizes, counts)

    def modes_outside(self, points: np.ndarray) -> np.ndarray:
        """The modes are sums of Legendre polynomials, so the correlation's Legendre series gives the integrals."""
        integrals = np.empty((self.terms, points.shape[1]))
        highest = self._degrees.max(axis=0)
        for first in range(0, points.shape[1], _POINTS_AT_ONCE):
            chunk = slice(first, first + _POINTS_AT_ONCE)
            series = legendre_series(self._correlation, self.size, highest, points[:, chunk])
            for number, block in enumerate(self._blocks):
                terms = self._block_of == number
                integrals[terms, chunk] = self._coefficients[terms, : len(block)] @ series[tuple(block.T)]
        return over_eigenvalues(integrals, self.eigenvalues)
