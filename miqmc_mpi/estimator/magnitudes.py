"""Counts of an index's samples by their size. They show what sums cannot: rare values and heavy tails."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .constants import MAGNITUDE_BIN_SHIFT

_TAIL_SAMPLES = 32  # the fewest that a tail index is fitted to
_TAIL_SHARE = 1 / 4  # the largest share of the samples that counts as a tail


def lower_edges(bins: np.ndarray) -> np.ndarray:
    return (np.asarray(bins, np.int64) << MAGNITUDE_BIN_SHIFT).view(float)


@dataclass(frozen=True, eq=False)
class Magnitudes:
    """Whole counts, so that their sums do not depend on the order. Values of 0 are in no bin."""

    samples: int
    first_bin: int
    counts: np.ndarray  # (outputs, bins)

    def __add__(self, other: "Magnitudes") -> "Magnitudes":
        parts = [each for each in (self, other) if each.counts.size] or [self]
        first = min(each.first_bin for each in parts)
        stop = max(each.first_bin + each.counts.shape[1] for each in parts)
        counts = np.zeros((len(self.counts), stop - first), np.int64)
        for each in parts:
            counts[:, each.first_bin - first :][:, : each.counts.shape[1]] += each.counts
        return Magnitudes(self.samples + other.samples, first, counts)

    @property
    def _edges(self) -> np.ndarray:
        return lower_edges(self.first_bin + np.arange(self.counts.shape[1] + 1))

    @property
    def largest(self) -> np.ndarray:
        """Per output, the size of the largest sample, rounded down to its bin."""
        return np.max(self._edges[:-1] * (self.counts > 0), axis=1, initial=0.0)

    @property
    def middles(self) -> np.ndarray:
        return self._edges[:-1] / 2 + self._edges[1:] / 2

    def hill(self, least: np.ndarray | int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Fit a power law to the top bins that hold `least` samples. Return its index, start and samples."""
        above = self.counts[:, ::-1].cumsum(axis=1)[:, ::-1] - self.counts
        tail = self.counts * (above < np.reshape(least, (-1, 1)))
        start = np.min(np.where(tail > 0, self._edges[:-1], np.inf), axis=1, initial=np.inf)
        samples = tail.sum(axis=1)
        return 1 / ((tail * np.log(self.middles)).sum(axis=1) / samples - np.log(start)), start, samples

    def shape(self, outputs: int) -> "Shape":
        return Shape(self, outputs)


class Shape:
    """What the sizes of some samples say about their distribution. Arrays have one entry per output.

    Each is found when it is first asked for. Outputs that are not counted, the points of whole fields, look harmless.
    """

    def __init__(self, magnitudes: Magnitudes, outputs: int) -> None:
        self._magnitudes, self._outputs = magnitudes, outputs

    def _padded(self, values: np.ndarray, rest: float) -> np.ndarray:
        return np.append(values, np.full(self._outputs - len(values), rest))

    @cached_property
    def nonzero(self) -> np.ndarray:
        """The share of the samples that are not 0."""
        return self._padded(self._magnitudes.counts.sum(axis=1) / self._magnitudes.samples, 1.0)

    @cached_property
    def amplitude(self) -> np.ndarray:
        """sqrt(E y^4 / E y^2): the size of the values that carry the variance."""
        counts, largest = self._magnitudes.counts, self._magnitudes.largest
        with np.errstate(all="ignore"):
            squares = np.minimum(self._magnitudes.middles / largest[:, None], 2) ** 2
            ratios = (counts * squares**2).sum(axis=1) / (counts * squares).sum(axis=1)
            return self._padded(np.where(counts.any(axis=1), largest * np.sqrt(ratios), 0.0), 0.0)

    @cached_property
    def tail(self) -> "Tail":
        hits = self._magnitudes.counts.sum(axis=1)
        with np.errstate(all="ignore"):
            index, start, samples = self._magnitudes.hill(np.maximum(_TAIL_SAMPLES, np.sqrt(hits)))
            # The rare values of a jump lie close together, and are no power law.
            index = np.maximum(index, self._magnitudes.hill(_TAIL_SAMPLES // 2)[0] / 2)
            parts = (
                (index, np.inf),
                (samples**-0.5, 0.0),
                (start * samples ** (1 / np.maximum(index, 1)), 0.0),
            )
        known = _TAIL_SHARE * hits >= _TAIL_SAMPLES
        return Tail(*(self._padded(np.where(known, own, unknown), unknown) for own, unknown in parts))


@dataclass(frozen=True)
class Tail:
    """A power law that is fitted to the largest samples."""

    index: np.ndarray  # P(|y| > x) falls like x^-index; infinite with too few samples to tell
    error: np.ndarray  # the relative standard error of that index
    top: np.ndarray  # the size that this law expects of the largest sample
