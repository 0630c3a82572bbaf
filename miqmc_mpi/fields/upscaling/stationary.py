"""The cosine waves of a stationary field that is not truncated. Sums over the waves become integrals over the lags."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft, special

from ..protocol import Lengths
from ..stationary import Correlation
from .cell_averages import CellAverages, graded_rule
from .spectrum import LOG_STEP, LONGEST_TIME, Spectrum, log_times

_SMALLEST_SCALE = 1e-3  # in correlation lengths. Shorter waves have the same mix of directions as those
_IMAGES = 9  # of the heat kernel on either side, which suffice up to LONGEST_TIME
_NODES = 8  # of the rule for the lags, in each of its panels


class StationarySpectrum(Spectrum):
    """The spectrum of a field whose grids have its means over their cells. It needs `can_be_averaged`."""

    def __init__(self, size: Lengths, correlation: Correlation, variance: float) -> None:
        super().__init__(size, variance)
        self._correlation = correlation

    def filtered(self, gains: Sequence[np.ndarray]) -> np.ndarray:
        counts = [table.shape[1] for table in gains]
        widths = np.divide(self.size, counts).tolist()
        lags = [np.arange(count) * width for count, width in zip(counts, widths, strict=True)]
        correlation = CellAverages.of(self._correlation, widths)
        return _weighted_sums(correlation, lags, [_weights_of_lags(table) for table in gains])

    def steps(self, counts: Sequence[int]) -> np.ndarray:
        widths = np.divide(self.size, counts).tolist()
        near = CellAverages.of(self._correlation, widths).on_lags([width * np.arange(2) for width in widths])
        return 2 * (near.flat[0] - near[tuple(np.eye(len(counts), dtype=int))])

    def limit(self, ratios: tuple[float, ...]) -> np.ndarray:
        rates = np.divide(ratios, np.square(self.size))
        smallest = _SMALLEST_SCALE * np.minimum(self._correlation.feature_size / self.size, 1)
        times = log_times((smallest**2 / rates).min(), LONGEST_TIME / rates.min())
        rules = [graded_rule(2 * math.sqrt(times[0] * rate), _NODES) for rate in rates]
        lags = [places * side for (places, _), side in zip(rules, self.size, strict=True)]
        kernels = [_heat_kernels(times * rate, *rule) for rate, rule in zip(rates, rules, strict=True)]
        # One set of rows for each axis i has its derivative, and a last set has none.
        sets = range(len(rates) + 1)
        tables = [np.vstack([pair[i == axis] for i in sets]) for axis, pair in enumerate(kernels)]
        sums = _weighted_sums(self._correlation, lags, tables).reshape(len(sets), -1)
        shares, of_the_mean = LOG_STEP * sums[:-1], sums[-1, -1]
        # The P_i of a wave add up to 1, which tells how much variance lies in waves that are shorter still.
        shortest, mix = 1 - of_the_mean - shares.sum(), np.maximum(shares[:, 0], 1e-300)
        return 0.5 - shares.sum(axis=1) - shortest * mix / mix.sum()


def _weighted_sums(
    correlation: Correlation, lags: Sequence[np.ndarray], weights: Sequence[np.ndarray]
) -> np.ndarray:
    """Return for each row the sum over a grid of lags of the correlation, times one of `weights` for each axis.

    The lags are not negative, and each stands for both signs.
    """
    if factors := correlation.factors:
        lines = zip(factors, lags, weights, strict=True)
        return np.prod([table @ factor.on_lags([line]) for factor, line, table in lines], axis=0)
    sums = np.tensordot(weights[0], correlation.on_lags(lags), 1)
    for table in weights[1:]:
        sums = np.einsum("rl,rl...->r...", table, sums)
    return sums


def _weights_of_lags(gains: np.ndarray) -> np.ndarray:
    """Turn gains (rows, waves) on a line of n cells into the weights (rows, lags) that give the same sums.

    With c the covariance by lag and u = pi m / n, the variance of the wave m is the sum over -n < r < n of

        c(r) ((n - |r|) cos(u r) - sin(u |r|) / sin(u)) / n^2,      without the second term for m = 0.
    """
    count = gains.shape[1]
    lags = np.arange(count)
    inverse_sines = np.append(0, 1 / np.sin(np.pi * lags[1:] / count))
    cosine_sums = fft.rfft(gains, 2 * count).real[:, :count]
    sine_sums = -fft.rfft(gains * inverse_sines, 2 * count).imag[:, :count]
    return ((count - lags) * cosine_sums - sine_sums) * np.where(lags, 2, 1) / count**2


def _heat_kernels(times: np.ndarray, lags: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights (times, lags) on [0, 1] for the gains exp(-t w^2), and for the gains t w^2 exp(-t w^2).

    The first are those of the heat kernel between sealed ends, which is a sum of images. The second are -t times
    their derivative. `lags` and `weights` are a quadrature rule.
    """
    spread = 2 * np.sqrt(np.minimum(times, LONGEST_TIME))[:, None, None]
    near = (lags[:, None] + 2 * np.arange(-_IMAGES, _IMAGES + 1)) / spread
    far = near + 2 * (1 - lags[:, None]) / spread
    gaussians = np.exp(-np.minimum(near**2, 100)) / (math.sqrt(math.pi) * spread)
    values = (1 - lags) * gaussians.sum(axis=2) + (special.erf(far) - special.erf(near)).sum(axis=2) / 4
    slopes = (1 - lags) * (gaussians * (0.5 - near**2)).sum(axis=2) - (gaussians * near * spread).sum(
        axis=2
    ) / 2
    values, slopes = 2 * weights * values, 2 * weights * slopes
    # A constant field must give exactly 1 and 0.
    values /= values.sum(axis=1, keepdims=True)
    return values, slopes - values * slopes.sum(axis=1, keepdims=True)
