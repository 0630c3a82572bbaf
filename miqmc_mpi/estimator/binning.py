"""Where each output's values lie, from a few samples on the coarsest grid. Histograms and smoothing are cut to fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .constants import BIN_WIDTH, BINS


@dataclass(frozen=True, eq=False)
class Binning:
    pilot: np.ndarray  # (samples, outputs)

    @cached_property
    def medians(self) -> np.ndarray:
        """Each is one of the samples, so that it hits a value that most of them share."""
        return np.sort(self.pilot, axis=0)[len(self.pilot) // 2]

    @cached_property
    def log_thresholds(self) -> np.ndarray:
        """Values of one sign that differ widely go by their logarithm, down to a knee. It is 0 for the others."""
        low, high = abs(self.pilot).min(axis=0), abs(self.pilot).max(axis=0)
        one_sign = abs(np.sign(self.pilot).sum(axis=0)) == len(self.pilot)
        return np.where(one_sign & (high > 2 * low), low / 8, 0.0)

    def _straightened(self, values: np.ndarray, outputs: slice | np.ndarray) -> np.ndarray:
        log_thresholds = self.log_thresholds[outputs]
        return np.where(
            log_thresholds > 0, np.arcsinh(values / np.where(log_thresholds > 0, log_thresholds, 1.0)), values
        )

    @cached_property
    def centres(self) -> np.ndarray:
        return np.median(self._straightened(self.pilot, slice(None)), axis=0)

    @cached_property
    def scales(self) -> np.ndarray:
        """0 for an output that does not vary."""
        values = self._straightened(self.pilot, slice(None))
        robust = 1.4826 * np.median(abs(values - self.centres), axis=0)
        unit = np.ldexp(
            1.0, np.frexp(np.ptp(values, axis=0))[1]
        )  # so that no square leaves the range of floats
        scales = np.minimum(unit * (values / unit).std(axis=0), np.where(robust > 0, 2 * robust, np.inf))
        return np.where(scales > 1e-12 * abs(self.centres), scales, 0.0)

    def standardised(self, values: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """The last axis of `values` goes with the numbers `outputs`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self._straightened(values, outputs) - self.centres[outputs]) / self.scales[outputs]

    def values_at(self, output: int, bins: np.ndarray) -> np.ndarray:
        """Bin k has its centre at k."""
        with np.errstate(over="ignore"):
            values = self.centres[output] + 2 * self.scales[output] * np.sinh((bins - BINS / 2) * BIN_WIDTH)
            values = (
                self.log_thresholds[output] * np.sinh(np.clip(values, -150, 150))
                if self.log_thresholds[output]
                else values
            )
        return np.clip(values, -1e305, 1e305)
