"""The units in which outputs are summed, so that their squares neither cancel nor underflow nor overflow."""

from dataclasses import dataclass, replace

import numpy as np

from . import constants


@dataclass(frozen=True, eq=False)
class Units:
    """The offset and the scale of each output, which is summed as (value - offset) / scale. Most have 0 and 1.

    The arrays are for the first outputs. Later ones, the probabilities and whole fields, are summed as they are.

    Examples
    --------
    >>> units = Units.of_pilot(np.array([[1e9 - 1, 1.0], [1e9, 2.0], [1e9 + 1, 3.0]]))
    >>> units.offsets.tolist()
    [1000000000.0, 0.0]
    >>> units.value(np.array([0.5, 0.5])).tolist()
    [1000000000.5, 0.5]
    """

    offsets: np.ndarray
    scales: np.ndarray  # powers of two

    @classmethod
    def plain(cls, outputs: int = 0) -> "Units":
        """Return the units that change nothing."""
        return cls(np.zeros(outputs), np.ones(outputs))

    @classmethod
    def of_pilot(cls, pilot: np.ndarray) -> "Units":
        """Return the units that suit a few pilot samples, of shape (samples, outputs)."""
        median, spread = np.median(pilot, axis=0), np.ptp(pilot, axis=0)
        offsets = np.where(abs(median) / constants.OFFSET_RATIO > spread, median, 0.0)
        units = cls(offsets, np.ones(len(offsets)))
        return units.rescaled(np.where(spread > 0, spread, abs(median))) or units

    @property
    def is_plain(self) -> bool:
        return not self.offsets.any() and bool((self.scales == 1).all())

    def rescaled(self, sizes: np.ndarray) -> "Units | None":
        """Return better units for summed values of these sizes, or None if these will do."""
        sizes = sizes[: len(self.scales)]
        unfit = (sizes > constants.WIDEST_SCALE) | (sizes > 0) & (sizes < 1 / constants.WIDEST_SCALE)
        if not unfit.any():
            return None
        return replace(self, scales=np.ldexp(self.scales, np.where(unfit, np.frexp(sizes)[1] - 1, 0)))

    def convert(self, values: np.ndarray) -> None:
        """Turn outputs (..., outputs) into these units, in place."""
        first_outputs = values[..., : len(self.scales)]
        first_outputs -= self.offsets
        first_outputs /= self.scales

    def factors(self, outputs: int) -> np.ndarray:
        """Return the scales of so many outputs, with 1 for the later ones."""
        return np.append(self.scales, np.ones(outputs - len(self.scales)))

    def size(self, summed: np.ndarray) -> np.ndarray:
        """Turn a difference, a deviation or an error back into the user's units."""
        return summed * self.factors(len(summed))

    def value(self, summed: np.ndarray) -> np.ndarray:
        """Turn a mean back into the user's units."""
        values = self.size(summed)
        values[: len(self.offsets)] += self.offsets
        return values
