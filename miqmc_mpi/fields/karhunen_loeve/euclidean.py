"""The Karhunen-Loève expansion of a Matérn kernel of the Euclidean distance.

A Galerkin method with products of Legendre polynomials. The kernel is a mixture of Gaussians, so its
matrix is a sum of Kronecker products. It falls into 2^dim blocks, by the parity along each axis.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from ..contraction import Stage, TensorSum, stage_sizes, tensor_sum_cost
from ..covariance import Covariance, GaussianMixture
from ..expansion import damping
from ..stationary import Correlation
from . import legendre
from .base import KarhunenLoeve
from .nystrom import legendre_series, over_eigenvalues
from .separable import largest_products

MOST_TERMS = 4000  # their dense eigenproblems take minutes
_MOST_ZEROS = 400  # of a mode along one axis, so that the Galerkin matrices fit in memory
MOST_ENTRIES = 2**27  # in the one-dimensional Galerkin matrices of one axis, which is 1 GB
_POINTS_AT_ONCE = 256  # points outside the box whose Legendre series are held together
_TIE = 1e-9  # eigenvalues with a smaller relative gap are taken to be equal


def _frequencies(relative_lengths: np.ndarray, terms: int) -> np.ndarray:
    """Return about how many zeros each of the leading modes has along each axis, as (terms, dim)."""
    squares = [(np.arange(terms + 1) * length) ** 2 for length in relative_lengths]
    return largest_products([np.exp(-values / min(map(max, squares))) for values in squares], terms)[1]


def most_terms(relative_lengths: np.ndarray) -> int:
    """Return how many terms can be found, for correlation lengths in units of the box's sides."""
    too_fine = _frequencies(relative_lengths, MOST_TERMS).max(axis=1) > _MOST_ZEROS
    return int(too_fine.argmax()) if too_fine.any() else MOST_TERMS


def lost_share(relative_lengths: np.ndarray, covariance: Covariance, terms: int) -> float:
    """Return about the share of the variance that so many `terms` lack, without finding them.

    It is the share of the spectral density that lies beyond their frequencies.
    """
    square = np.sum((np.pi * relative_lengths * _frequencies(relative_lengths, terms)[-1]) ** 2)
    return covariance.spectral_tail(square, len(relative_lengths))


def _degrees(frequencies: np.ndarray) -> np.ndarray:
    """Return the degrees (functions, dim) of a basis for modes with so many zeros along each axis.

    They fill an ellipsoid. A mode needs pi / 2 polynomials per zero, and its ends need some more.
    """
    radii = 1.6 * frequencies + (10 if len(frequencies) == 3 else 20)
    box = np.indices(np.ceil(radii).astype(int)).reshape(len(radii), -1).T
    return box[((box / radii) ** 2).sum(axis=1) < 1]


def _kronecker_factors(
    relative_lengths: np.ndarray, mixture: GaussianMixture, sizes: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the mixture's weights, and for each axis the Galerkin matrices of its Gaussians."""
    weights, rates = mixture
    integrals = weights * np.minimum(1, relative_lengths / np.sqrt(rates)[:, None]).prod(axis=1)
    kept = integrals > 1e-14 * integrals.max()
    if np.count_nonzero(kept) * int(sizes.max()) ** 2 > MOST_ENTRIES:
        raise ValueError("too many modes along one axis for a kernel of the Euclidean distance; use fewer")

    def factor(length: float, size: int) -> np.ndarray:
        return legendre.galerkin_matrix(lambda r: np.exp(-np.outer(rates[kept], (r / length) ** 2)), size)

    return weights[kept], list(map(factor, relative_lengths, sizes))


def _block_matrix(weights: np.ndarray, factors: Sequence[np.ndarray], degrees: np.ndarray) -> np.ndarray:
    """Return the sum over the mixture of the Kronecker products, in the rows and columns of these `degrees`."""
    leading, position = np.unique(degrees[:, :-1], axis=0, return_inverse=True)
    position, last = position.ravel(), degrees[:, -1]
    matrix = np.empty((len(degrees), len(degrees)))
    for number, row in enumerate(leading):
        products = weights[:, None]
        for axis, degree in enumerate(row):
            products = products * factors[axis][:, degree, leading[:, axis]]
        rows = position == number
        matrix[rows] = np.tensordot(products, factors[-1][:, last[rows]], (0, 0))[position, :, last].T
    return matrix


def _ties(eigenvalues: np.ndarray) -> np.ndarray:
    """Return for each value of a falling list the number of its run of equal values."""
    return np.concatenate([[0], np.cumsum(-np.diff(eigenvalues) > _TIE * eigenvalues[:-1])])


def _eigenpairs(matrix: np.ndarray, degrees: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the leading eigenvalues, and their vectors as rows.

    The vectors' signs and the bases of eigenspaces follow from a fixed, generic weight for each of the `degrees`.
    So they depend on neither rounding nor `count`.
    """
    values, vectors = np.linalg.eigh(matrix)
    values, vectors = np.maximum(values[::-1][: count + 4], 0), vectors[:, ::-1][:, : count + 4]
    generic = np.cos(1 + degrees**2 @ np.sqrt([2, 3, 5])[: degrees.shape[1]])
    ties = _ties(values)
    for tie in np.flatnonzero(np.bincount(ties) > 1):
        space = vectors[:, ties == tie]
        vectors[:, ties == tie] = space @ np.linalg.eigh(space.T * generic @ space)[1]
    return values, (vectors * np.where(generic @ vectors < 0, -1, 1)).T


class EuclideanKL(KarhunenLoeve):
    """The expansion of a correlation of the Euclidean distance. Its parameters are those of `SeparableKL`."""

    def __init__(
        self,
        size: Sequence[float],
        length: Sequence[float],
        covariance: Covariance,
        variance: float,
        terms: int,
    ) -> None:
        if terms > MOST_TERMS:
            raise ValueError(f"a kernel of the Euclidean distance can have at most {MOST_TERMS} terms")
        if (mixture := covariance.gaussian_mixture) is None:
            raise ValueError("a kernel of the Euclidean distance has to be a mixture of Gaussians")
        self._correlation = Correlation(tuple(length), covariance)
        relative = np.divide(length, size)
        frequencies = _frequencies(relative, terms).max(axis=0)
        self.feature_size = np.maximum(length, np.divide(size, frequencies + 1)).tolist()
        degrees = _degrees(frequencies)
        weights, factors = _kronecker_factors(relative, mixture, degrees.max(axis=0) + 1)
        parities = itertools.product((0, 1), repeat=len(size))
        blocks = [degrees[(degrees % 2 == parity).all(axis=1)] for parity in parities]
        pairs = [_eigenpairs(_block_matrix(weights, factors, block), block, terms) for block in blocks]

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
        for first in range(0, points.shape[1], _POINTS_AT_ONCE):
            chunk = slice(first, first + _POINTS_AT_ONCE)
            series = legendre_series(
                self._correlation, self.size, self._degrees.max(axis=0), points[:, chunk]
            )
            for number, block in enumerate(self._blocks):
                terms = self._block_of == number
                integrals[terms, chunk] = self._coefficients[terms, : len(block)] @ series[tuple(block.T)]
        return over_eigenvalues(integrals, self.eigenvalues)
