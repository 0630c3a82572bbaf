"""Eigenpairs of a correlation on the interval [0, 1]."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..covariance import Covariance
from . import legendre

MOST_NUMERICAL_MODES = 4000  # the limit without a closed form; their dense eigenproblem takes about a minute
_OUT_OF_ORDER = 1e-10  # over the largest eigenvalue: a smaller rise from one to a later one is round-off


@dataclass(frozen=True)
class Modes:
    """The leading eigenvalues and eigenfunctions of a correlation on [0, 1]."""

    eigenvalues: np.ndarray  # falling; over all modes they sum to 1
    functions: Callable[[np.ndarray, int], np.ndarray]  # (x, count) -> (count, len(x)), orthonormal


def line_modes(length: float, covariance: Covariance, count: int) -> Modes:
    """Return the first `count` modes for a correlation `length`. Each function is positive at x = 0.

    Examples
    --------
    >>> from miqmc_mpi.fields.covariance import Matern
    >>> line_modes(1.0, Matern(0.5), 3).eigenvalues.round(4).tolist()
    [0.7388, 0.138, 0.0451]
    """
    if covariance.is_exponential:
        return exponential_modes(length, count)
    return galerkin_modes(length, covariance, count)


def exponential_modes(length: float, count: int) -> Modes:
    """Return the modes of exp(-|x - y| / length), which are known up to their frequencies w.

    Mode n is cos(w x - phase), where tan(phase) = 1 / (length w) and w = n pi + 2 phase. Its eigenvalue is
    2 length / (1 + (length w)^2).
    """
    multiples = np.pi * np.arange(count)
    low, high = multiples, multiples + np.pi
    for _ in range(80):  # bisection, down to the last bit
        middle = (low + high) / 2
        beyond = middle > multiples + 2 * np.arctan2(1, length * middle)
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    frequencies = high[:, None]
    phases = np.arctan2(1, length * frequencies)
    eigenvalues = 2 * length / (1 + (length * frequencies) ** 2)
    norms = np.sqrt((1 + eigenvalues) / 2)
    return Modes(eigenvalues[:, 0], lambda x, n: np.cos(frequencies[:n] * x - phases[:n]) / norms[:n])


def galerkin_modes(length: float, covariance: Covariance, count: int) -> Modes:
    """Return the modes of any covariance, by Galerkin's method with Legendre polynomials."""
    size = 2 * (int(0.85 * count) + 32)  # a mode needs pi / 2 polynomials per zero, and its ends some more
    matrix = legendre.galerkin_matrix(lambda r: covariance.correlation(r / length), size)
    eigenvalues, coefficients = np.empty(size), np.zeros((size, size))
    for parity in (0, 1):  # even and odd modes alternate, unless the spectrum has bumps
        values, vectors = np.linalg.eigh(matrix[parity::2, parity::2])
        eigenvalues[parity::2] = values[::-1]
        coefficients[parity::2, parity::2] = vectors[:, ::-1].T
    largest_later = np.maximum.accumulate(eigenvalues[::-1])[::-1]
    if (largest_later - eigenvalues)[:count].max() > _OUT_OF_ORDER * largest_later[0]:
        ranking = np.argsort(-eigenvalues, kind="stable")
        eigenvalues, coefficients = eigenvalues[ranking], coefficients[ranking]
    coefficients = coefficients[:count]
    coefficients *= np.where(coefficients @ legendre.basis(np.zeros(1), size) < 0, -1, 1)
    # Eigenvalues below round-off are noise, which may be negative or out of order.
    eigenvalues = np.minimum.accumulate(np.maximum(eigenvalues[:count], 0))
    return Modes(eigenvalues, lambda x, n: coefficients[:n] @ legendre.basis(x, size))
