"""Galerkin matrices of stationary kernels on [0, 1], in the orthonormal Legendre basis.

The matrix follows from the kernel's one-dimensional Legendre coefficients by the recurrence of Hale and
Townsend, "An algorithm for the convolution of Legendre series". It is exact also where the kernel has a
kink on the diagonal, which is what limits Nyström's method on rough fields.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

MOST_ENTRIES = 2**27  # in the Galerkin matrices of one axis, which is 1 GB
_MOST_CACHED = 2**16  # the values in a table of the basis that is kept


def basis(x: np.ndarray, size: int) -> np.ndarray:
    """Return the first `size` basis functions at x, with shape (size, len(x))."""
    return (_basis if len(x) * size <= _MOST_CACHED else _basis.__wrapped__)(x.tobytes(), size)


@functools.lru_cache(maxsize=64)  # many grids share an axis
def _basis(x: bytes, size: int) -> np.ndarray:
    return (legendre.legvander(2 * np.frombuffer(x) - 1, size - 1) * np.sqrt(2 * np.arange(size) + 1)).T


def gauss_rule(count: int, side: float) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss's nodes from 0 to `side`, and weights that sum to 1."""
    from scipy import special

    nodes, weights = special.roots_legendre(count)
    return (nodes + 1) * (side / 2), weights / 2


def _quadrature(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights on [0, 1] for a kernel times polynomials up to the `degree`.

    The rule has panels of 20 Gauss nodes in the angle, where x = sin(angle)^2. The first panel is halved 24 times
    towards the kernel's singularity at 0.
    """
    even = np.linspace(0, np.pi / 2, degree // 6 + 9)
    edges = np.concatenate([[0.0], even[1] * 2.0 ** np.arange(-24, 0), even[1:]])
    nodes, weights = legendre.leggauss(20)
    half = np.diff(edges)[:, None] / 2
    angles = (edges[:-1, None] + half * (nodes + 1)).ravel()
    return np.sin(angles) ** 2, (half * weights).ravel() * np.sin(2 * angles)


def _coefficients(kernel: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray:
    """Return the first `count` Legendre coefficients of a kernel on [0, 1], along the last axis."""
    x, weights = _quadrature(count)
    weighted = kernel(x) * weights
    coefficients = np.empty((*weighted.shape[:-1], count))
    previous, current, t = np.zeros_like(x), np.ones_like(x), 2 * x - 1
    for k in range(count):
        coefficients[..., k] = (2 * k + 1) * (weighted @ current)
        previous, current = current, ((2 * k + 1) * t * current - k * previous) / (k + 1)
    return coefficients


def _integral(series: np.ndarray) -> np.ndarray:
    """Return the Legendre series of the integral from -1 of a Legendre series."""
    scaled = series / (2 * np.arange(series.shape[-1]) + 1)
    integral = np.concatenate([scaled[..., :1], scaled[..., :-1]], axis=-1)
    integral[..., :-1] -= scaled[..., 1:]
    return integral


def _lower_triangle(coefficients: np.ndarray, size: int, step: int) -> np.ndarray:
    """Return twice the integrals of kernel(x - y) P_i(x) P_j(y) over y < x, for i = j, j + `step` and so on."""
    column = _integral(coefficients)
    previous = -column
    lower = np.zeros((*column.shape[:-1], size, size))
    for j in range(size):
        lower[..., j:size:step, j] = column[..., j:size:step]
        previous, column = column, previous + (2 * j + 1) * _integral(column)
        column[..., : j + 1] = 0  # the recurrence is unstable above the diagonal, and does not need it
    norms = np.sqrt(2 * np.arange(size) + 1)
    lower *= norms / norms[:, None]
    return lower


def galerkin_matrix(kernel: Callable[[np.ndarray], np.ndarray], size: int) -> np.ndarray:
    """Return the integrals of kernel(|x - y|) P_i(x) P_j(y) over the unit square, for i and j below `size`.

    Parameters
    ----------
    kernel
        Maps distances (n,) to values (..., n). Leading axes stand for several kernels, and the result keeps them.
    size
        The number of basis functions.

    Examples
    --------
    The mean of |x - y| is 1/3:

    >>> round(float(galerkin_matrix(lambda r: r, 2)[0, 0]), 9)
    0.333333333
    """
    # Even and odd functions do not couple.
    lower = _lower_triangle(_coefficients(kernel, 2 * size + 2), size, step=2)
    return lower + np.swapaxes(np.tril(lower, -1), -1, -2)


def matrices_of_series(series: np.ndarray, size: int) -> np.ndarray:
    """Return the Galerkin matrices (kernels, size, size) of kernels that are given by their series on [0, 1].

    `series` has 2 `size` + 2 coefficients in the orthonormal basis for each kernel. An entry with an even i + j is
    that of the kernel's even continuation to negative x - y, and the others are those of its odd continuation.
    """
    lower = _lower_triangle(series * np.sqrt(2 * np.arange(2 * size + 2) + 1), size, 1)
    signs = (-1.0) ** np.add.outer(np.arange(size), np.arange(size))
    lower += np.swapaxes(lower * np.tril(signs, -1), -1, -2)
    return lower
