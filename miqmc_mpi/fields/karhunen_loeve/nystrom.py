"""The modes of a Karhunen-Loève expansion at points outside its box, by Nyström's extension.

A term's input is the integral of the field times the eigenfunction, scaled to a variance of 1. So its covariance
with the field at any point x is

    a(x) = mean over y in the box of correlation(x, y) mode(y) / eigenvalue,

which inside the box is the mode itself. The expansions here have a variance of 1.
"""

from typing import Any

import numpy as np
from scipy import special

from ..stationary import Correlation
from .euclidean import EuclideanKL
from .separable import SeparableKL

_ROUND_OFF = 1e-13  # of the largest eigenvalue: smaller ones are noise, by which nothing may be divided
_POINTS_AT_ONCE = 256


def modes_outside(expansion: Any, correlation: Correlation, points: np.ndarray) -> np.ndarray:
    """Map points (dim, n) to (terms, n)."""
    if isinstance(expansion, SeparableKL):
        return _of_separable(expansion, correlation, points)
    return _of_euclidean(expansion, correlation, points)


def _gauss(count: int, side: float) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss's nodes from 0 to `side`, and weights that sum to 1."""
    nodes, weights = special.roots_legendre(count)
    return (nodes + 1) * (side / 2), weights / 2


def _of_separable(expansion: SeparableKL, correlation: Correlation, points: np.ndarray) -> np.ndarray:
    values = np.ones((expansion.terms, points.shape[1]))
    for axis, (x, length) in enumerate(zip(points, correlation.lengths, strict=True)):
        line = _extended_line(expansion, axis, Correlation((length,), correlation.smoothness), x)
        values *= line[expansion.modes[:, axis]]
    return values


def _extended_line(expansion: SeparableKL, axis: int, correlation: Correlation, x: np.ndarray) -> np.ndarray:
    """Return the modes of one axis at its coordinates x, as (modes, n)."""

    def modes(at: np.ndarray) -> np.ndarray:
        dim = len(expansion.size)
        return expansion.tables([at] * dim, [axis], [0.0] * dim)[0]

    nearest = np.clip(x, 0, side := expansion.size[axis])
    values, beyond = modes(nearest), x != nearest
    if correlation.smoothness == 0.5:  # a Markov process, which knows of the box only through its end
        return values * correlation.on_lags([x - nearest])
    nodes, weights = _gauss(2 * len(values) + 64, side)
    on_nodes = modes(nodes)
    eigenvalues = on_nodes**2 @ weights
    integrals = (on_nodes * weights) @ correlation.between(nodes[None], x[None, beyond])
    values[:, beyond] = integrals / (eigenvalues + _ROUND_OFF * eigenvalues[0])[:, None]
    return values


def _of_euclidean(expansion: EuclideanKL, correlation: Correlation, points: np.ndarray) -> np.ndarray:
    """The modes are sums of Legendre polynomials, so the correlation's Legendre coefficients give the integrals."""
    degrees = np.concatenate(expansion.blocks).max(axis=0)
    rules = [
        _gauss(degree + degree // 4 + 4, side) for degree, side in zip(degrees, expansion.size, strict=True)
    ]
    transforms = [
        (expansion.axis_basis(axis, nodes, 0.0) * weights).T for axis, (nodes, weights) in enumerate(rules)
    ]

    def coefficients(point: np.ndarray) -> np.ndarray:
        values = correlation.on_lags([nodes - x for (nodes, _), x in zip(rules, point, strict=True)])
        for transform in transforms:  # each takes the first axis and puts its degrees last
            values = values.reshape(len(transform), -1).T @ transform
        return values.reshape(degrees + 1)

    integrals = np.empty((expansion.terms, points.shape[1]))
    for first in range(0, points.shape[1], _POINTS_AT_ONCE):
        some = slice(first, first + _POINTS_AT_ONCE)
        series = np.stack([coefficients(point) for point in points[:, some].T], axis=-1)
        for number, block in enumerate(expansion.blocks):
            terms = expansion.block_of == number
            integrals[terms, some] = expansion.coefficients[terms, : len(block)] @ series[tuple(block.T)]
    return integrals / (expansion.eigenvalues + _ROUND_OFF * expansion.eigenvalues[0])[:, None]
