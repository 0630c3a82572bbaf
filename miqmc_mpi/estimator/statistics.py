"""What the sums of one index say about its difference."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .indices import Index, corners, downward_closed_part, step
from .magnitudes import Shape
from .sums import Sums

FEW_SAMPLES = 256


@dataclass(frozen=True)
class Statistics:
    """Arrays have one entry per output."""

    points: int  # per shift
    samples: int
    mean: np.ndarray
    variance: np.ndarray  # of one sample
    error_variance: np.ndarray  # of the mean
    rate: float  # the error variance is expected to fall like points^-rate
    spread: np.ndarray  # the same difference, taken of the output's variance
    shape: Shape | None = None  # at the origin, of the distance from a typical value

    @property
    def nonzero(self) -> np.ndarray:
        """The share of the samples that are not 0, or without a `shape` the least that it can be."""
        return (
            self.shape.nonzero
            if self.shape
            else self.mean**2 / np.maximum(self.mean**2 + self.variance, 1e-300)
        )

    @property
    def amplitude(self) -> np.ndarray:
        """The size of the values that carry the variance. A normal distribution has sqrt(3) deviations."""
        if self.shape is None:
            return np.sqrt(3 * self.variance)
        return np.maximum(self.shape.amplitude, np.sqrt(self.variance))


def variance_of_mean(by_shift: np.ndarray) -> np.ndarray:
    """The variance of the mean of K shifts, sum of squares / (K (K - 1)), times that of Student's t."""
    shifts = len(by_shift)
    return np.var(by_shift, axis=0, ddof=1) / shifts * (shifts - 1) / max(shifts - 3, 0.5)


def _tail_weight(total: np.ndarray) -> np.ndarray:
    """The relative variance of the shifts' sums of squares. It is near 0 unless single samples dominate them.

    Then the variance between the shifts is mostly too low, and so is the mean.
    """
    squares = total[:, 1, 0]
    scale = squares.mean(axis=0)
    return np.var(squares / np.where(scale > 0, scale, 1.0), axis=0)


def summarise(index: Index, sums: Sums, quasi: bool) -> Statistics | None:
    """Return None if not even one point is complete."""
    prefixes = [(n, total) for n, total in sums.prefixes() if not quasi or n & (n - 1) == 0]
    if not prefixes:
        return None
    found = from_prefixes(index, prefixes, quasi)
    return replace(found, shape=sums.magnitudes.shape(len(found.mean))) if sums.magnitudes else found


def from_prefixes(index: Index, prefixes: Sequence[tuple[int, np.ndarray]], quasi: bool) -> Statistics:
    points, total = prefixes[-1]
    samples = points * len(total)
    means, squares = total.sum(axis=0) / samples
    variances = np.maximum(squares - means**2, 0) * samples / (samples - 1)
    variances[variances < 1e-15 * squares] = 0  # round-off
    signed = (sign * variance for (sign, _), variance in zip(corners(index), variances[1:], strict=False))
    spread = sum(signed, np.zeros_like(means[0]))  # sums for whole fields have no corners
    error_variance, rate = variances[0] / samples, 1.0
    if quasi:
        # The shift means of a lognormal are skewed, so their variance is more often too low than too high,
        # and a run would stop on just those occasions. The two smaller rules give a second opinion.
        opinions = [variance_of_mean(each[:, 0, 0] / n) * (n / points) ** 1.5 for n, each in prefixes[-3:]]
        independent, error_variance = error_variance, np.maximum(opinions[-1], np.mean(opinions, axis=0))
        gain = np.min(
            independent / np.where(error_variance > 0, error_variance, np.inf),
            initial=np.inf,
            where=independent > 0,
        )
        if not any(index):
            error_variance = error_variance * (1 + _tail_weight(total))
        rate = 1.15 + math.log(min(max(gain, 1.0), 1e30)) / math.log(4 * points)
    return Statistics(
        points, samples, means[0], variances[0], error_variance, min(rate, 2.0), np.asarray(spread)
    )


def summarise_all(sums: Mapping[Index, Sums], quasi: bool) -> dict[Index, Statistics]:
    return {index: found for index, each in sums.items() if (found := summarise(index, each, quasi))}


def guard_variances(
    statistics: Mapping[Index, Statistics], orders: Sequence[float]
) -> dict[Index, Statistics]:
    """Return the downward closed part, in order, with doubtful variances raised.

    A variance from few samples is not believed to fall much faster from level to level than the scheme allows.
    """
    guarded: dict[Index, Statistics] = {}
    for index in downward_closed_part(statistics):
        own = statistics[index]
        below = [
            guarded[step(index, j, -1)].variance * 4.0 ** -orders[j]
            for j, level in enumerate(index)
            if level > 1
        ]
        if below and own.samples < FEW_SAMPLES:
            lacking = np.maximum(np.max(below, axis=0) / 2 - own.variance, 0)
            own = replace(
                own,
                variance=own.variance + lacking,
                error_variance=own.error_variance + lacking / own.samples,
            )
        guarded[index] = own
    return guarded
