"""An output's variance, distribution function and density, from the samples that gave its mean.

Each is a sum of differences like the mean, so its noise comes from the shifts and its bias is extrapolated alike.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..estimator.binning import Binning
from ..estimator.constants import BINS, COUNTS_PER_SAMPLE
from ..estimator.indices import Index, corners
from ..estimator.planning.planner import Assessment
from ..estimator.statistics import Statistics, variance_of_mean
from ..estimator.sums import Sums

_WIDTHS = (0.0, 1.0, 2.0, 4.0, 8.0)  # of the smoothing, in bins
_CLEAR = 3.0  # standard errors, by which a feature of a curve has to stand out from the noise
# The largest error of the distribution function, per largest sixth difference of the cumulative counts
_ERROR_AT_ATOM, _ERROR_AT_CORNER = 0.2, 0.09
_WINDOW, _CORNER_FIT = (
    4,
    0.995,
)  # the bins each way in which a corner is fitted, and the share that it has to explain
_SHARP = 0.25  # a bias that half the width cuts to no less than this share is not that of a smooth density
_FILLED = (
    0.6  # the share of the shifts that must have a sample near a value, for their spread to be an error bar
)


@dataclass(frozen=True, eq=False)
class Curves:
    values: np.ndarray
    cdf: np.ndarray
    cdf_rmse: np.ndarray
    density: np.ndarray
    density_rmse: np.ndarray


def _assessed(
    state: Assessment, by_shift: Mapping[Index, np.ndarray], bias: np.ndarray | float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sum over the indices of some arrays (shifts, n), and its RMSE with a further `bias`."""
    statistics = {}
    for index, values in by_shift.items():
        known, error = state.statistics[index], variance_of_mean(values)
        statistics[index] = Statistics(
            known.points, known.samples, values.mean(axis=0), error * known.samples, error, 1.0, error
        )
    other = state.of_other(statistics)
    return other.mean, np.hypot(other.standard_error, other.bias + bias)


def variances(state: Assessment, sums: Mapping[Index, Sums]) -> tuple[np.ndarray, np.ndarray]:
    """Return those of all outputs, and their RMSEs. The sums must have columns for the corners."""
    by_shift = {}
    for index, known in state.statistics.items():
        total = dict(sums[index].prefixes())[known.points] / known.points
        signs = np.array([sign for sign, _ in corners(index)])[:, None]
        means, squares = total[:, 0, 1:], total[:, 1, 1:]
        by_shift[index] = (signs * (squares - (2 * means - means.mean(axis=0)) * means.mean(axis=0))).sum(
            axis=1
        )
    values, errors = _assessed(state, by_shift)
    return np.maximum(values, 0), errors


@functools.cache
def _smoothers() -> np.ndarray:
    """Return (widths, BINS, BINS), which map cumulative counts to the distribution function, to fourth order."""
    places, found = np.arange(BINS), []
    for width in _WIDTHS:
        offsets = np.arange(-64, 65)
        if width:
            kernel = np.exp(-0.5 * (offsets / width) ** 2)
            kernel /= kernel.sum()
        else:
            kernel = 1.0 * (offsets == 0)
        # Cumulative counts are the distribution function under a quadratic B-spline, of variance 1/4.
        spread = 0.25 + kernel @ offsets**2
        kernel = kernel - spread / 2 * np.convolve(kernel, [1, -2, 1], "same")
        matrix = np.zeros((BINS, BINS))
        np.add.at(matrix, (np.clip(places[:, None] + offsets, 0, BINS - 1), places[:, None]), kernel)
        found.append(matrix)
    return np.array(found)


def _slopes(values: np.ndarray) -> np.ndarray:
    padded = np.concatenate([values[..., :1]] * 2 + [values] + [values[..., -1:]] * 2, axis=-1)
    return (8 * (padded[..., 3:-1] - padded[..., 1:-3]) - (padded[..., 4:] - padded[..., :-4])) / 12


def _nearby_maximum(values: np.ndarray, bins: int) -> np.ndarray:
    return sliding_window_view(np.pad(values, bins), 2 * bins + 1).max(axis=1)


def _clear_part(by_shift: np.ndarray) -> np.ndarray:
    """Map (shifts, BINS) to the size of their mean, or to 0 where noise could explain that."""
    size = abs(by_shift.mean(axis=0))
    return np.where(size > _CLEAR * np.sqrt(variance_of_mean(by_shift)), size, 0.0)


def _best(ladder: np.ndarray) -> tuple[int, np.ndarray]:
    """`ladder` is (widths, shifts, BINS). Return the width with the least error, and the bias that it adds."""
    means, noise = ladder.mean(axis=1), variance_of_mean(ladder.transpose(1, 0, 2))
    # Twice the width has 16 times the bias. Where a sharp feature spoils that, it stands out from the noise.
    biases = np.maximum(abs(np.diff(means, axis=0)) / 8, abs(means - means[0])[:-1] - 2 * np.sqrt(noise[0]))
    best = int(np.argmin((noise[:-1] + biases**2).sum(axis=1)))
    # The estimate passes through 0 at other places than the bias does.
    return best, _nearby_maximum(biases[best], 2)


@functools.cache
def _corner_patterns() -> np.ndarray:
    """Return (places, 2, window): orthonormal bases of the sixth differences that a jump in the density gives.

    It lies at one of many places within a bin of the window's middle, and the density's slope may jump with it.
    """
    bins, places = np.arange(-_WINDOW - 2, _WINDOW + 4), np.linspace(-1, 1, 65)[:, None]
    beyond = np.maximum(bins - places + 2 - np.arange(5)[:, None, None], 0)
    # The counts of a step and of a ramp are integrals of the cubic B-spline.
    counts = [np.tensordot([1, -4, 6, -4, 1], beyond**power, 1) for power in (4, 5)]
    return np.linalg.qr(np.diff(counts, 5).transpose(1, 2, 0))[0].transpose(0, 2, 1)


def _bias_of_bins(cumulative: np.ndarray) -> np.ndarray:
    """Return the error in the distribution function that atoms and corners, which no bin resolves, can cause.

    `cumulative` is (shifts, BINS). Its sixth differences all but vanish where it is smooth. Where they are just
    those of a corner, the error is far smaller than at an atom.
    """
    sixth = np.diff(np.pad(cumulative, ((0, 0), (3, 3)), "edge"), 6)
    windows = sliding_window_view(np.pad(sixth.mean(axis=0), _WINDOW), 2 * _WINDOW + 1)
    squares = np.sum(windows**2, axis=1)
    explained = np.sum((_corner_patterns() @ windows.T) ** 2, axis=1).max(axis=0)
    is_corner = _nearby_maximum(explained > _CORNER_FIT * squares, _WINDOW)
    return _nearby_maximum(np.where(is_corner, _ERROR_AT_CORNER, _ERROR_AT_ATOM) * _clear_part(sixth), 1)


def _bias_at_jumps(ladder: np.ndarray, width: int) -> np.ndarray:
    """Return the error of a smoothed curve near the places where less smoothing does not make it converge."""
    reach, rung = 2 + int(1.5 * _WIDTHS[width]), min(width, len(_WIDTHS) - 3)
    change = _nearby_maximum(_clear_part(ladder[rung + 1] - ladder[rung]), reach)
    wider = _nearby_maximum(abs((ladder[rung + 2] - ladder[rung + 1]).mean(axis=0)), reach)
    return np.where(change > _SHARP * wider, change * 2 ** (width - rung), 0.0)


def _well_filled(counts: np.ndarray) -> np.ndarray:
    """Map the coarsest index's (shifts, BINS) to whether each bin and the next have samples of most shifts."""
    filled = np.mean(counts != 0, axis=0) >= _FILLED
    return filled & np.append(filled[1:], False)


def _noise_in_tails(cumulative: np.ndarray, filled: np.ndarray) -> np.ndarray:
    """Return for the bins beyond the filled ones, whose few samples show no spread, the noise where they begin."""
    noise, bins = np.sqrt(variance_of_mean(cumulative)), np.arange(BINS)
    first, last = np.flatnonzero(filled)[[0, -1]] if filled.any() else [noise.argmax()] * 2
    return np.where((bins < first) | (bins > last), noise[np.clip(bins, first, last)], 0.0)


def curves(
    state: Assessment, counts: Mapping[Index, np.ndarray], binning: Binning, output: int
) -> Curves | None:
    """Return None if the output does not vary, or if some samples were taken without histograms."""
    if not binning.scales[output] or not all(
        i in counts and counts[i][:, 0, BINS].all() for i in state.statistics
    ):
        return None
    own = np.array([counts[index][:, output] for index in state.statistics])
    cumulative = np.cumsum(own[..., :BINS], axis=-1) / (COUNTS_PER_SAMPLE * own[..., BINS:])
    # Importance weights have a mean of 1, but only on average. What they lack is shared out in proportion.
    total = cumulative.sum(axis=0)
    cumulative[0] -= (total[:, -1:] - 1) * np.clip(total.mean(axis=0), 0, 1)
    ladder = cumulative.sum(axis=0) @ _smoothers()
    (sharp, bias), (soft, bias_of_slope) = _best(ladder), _best(_slopes(ladder))
    unresolved, filled = _bias_of_bins(total), _well_filled(own[0, :, :BINS])
    bias = (np.maximum(bias, _bias_at_jumps(ladder, sharp)) if sharp else bias) + unresolved
    at_jumps = _bias_at_jumps(_slopes(ladder), soft)
    bias_of_slope = np.maximum(bias_of_slope, 2 * at_jumps) + 4 * unresolved
    parts = np.concatenate(
        [cumulative @ _smoothers()[sharp], _slopes(cumulative @ _smoothers()[soft])], axis=-1
    )
    found = _assessed(state, dict(zip(state.statistics, parts, strict=True)), np.append(bias, bias_of_slope))
    (cdf, slope), (error, error_of_slope) = (np.split(each, 2) for each in found)
    monotone = np.clip((np.maximum.accumulate(cdf) + np.minimum.accumulate(cdf[::-1])[::-1]) / 2, 0, 1)
    unseen = 1 / own[0, :, BINS].sum()  # no sample shows a tail that is rarer than this
    error = np.maximum(error, _noise_in_tails(total, filled))
    # The density is unknown where samples are few, and where the smoothing reaches such a place or an edge.
    error_of_slope[_nearby_maximum(~filled, 1 + int(_WIDTHS[soft]))] = np.inf
    error = np.sqrt(error**2 + (monotone - cdf) ** 2 + unseen**2)
    edges = np.arange(BINS) + 0.5
    values, widths = (
        binning.values_at(output, edges),
        np.diff(binning.values_at(output, edges + [[-1e-2], [1e-2]]), axis=0),
    )
    reached = np.flatnonzero(own[..., :BINS].any(axis=(0, 1)))
    kept = (edges > reached[0] - 1) & (edges < reached[-1] + 1) & (widths[0] > 0)
    widths = 50 * widths[0, kept]
    density = np.maximum(slope, 0)[kept] / widths, error_of_slope[kept] / widths
    return Curves(values[kept], monotone[kept], error[kept], *density)
