"""Noisy measurements of a Gaussian field of mean 0 and variance 1, and the kriging mean that they give."""

import functools
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg

from ...stationary import Correlation

JITTER = 1e-10  # a variance of the noise that keeps exact measurements solvable
MOST_EXACT = 3000  # the most measurements whose covariance is factorised whole
MEAN_ACCURACY = 5e-3  # for more, the kriging mean's root mean square error, in the field's deviations
_EFFORT = {"anchors": 512, "block": 128, "neighbours": 256}  # of Vecchia's approximation
_PROBES = 512  # measurements at which that error is first estimated
_MOST_ITERATIONS = 40  # of conjugate gradients, each of which costs the square of the measurements
_PAIRS_AT_ONCE = 2**21  # correlations in one table


class Whitening(Protocol):
    """A matrix W with W^T W = K^-1, where K is the covariance of the measurements."""

    def times(self, values: np.ndarray) -> np.ndarray:
        """Return W values, for one value or one row of them per measurement."""

    def solve(self, values: np.ndarray) -> np.ndarray:
        """Return K^-1 values."""


class ExactWhitening:
    """The whitening by the inverse of the lower Cholesky factor of K."""

    def __init__(self, points: np.ndarray, variances: np.ndarray, correlation: Correlation) -> None:
        self._factor = np.linalg.cholesky(correlation.between(points, points) + np.diag(variances))

    def times(self, values: np.ndarray) -> np.ndarray:
        return linalg.solve_triangular(self._factor, values, lower=True)

    def solve(self, values: np.ndarray) -> np.ndarray:
        return linalg.cho_solve((self._factor, True), values)


@dataclass(frozen=True, eq=False)
class Measurements:
    """Noisy values of a field with the given `correlation`. Their covariance K includes the noise.

    Examples
    --------
    One length from an exact measurement of 2, an exponential correlation leaves a mean of 2 / e:

    >>> from miqmc_mpi.fields.covariance import Matern
    >>> data = Measurements(np.zeros((1, 1)), np.array([2.0]), np.zeros(1), Correlation((1.0,), Matern(0.5)))
    >>> data.mean(np.array([[0.0, 1.0]])).round(4).tolist()
    [2.0, 0.7358]
    """

    points: np.ndarray  # (dim, n), from the box's corner, inside or outside the box
    values: np.ndarray
    noise: np.ndarray  # standard deviations
    correlation: Correlation  # of the field

    @property
    def exact(self) -> bool:
        """Whether they are few enough for K to be factorised whole."""
        return len(self.values) <= MOST_EXACT

    @property
    def variances(self) -> np.ndarray:
        """The variances of the noise, with the jitter."""
        return self.noise**2 + JITTER

    @functools.cached_property
    def whitening(self) -> Whitening:
        if self.exact:
            return ExactWhitening(self.points, self.variances, self.correlation)
        from .vecchia import Effort, VecchiaWhitening

        return VecchiaWhitening(self.points, self.variances, self.correlation, Effort(**_EFFORT))

    @functools.cached_property
    def whitened(self) -> np.ndarray:
        """The whitened values, which are independent and standard normal if the values fit the field."""
        return self.whitening.times(self.values)

    @functools.cached_property
    def first_error(self) -> float:
        """The kriging mean's error from the whitening alone, which also tells how good its variances are."""
        return 0.0 if self.exact else self.error_of(self.whitening.solve(self.values))

    @functools.cached_property
    def dual(self) -> np.ndarray:
        """The weights K^-1 values. The kriging mean is their sum times the correlations with the measurements."""
        dual = self.whitening.solve(self.values)
        return dual if self.first_error <= MEAN_ACCURACY else self._refined(dual)

    def mean(self, points: np.ndarray) -> np.ndarray:
        """Return the kriging mean at points (dim, m)."""
        return self.correlated_sum(self.dual, points)

    def correlated_sum(self, weights: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return at points (dim, m) the sum of the weights times the correlations with the measurements."""
        if self.exact or self.correlation.covariance.gaussian_mixture is None:
            parts = np.array_split(points, 1 + points.shape[1] * len(weights) // _PAIRS_AT_ONCE, axis=1)
            return np.concatenate([weights @ self.correlation.between(self.points, part) for part in parts])
        from .kernel_sums import kernel_sum

        return kernel_sum(self.correlation, self.points, weights, points)

    def error_of(self, dual: np.ndarray) -> float:
        """Estimate the root mean square of values - K dual. The error of the mean is that residual, kriged."""
        probes = np.random.default_rng(0).permutation(len(dual))[:_PROBES]
        fitted = self.correlated_sum(dual, self.points[:, probes]) + (self.variances * dual)[probes]
        return _rms(self.values[probes] - fitted)

    def _refined(self, dual: np.ndarray) -> np.ndarray:
        """Improve a solution by conjugate gradients with the exact covariance, preconditioned by the whitening."""

        def covariance_times(vector: np.ndarray) -> np.ndarray:
            return self.correlated_sum(vector, self.points) + self.variances * vector

        residual = self.values - covariance_times(dual)
        direction, last = np.zeros(len(dual)), 1.0
        for _ in range(_MOST_ITERATIONS):
            if _rms(residual) <= MEAN_ACCURACY:
                break
            improvement = self.whitening.solve(residual)
            direction = improvement + (residual @ improvement) / last * direction
            last = residual @ improvement
            image = covariance_times(direction)
            step = last / (direction @ image)
            dual, residual = dual + step * direction, residual - step * image
        return dual


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def pooled(groups: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each measurement's weight in the best mean of its group, and the variance of each group's mean."""
    pooled_variances = 1 / np.bincount(groups, 1 / variances)
    return pooled_variances[groups] / variances, pooled_variances
