"""The units in which outputs are summed, so that their squares neither cancel nor underflow nor overflow."""

from dataclasses import dataclass, replace

import numpy as np

_OFFSET_RATIO = 2.0**16  # of an output to its spread. Beyond it, squares keep too few digits of the variance
_WIDEST = 2.0**200  # sizes from its inverse to it have fourth powers that a float can hold


@dataclass(frozen=True, eq=False)
class Units:
    """An output is summed as (value - offset) / scale. Most have an offset of 0 and a scale of 1.

    The arrays are for the first outputs. Later ones, the probabilities and whole fields, are summed as they are.
    """

    offsets: np.ndarray
    scales: np.ndarray  # powers of two

    @classmethod
    def plain(cls, outputs: int = 0) -> "Units":
        return cls(np.zeros(outputs), np.ones(outputs))

    @classmethod
    def of_pilot(cls, pilot: np.ndarray) -> "Units":
        """Choose them from a few samples (samples, outputs)."""
        median, spread = np.median(pilot, axis=0), np.ptp(pilot, axis=0)
        offsets = np.where(abs(median) / _OFFSET_RATIO > spread, median, 0.0)
        units = cls(offsets, np.ones(len(offsets)))
        return units.rescaled(np.where(spread > 0, spread, abs(median))) or units

    @property
    def is_plain(self) -> bool:
        return not self.offsets.any() and bool((self.scales == 1).all())

    def rescaled(self, sizes: np.ndarray) -> "Units | None":
        """Return better units for summed values of these sizes, or None if these will do."""
        sizes = sizes[: len(self.scales)]
        unfit = (sizes > _WIDEST) | (sizes > 0) & (sizes < 1 / _WIDEST)
        if not unfit.any():
            return None
        return replace(self, scales=np.ldexp(self.scales, np.where(unfit, np.frexp(sizes)[1] - 1, 0)))

    def convert(self, values: np.ndarray) -> None:
        """Turn outputs (..., outputs) into these units, in place."""
        own = values[..., : len(self.scales)]
        own -= self.offsets
        own /= self.scales

    def factors(self, outputs: int) -> np.ndarray:
        return np.append(self.scales, np.ones(outputs - len(self.scales)))

    def size(self, summed: np.ndarray) -> np.ndarray:
        """Turn a difference, a deviation or an error back into the user's units."""
        return summed * self.factors(len(summed))

    def value(self, summed: np.ndarray) -> np.ndarray:
        """Turn a mean back into the user's units."""
        values = self.size(summed)
        values[: len(self.offsets)] += self.offsets
        return values
