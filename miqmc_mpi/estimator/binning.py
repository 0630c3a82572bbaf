"""The bins of each output's histogram, which are fitted to a few pilot samples on the coarsest grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import constants

_DEVIATIONS_PER_MAD = 1.4826  # a normal distribution's standard deviation over its median absolute deviation


@dataclass(frozen=True, eq=False)
class Binning:
    """The map between each output's values and its bins. The smoothing of probabilities uses it too.

    A value y is first transformed to t = asinh(y / log_threshold), or to t = y for linear bins. Then it is
    standardised to z = (t - centre) / scale. The bins are equally wide in asinh(z / 2).

    Examples
    --------
    >>> binning = Binning(np.array([[-1.0, 8.0], [0.0, 80.0], [1.0, 800.0]]))
    >>> binning.log_thresholds.tolist()
    [0.0, 1.0]
    >>> binning.values_at(1, np.array([constants.BINS / 2])).round(9).tolist()
    [80.0]
    """

    pilot: np.ndarray  # (samples, outputs)

    @cached_property
    def medians(self) -> np.ndarray:
        """Per output, the median. It is one of the samples, so that it hits a value that most of them share."""
        return np.sort(self.pilot, axis=0)[len(self.pilot) // 2]

    @cached_property
    def log_thresholds(self) -> np.ndarray:
        """Per output, the magnitude above which its histogram has logarithmic bins, or 0 for linear bins.

        Bins are logarithmic where the pilot samples have one sign and span more than a factor of 2.
        """
        low, high = abs(self.pilot).min(axis=0), abs(self.pilot).max(axis=0)
        one_sign = abs(np.sign(self.pilot).sum(axis=0)) == len(self.pilot)
        logarithmic = one_sign & (high > constants.LOG_BINS_SPAN * low)
        return np.where(logarithmic, low / constants.LOG_THRESHOLD_DIVISOR, 0.0)

    def _transformed(self, values: np.ndarray, outputs: slice | np.ndarray) -> np.ndarray:
        threshold = self.log_thresholds[outputs]
        return np.where(threshold > 0, np.arcsinh(values / np.where(threshold > 0, threshold, 1.0)), values)

    @cached_property
    def centres(self) -> np.ndarray:
        """Per output, the median of the transformed values."""
        return np.median(self._transformed(self.pilot, slice(None)), axis=0)

    @cached_property
    def scales(self) -> np.ndarray:
        """Per output, the standard deviation of the transformed values, or 0 if they do not vary."""
        values = self._transformed(self.pilot, slice(None))
        robust = _DEVIATIONS_PER_MAD * np.median(abs(values - self.centres), axis=0)
        most = np.where(robust > 0, constants.ROBUST_SCALE_MARGIN * robust, np.inf)
        unit = np.ldexp(1.0, np.frexp(np.ptp(values, axis=0))[1])  # keeps the squares in the range of floats
        scales = np.minimum(unit * (values / unit).std(axis=0), most)
        return np.where(scales > constants.LEAST_RELATIVE_SCALE * abs(self.centres), scales, 0.0)

    def standardised(self, values: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """Return z for values whose last axis runs over the outputs with the numbers `outputs`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self._transformed(values, outputs) - self.centres[outputs]) / self.scales[outputs]

    def values_at(self, output: int, bins: np.ndarray) -> np.ndarray:
        """Return an output's values at positions among its bins. Bin k has its centre at k."""
        coordinates = (bins - constants.BINS / 2) * constants.BIN_WIDTH
        with np.errstate(over="ignore"):
            values = self.centres[output] + 2 * self.scales[output] * np.sinh(coordinates)
            if threshold := self.log_thresholds[output]:
                values = threshold * np.sinh(values.clip(-constants.LARGEST_ASINH, constants.LARGEST_ASINH))
        return np.clip(values, -constants.LARGEST_BIN_EDGE, constants.LARGEST_BIN_EDGE)
