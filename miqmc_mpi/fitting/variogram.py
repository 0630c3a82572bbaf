"""The variogram of the measurements, beside what the fitted field predicts for the same pairs."""

from typing import NamedTuple

import numpy as np
from scipy import spatial

from .leave_one_out import noise_variances
from .reml.data import Data
from .reml.estimate import Estimate

_MOST_PAIRED = 1500  # values of which all pairs are taken. Others are paired with their neighbours
_NEIGHBOURS = 16
_BINS = 12
_FEWEST_PAIRS = 5  # in a bin


class Variogram(NamedTuple):
    """Half the mean squared difference of log10 k, in bins of the distance."""

    axis: int | None  # the principal axis that its pairs lie closest to, or None for all directions
    distances: np.ndarray  # along that axis, or their equivalent
    measured: np.ndarray
    pairs: np.ndarray
    curve: np.ndarray  # (2, n): distances, and the fitted field's variogram there, with the noise


def _pairs(places: np.ndarray) -> np.ndarray:
    """Return the numbers (2, pairs) of the places in each pair."""
    order = np.random.default_rng(0).permutation(len(places))
    pairs = order[np.array(np.triu_indices(min(len(places), _MOST_PAIRED), 1))]
    if len(places) <= _MOST_PAIRED:
        return pairs
    some = order[_MOST_PAIRED : 10 * _MOST_PAIRED]
    near = spatial.KDTree(places).query(places[some], _NEIGHBOURS + 1)[1][:, 1:]
    return np.hstack([pairs, np.unique(np.sort([some.repeat(_NEIGHBOURS), near.ravel()], axis=0), axis=1)])


def variograms(data: Data, fitted: Estimate) -> list[Variogram]:
    """Return one variogram for each different length. That of equal lengths along x and y has the axis 0."""
    correlation = fitted.correlation(data.dim)
    places, lengths = correlation.scaled(data.points.T[: data.dim]).T, correlation.lengths
    one, other = _pairs(places)
    lags, halves = (
        places[one] - places[other],
        (data.spread * (data.values[one] - data.values[other])) ** 2 / 2,
    )
    # A pair belongs to the axis along which it spans the most correlation lengths.
    nearest_axis = np.array([lengths.index(length) for length in lengths])[abs(lags).argmax(axis=1)]
    noise, found = noise_variances(data, fitted).mean(), []
    for axis in np.unique(nearest_axis).tolist():
        own = nearest_axis == axis
        distances, squares = np.linalg.norm(lags[own], axis=1) * lengths[axis], halves[own]
        farthest = min(np.quantile(distances, 0.7), 6 * lengths[axis] + np.quantile(distances, 0.1))
        if farthest == 0:
            continue
        bins = np.digitize(distances, farthest * np.linspace(0, 1, _BINS + 1)[1:] ** 1.5, right=True)
        counts = np.bincount(bins, minlength=_BINS)[:_BINS]
        kept = np.flatnonzero(counts >= _FEWEST_PAIRS)
        means = [np.bincount(bins, values)[kept] / counts[kept] for values in (distances, squares)]
        line = farthest * np.linspace(0, 1, 200) ** 2
        falls = 1 - fitted.covariance.correlation(line / lengths[axis])
        curve = np.array([line, noise + fitted.std.value**2 * falls])
        found.append(
            Variogram(axis if len(set(lengths)) > 1 else None, means[0], means[1], counts[kept], curve)
        )
    return found
