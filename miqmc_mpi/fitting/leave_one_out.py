"""Checks a fitted field by predicting each measurement from the others."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, spatial

from .reml.data import Data
from .reml.estimate import Estimate

_MOST_EXACT = 2000  # values. Of more, this many are predicted, each from its nearest neighbours
_NEIGHBOURS = 64
_JITTER = 1e-8  # in the field's variance


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """Values of log10 k, and their simple kriging from the others. Repeated rows at one place count as their mean."""

    rows: np.ndarray  # in the file
    measured: np.ndarray
    predicted: np.ndarray
    deviations: np.ndarray  # the errors that the field and the noise lead one to expect

    @property
    def scores(self) -> np.ndarray:
        """The errors over their expected size, which are standard normal if the field fits."""
        return (self.measured - self.predicted) / self.deviations

    def summary(self) -> dict[str, float]:
        return {
            "count": len(self.rows),
            "rmse_log10": float(np.sqrt(np.mean((self.measured - self.predicted) ** 2))),
            "rmse_log10_of_the_mean": float(self.measured.std(ddof=1)),
            "score_rms": float(np.sqrt(np.mean(self.scores**2))),
            "share_within_95": float(np.mean(abs(self.scores) < 1.96)),
        }


def noise_variances(data: Data, fitted: Estimate) -> np.ndarray:
    """Return the variance of the noise in log10 k, for each value."""
    shared = fitted.noise.value**2 if fitted.noise else 0.0
    return data.own_noise * data.spread**2 + shared * data.shared_noise


def leave_one_out(data: Data, fitted: Estimate) -> LeaveOneOut:
    correlation, variance = fitted.correlation(data.dim), fitted.std.value**2
    points, measured = data.points.T[: data.dim], data.centre + data.spread * data.values
    anomalies, noise = measured - fitted.mean.value, noise_variances(data, fitted) + _JITTER * variance

    def errors_and_variances(group: np.ndarray) -> np.ndarray:
        """Both follow for all members from one inverse of their covariance."""
        covariance = variance * correlation.between(points[:, group], points[:, group]) + np.diag(
            noise[group]
        )
        inverse = linalg.cho_solve(linalg.cho_factor(covariance), np.eye(len(group)))
        return np.array([inverse @ anomalies[group], np.ones(len(group))]) / inverse.diagonal()

    chosen = np.arange(len(measured))
    if len(chosen) <= _MOST_EXACT:
        errors, variances = errors_and_variances(chosen)
    else:
        chosen = np.sort(np.random.default_rng(0).permutation(chosen)[:_MOST_EXACT])
        places = correlation.scaled(points).T
        nearest = spatial.KDTree(places).query(places[chosen], _NEIGHBOURS + 1)[1]
        groups = (np.append(one, near[near != one]) for one, near in zip(chosen, nearest, strict=True))
        errors, variances = np.array([errors_and_variances(group)[:, 0] for group in groups]).T
    return LeaveOneOut(data.rows[chosen], measured[chosen], measured[chosen] - errors, np.sqrt(variances))
