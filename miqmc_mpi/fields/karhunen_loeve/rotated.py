"""The Karhunen-Loève expansion of a correlation whose principal axes are turned from those of the box.

It is the expansion on the box itself. A turn couples even and odd polynomials, so the Galerkin matrix has fewer and
larger blocks than without one, and fewer terms can be found.
"""

import bisect
import itertools

import numpy as np

from ..protocol import Lengths
from ..stationary import Correlation
from .euclidean import MOST_TERMS, leading_zeros
from .galerkin import GalerkinKL
from .lag_series import LagSeries
from .separable import largest_products

_MOST_BLOCK = 6000  # polynomials in one eigenproblem, which takes about half a minute
_MOST_BOX = 2**18  # polynomials in the box around the basis, whose size the quadrature follows
_MOST_DEGREE = 660  # along one axis
_MARGINS = {2: 12, 3: 6}  # by dimension: the degrees beyond a mode's own, which its ends need
_ROUND_OFF = 1e-9  # in a principal axis, and between modes that are equally large


def turned_box(correlation: Correlation, size: Lengths) -> np.ndarray:
    """Return the sides of a box along the principal axes whose modes are about as large as those of the domain.

    It has the shape of the turned box around the domain, and the domain's volume.
    """
    sides = size @ abs(correlation.axes)
    return sides * (np.prod(size) / sides.prod()) ** (1 / len(size))


def _principal_zeros(correlation: Correlation, sides: np.ndarray, terms: int) -> np.ndarray:
    """Return about how many zeros the leading modes have along each axis, on the turned box.

    Modes that are as large as the last one are included, so that the basis has the symmetries of the problem.
    """
    relative, count = correlation.lengths / sides, 2 * terms + 8
    if correlation.separable and not correlation.covariance.is_gaussian:
        # The ranking is that of a Matérn spectrum, which is a power of these factors.
        frequencies = np.pi * np.outer(relative, np.arange(count))
        factors = 1 / (1 + frequencies**2 / (2 * min(correlation.covariance.smoothness, 1e3)))
        products, zeros = largest_products(list(factors), count)
        return zeros[products >= (1 - _ROUND_OFF) * products[terms - 1]]
    zeros = leading_zeros(relative, count)
    squares = ((zeros * relative) ** 2).sum(axis=1)
    return zeros[squares <= (1 + _ROUND_OFF) * squares[:terms].max()]


def _zeros(correlation: Correlation, size: Lengths, terms: int) -> np.ndarray:
    """Return about how many zeros the waves in the leading modes have along each of the box's axes."""
    sides = turned_box(correlation, size)
    waves = _principal_zeros(correlation, sides, terms) / sides
    signs = itertools.product((1,), *[(1, -1)] * (len(size) - 1))
    return np.concatenate([abs(waves * sign @ correlation.axes.T) * size for sign in signs])


def _blocks(correlation: Correlation, zeros: np.ndarray) -> list[np.ndarray] | None:
    """Return the degrees (functions, dim) of each block of a basis for these waves, or None if it is too large.

    A wave needs all degrees up to pi / 2 times its zeros, and a margin.
    """
    from scipy import ndimage

    dim = zeros.shape[1]
    shape = np.rint(np.pi / 2 * zeros.max(axis=0)) + _MARGINS[dim]
    if shape.prod() > _MOST_BOX or shape.max() > _MOST_DEGREE:
        return None
    needed = np.zeros(shape.astype(int), bool)
    needed[tuple(np.rint(np.pi / 2 * zeros).astype(int).T)] = True
    for axis in range(dim):
        needed = np.flip(np.logical_or.accumulate(np.flip(needed, axis), axis), axis)
    degrees = np.argwhere(ndimage.distance_transform_edt(~needed) < _MARGINS[dim])
    # The matrix keeps the parity of the sum of the degrees over each group of axes that the turn mixes.
    touched = (abs(correlation.axes) > _ROUND_OFF).astype(int)
    mixed = np.linalg.matrix_power(touched @ touched.T, dim) > 0
    labels = degrees @ mixed % 2 @ 2 ** np.arange(dim)
    blocks = [degrees[labels == label] for label in np.unique(labels)]
    return blocks if max(map(len, blocks)) <= _MOST_BLOCK else None


def most_terms(correlation: Correlation, size: Lengths) -> int:
    """Return how many terms can be found on a box with the sides `size`."""

    def is_too_many(terms: int) -> bool:
        return _blocks(correlation, _zeros(correlation, size, terms)) is None

    return bisect.bisect(range(1, MOST_TERMS + 1), False, key=is_too_many)


class RotatedKL(GalerkinKL):
    """The expansion of a rotated correlation in 2-D or 3-D, which is separable along its own axes or Euclidean.

    Parameters
    ----------
    size
        The sides of the box.
    correlation, variance
        The law of the field before the truncation.
    terms
        The number of terms. Raises ValueError if it exceeds `most_terms`.
    """

    def __init__(self, size: Lengths, correlation: Correlation, variance: float, terms: int) -> None:
        zeros = _zeros(correlation, size, min(terms, MOST_TERMS))
        if terms > MOST_TERMS or (blocks := _blocks(correlation, zeros)) is None:
            raise ValueError(
                f"with this rotation and these lengths, an expansion can have at most "
                f'{most_terms(correlation, size):,} terms; kind = "circulant" has no such limit'
            )
        series = LagSeries(correlation, size, np.concatenate(blocks).max(axis=0))
        super().__init__(size, correlation, variance, terms, zeros.max(axis=0), blocks, series.matrix)
