"""The restricted likelihood of a field's parameters, with its gradient and its curvature.

With the covariance K of the n values y, which includes the noise, and with r = y - mean, it is

    -(log det K + r^T K^-1 r + log(1^T K^-1 1) + (n - 1) log(2 pi)) / 2.

At the best mean this is the likelihood of the differences between the values, which do not depend on the mean.
Unlike the plain likelihood, it does not take the fitted mean for the true one, which would shrink variance and length.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .blocks import Block
from .correlation_table import PRODUCTS, TERMS, CorrelationTable, contract, tabulate
from .data import Data
from .parameters import LENGTHS, MEAN, NOISE, SIZE, SMOOTHNESS, STD, scaling, scaling_rates

LEAST_NOISE = 1e-4  # in the field's deviation. It keeps the covariance of a smooth field solvable


@dataclass(frozen=True, eq=False)
class Trial:
    """A vector of parameters, with its log-likelihood."""

    vector: np.ndarray
    value: float
    gradient: np.ndarray
    information: np.ndarray  # an estimate of minus the Hessian, which is never negative


class _Factor(NamedTuple):
    """What is kept of one block's covariance."""

    points: np.ndarray  # scaled
    tables: np.ndarray  # from `tabulate`
    whitening: np.ndarray  # the inverse of its Cholesky factor
    values: np.ndarray  # whitened
    ones: np.ndarray  # likewise


class Likelihood:
    """The restricted log-likelihood of the data. It is exact if they are one block."""

    def __init__(self, data: Data, table: CorrelationTable, blocks: list[Block]) -> None:
        self.data, self.table, self.blocks = data, table, blocks
        self.predicted = sum(len(members) - given for members, given in blocks)

    def at(self, vector: np.ndarray, best_mean: bool = True) -> Trial:
        """Return the trial of a vector, by default with the best mean in place of its own.

        Its value is minus infinity where the covariance cannot be factorised.
        """
        vector, data = vector.copy(), self.data
        factors = self._factors(vector)
        if factors is None or data.repeats and vector[NOISE] <= 0:
            return Trial(vector, -math.inf, np.zeros(SIZE), np.eye(SIZE))
        own = [(factor, block.given) for factor, block in zip(factors, self.blocks, strict=True)]
        ones = np.concatenate([factor.ones[given:] for factor, given in own])
        values = np.concatenate([factor.values[given:] for factor, given in own])
        precision = ones @ ones  # of the mean
        if best_mean:
            vector[MEAN] = ones @ values / precision
        residuals = values - vector[MEAN] * ones
        value = sum(np.log(factor.whitening.diagonal()[given:]).sum() for factor, given in own)
        value -= (residuals @ residuals + math.log(precision)) / 2
        value -= (len(values) + data.repeats - 1) * math.log(2 * math.pi * data.spread**2) / 2

        traces, images = self._contractions(factors, vector[MEAN], precision)
        chain = _chain(vector)
        gradient, information = chain @ traces / 2, chain @ (images.T @ images) @ chain.T
        gradient[MEAN], information[MEAN, MEAN] = ones @ residuals, precision
        if data.repeats:
            noise, pooled = vector[NOISE], data.shared_noise[data.shared_noise > 0]
            value -= (data.repeats * math.log(noise) + data.scatter / noise - np.log(pooled).sum()) / 2
            gradient[NOISE] += (data.scatter / noise - data.repeats) / (2 * noise)
            information[NOISE, NOISE] += max(data.repeats, data.scatter / noise) / (2 * noise**2)
        return Trial(vector, float(value), gradient, information)

    def _factors(self, vector: np.ndarray) -> list[_Factor] | None:
        data, splines = self.data, self.table.at(vector[SMOOTHNESS])
        variance, matrix, factors = math.exp(2 * vector[STD]), scaling(vector).T, []
        for members, _ in self.blocks:
            points, tables = data.points[members] @ matrix, np.zeros((3, len(members), len(members)))
            tabulate(points, *splines, tables)
            covariance = variance * tables[0]
            noise = data.own_noise[members] + vector[NOISE] * data.shared_noise[members]
            covariance.flat[:: len(members) + 1] += noise + variance * LEAST_NOISE**2
            # LAPACK sees the transpose, so its upper triangle is our lower one.
            factor, failed = lapack.dpotrf(covariance.T, overwrite_a=True)
            if failed:
                return None
            whitening = lapack.dtrtri(factor, overwrite_c=True)[0].T
            factors.append(
                _Factor(points, tables, whitening, whitening @ data.values[members], whitening.sum(1))
            )
        return factors

    def _contractions(
        self, factors: list[_Factor], mean: float, precision: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return twice the derivatives along each of the terms of `contract` and the noise, and their images.

        The products of the images are the "average information": a curvature that needs no product of matrices.
        """
        traces, all_images = np.zeros(TERMS + 1), []
        for (members, given), (points, tables, whitening, values, ones) in zip(
            self.blocks, factors, strict=True
        ):
            rows, shared = whitening[given:], self.data.shared_noise[members]
            whitened = np.array([values - mean * ones, ones / math.sqrt(precision)])
            own, earlier = whitened[:, given:] @ rows, whitened[:, :given] @ whitening[:given]
            # The block's part of K^-1 r r^T K^-1 + K^-1 1 1^T K^-1 / precision - K^-1
            weights = np.vstack([own + earlier, own]).T @ np.vstack([own, earlier])
            weights -= rows.T @ rows
            direction, images = earlier[0] + own[0] / math.sqrt(2), np.zeros((len(members), TERMS))
            contract(points, tables, weights, direction, traces[:TERMS], images)
            traces[0] += LEAST_NOISE**2 * weights.trace()
            traces[TERMS] += weights.diagonal() @ shared
            all_images.append(rows @ np.column_stack([images, shared * direction]))
        return traces, np.vstack(all_images)


def _chain(vector: np.ndarray) -> np.ndarray:
    """Return the derivative of the covariance in each parameter, as a combination of the terms and the noise."""
    chain, variance = np.zeros((SIZE, TERMS + 1)), math.exp(2 * vector[STD])
    chain[STD, 0], chain[SMOOTHNESS, 1], chain[NOISE, TERMS] = 2 * variance, variance, 1.0
    rates = variance * scaling_rates(vector)
    for term, (a, b) in enumerate(PRODUCTS, 2):
        chain[LENGTHS[0] :, term] = rates[:, a, b] + (a != b) * rates[:, b, a]
    return chain
