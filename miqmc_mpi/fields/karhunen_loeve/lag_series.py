"""Galerkin matrices of any stationary correlation on a box, from its Legendre series in the lag.

In units of the box's sides, the correlation is a sum of parts that are even or odd along each axis. On the positive
lags, the part with the parities s has the series

    K_s(h) = sum over r of core_s[r_1, ..., r_d] f_1,r_1(h_1) ... f_d,r_d(h_d),

where the functions f of an axis are the singular vectors of the Legendre coefficients along it (a Tucker
decomposition). Each product gives a Kronecker product of one-dimensional Galerkin matrices, and the polynomials of the
degrees i and j meet only through the part with s = (i + j) mod 2.
"""

import functools
import itertools
import math

import numpy as np

from ..protocol import Lengths
from ..stationary import Correlation
from . import legendre

_NO_CORRELATION = 1e-14  # lags with less than this are left out of the integrals
_LEAST_SINGULAR_VALUE = 1e-13  # over the largest one
_REFINEMENT = 1.5  # of the nodes along each axis, from one quadrature rule to the next
# A rule is judged by the largest change of a coefficient from the rule before, over the largest coefficient. It is
# good enough once its error is below the first number of a pair, and its nodes exceed the second. The later pairs
# are for kinks, at which Gauss's rule converges slowly.
_GOOD_ENOUGH = ((1e-6, 0), (1e-4, 2**17), (5e-3, 2**20))
_MOST_NODES = 2**23  # beyond which no rule is refined
_NODES_AT_ONCE = 2**18


def _series_by_rule(
    correlation: Correlation, size: Lengths, counts: np.ndarray, nodes: np.ndarray
) -> np.ndarray:
    """Return the first `counts` coefficients of each part, as (2, ..., 2, *counts), by Gauss's rule of `nodes`."""
    dim = len(size)
    reach = abs(correlation.axes) @ correlation.lengths * correlation.covariance.distance_to(_NO_CORRELATION)
    lags, transforms = [], []
    for side, end, count, node_count in zip(size, np.minimum(size, reach), counts, nodes, strict=True):
        lag, weights = legendre.gauss_rule(node_count, end)
        lags.append(lag)
        transforms.append((legendre.basis(lag / side, count) * weights * (end / side)).T)

    @functools.cache
    def orthant(signs: tuple[int, ...]) -> np.ndarray:
        first, *others = (sign * lag for sign, lag in zip(signs, lags, strict=True))
        slices = []
        for chunk in np.array_split(first, min(len(first), 1 + nodes.prod() // _NODES_AT_ONCE)):
            values = correlation.on_lags([chunk, *others])
            for transform in transforms[1:]:  # each takes the second axis and puts its degrees last
                values = np.tensordot(values, transform, (1, 0))
            slices.append(values)
        return np.tensordot(transforms[0], np.concatenate(slices), (0, 0))

    series = np.zeros((2,) * dim + tuple(counts))
    if correlation.aligned:
        series[(0,) * dim] = orthant((1,) * dim)
        return series
    for parities in itertools.product((0, 1), repeat=dim):
        if sum(parities) % 2 == 0:  # a correlation is the same at opposite lags
            for signs in itertools.product((1,), *[(1, -1)] * (dim - 1)):
                series[parities] += np.prod(np.power(signs, parities)) / 2 ** (dim - 1) * orthant(signs)
    return series


def _series(correlation: Correlation, size: Lengths, counts: np.ndarray) -> np.ndarray:
    """Like `_series_by_rule`, with a rule that is refined until it is good enough. Raises ValueError if none is."""
    nodes = 3 * counts // 4 + 16
    series = _series_by_rule(correlation, size, counts, nodes)
    while nodes.prod() <= _MOST_NODES:
        nodes = np.ceil(_REFINEMENT * nodes).astype(int)
        coarse, series = series, _series_by_rule(correlation, size, counts, nodes)
        error = abs(series - coarse).max() / max(abs(series).max(), math.ulp(0))
        if series.any() and any(error <= most and nodes.prod() > least for most, least in _GOOD_ENOUGH):
            return series
    raise ValueError('the correlation is too thin for an expansion on this box; try kind = "circulant"')


class LagSeries:
    """The Galerkin matrix of a correlation on a box, for Legendre polynomials up to the `degrees` along each axis.

    Examples
    --------
    The first entry is the mean correlation between two points, which is 2 / e on the unit interval:

    >>> from miqmc_mpi.fields.covariance import Matern
    >>> series = LagSeries(Correlation((1.0, 1.0), Matern(0.5), True), (1.0, 1.0), np.array([2, 2]))
    >>> round(float(series.matrix(np.zeros((1, 2), int))[0, 0]) ** 0.5 * math.e, 9)
    2.0
    """

    def __init__(self, correlation: Correlation, size: Lengths, degrees: np.ndarray) -> None:
        dim, sizes = len(size), degrees + 1
        self._cores, self._factors = _series(correlation, size, 2 * sizes + 2), []
        for basis_size in sizes:  # each axis in turn stands first among the coefficients, and is put last
            unfolded = np.moveaxis(self._cores, dim, -1).reshape(-1, 2 * basis_size + 2)
            _, singular, functions = np.linalg.svd(np.linalg.qr(unfolded, "r"), full_matrices=False)
            functions = functions[singular > _LEAST_SINGULAR_VALUE * singular[0]]
            functions = functions[: legendre.MOST_ENTRIES // basis_size**2]
            self._cores = np.tensordot(self._cores, functions, (dim, 1))
            self._factors.append(legendre.matrices_of_series(functions, basis_size))

    def matrix(self, degrees: np.ndarray) -> np.ndarray:
        """Return the rows and columns of the polynomials with these `degrees` (functions, dim).

        Their last degree's parity must follow from the other degrees, as it does within a block.
        """
        matrix = np.empty((len(degrees), len(degrees)))
        leading, group = np.unique(degrees[:, :-1], axis=0, return_inverse=True)
        groups = [np.flatnonzero(group.ravel() == number) for number in range(len(leading))]
        for parities in np.unique(degrees % 2, axis=0):
            columns = np.flatnonzero((degrees % 2 == parities).all(axis=1))
            halves = degrees[columns] // 2
            by_axis = zip(self._factors, parities, strict=True)
            factors = [factor[:, :, parity::2] for factor, parity in by_axis]
            for rows in groups:
                products = self._cores[tuple((degrees[rows[0]] + parities) % 2)]
                for factor, degree in zip(factors, degrees[rows[0], :-1], strict=False):
                    products = np.tensordot(products, factor[:, degree], (0, 0))
                products = np.tensordot(products, factors[-1][:, degrees[rows, -1]], (0, 0))
                matrix[np.ix_(rows, columns)] = np.moveaxis(products, -2, 0)[(slice(None), *halves.T)]
        return matrix
