"""The Karhunen-Loève expansion of a correlation of the Euclidean distance.

Its Galerkin matrix falls into 2^dim blocks, by the parity along each axis. For a mixture of Gaussians the matrix is a
sum of Kronecker products, and for other covariances it comes from their series in the lag.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from ..covariance import Covariance, GaussianMixture
from ..protocol import Lengths
from ..stationary import Correlation
from . import legendre
from .galerkin import BlockMatrix, GalerkinKL
from .lag_series import LagSeries
from .separable import largest_products

MOST_TERMS = 4000  # their dense eigenproblems take minutes
_MOST_ZEROS = 400  # of a mode along one axis, so that the Galerkin matrices fit in memory
_TOO_MANY_MODES = "too many modes along one axis for a kernel of the Euclidean distance; use fewer"


def leading_zeros(relative_lengths: np.ndarray, terms: int) -> np.ndarray:
    """Return about how many zeros each of the leading modes has along each axis, as (terms, dim)."""
    squares = [(np.arange(terms + 1) * length) ** 2 for length in relative_lengths]
    return largest_products([np.exp(-values / min(map(max, squares))) for values in squares], terms)[1]


def most_terms(relative_lengths: np.ndarray) -> int:
    """Return how many terms can be found, for correlation lengths in units of the box's sides."""
    too_fine = leading_zeros(relative_lengths, MOST_TERMS).max(axis=1) > _MOST_ZEROS
    return int(too_fine.argmax()) if too_fine.any() else MOST_TERMS


def lost_share(relative_lengths: np.ndarray, covariance: Covariance, terms: int) -> float:
    """Return about the share of the variance that so many `terms` lack, without finding them.

    It is the share of the spectral density that lies beyond their frequencies.
    """
    square = np.sum((np.pi * relative_lengths * leading_zeros(relative_lengths, terms)[-1]) ** 2)
    return covariance.spectral_tail(square, len(relative_lengths))


def _degrees(zeros: np.ndarray) -> np.ndarray:
    """Return the degrees (functions, dim) of a basis for modes with so many zeros along each axis.

    They fill an ellipsoid. A mode needs pi / 2 polynomials per zero, and its ends need some more.
    """
    radii = 1.6 * zeros + (10 if len(zeros) == 3 else 20)
    box = np.indices(np.ceil(radii).astype(int)).reshape(len(radii), -1).T
    return box[((box / radii) ** 2).sum(axis=1) < 1]


def _mixture_matrix(relative_lengths: np.ndarray, mixture: GaussianMixture, sizes: np.ndarray) -> BlockMatrix:
    """Return the map from a block's degrees to its Galerkin matrix, from those of each Gaussian along each axis."""
    weights, rates = mixture
    integrals = weights * np.minimum(1, relative_lengths / np.sqrt(rates)[:, None]).prod(axis=1)
    kept = integrals > 1e-14 * integrals.max()
    if np.count_nonzero(kept) * int(sizes.max()) ** 2 > legendre.MOST_ENTRIES:
        raise ValueError(_TOO_MANY_MODES)

    def factor(length: float, size: int) -> np.ndarray:
        return legendre.galerkin_matrix(lambda r: np.exp(-np.outer(rates[kept], (r / length) ** 2)), size)

    return functools.partial(_block_matrix, weights[kept], list(map(factor, relative_lengths, sizes)))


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


class EuclideanKL(GalerkinKL):
    """The expansion of a correlation of the Euclidean distance. Its parameters are those of `SeparableKL`."""

    def __init__(
        self, size: Lengths, length: Lengths, covariance: Covariance, variance: float, terms: int
    ) -> None:
        if terms > MOST_TERMS:
            raise ValueError(f"a kernel of the Euclidean distance can have at most {MOST_TERMS} terms")
        correlation, relative = Correlation(tuple(length), covariance), np.divide(length, size)
        zeros = leading_zeros(relative, terms).max(axis=0)
        degrees = _degrees(zeros)
        parities = itertools.product((0, 1), repeat=len(size))
        blocks = [degrees[(degrees % 2 == parity).all(axis=1)] for parity in parities]
        if mixture := covariance.gaussian_mixture:
            matrix = _mixture_matrix(relative, mixture, degrees.max(axis=0) + 1)
        elif zeros.max() <= _MOST_ZEROS:
            matrix = LagSeries(correlation, size, degrees.max(axis=0)).matrix
        else:
            raise ValueError(_TOO_MANY_MODES)
        super().__init__(size, correlation, variance, terms, zeros, blocks, matrix)
