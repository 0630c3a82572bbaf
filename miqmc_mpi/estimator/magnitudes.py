"""Counts of an index's samples by their size. They show what sums cannot: rare values and heavy tails."""

from dataclasses import dataclass

import numpy as np

BIN_SHIFT = 50  # a number's bin is its leading bits, which gives four bins to each doubling
_TAIL_SAMPLES = 32  # the fewest that a tail index is fitted to
_TAIL_SHARE = 1 / 4  # the largest share of the samples that counts as a tail


def lower_edges(bins: np.ndarray) -> np.ndarray:
    return (np.asarray(bins, np.int64) << BIN_SHIFT).view(float)


@dataclass(frozen=True)
class Shape:
    """What the sizes of some samples say about their distribution. Arrays have one entry per output."""

    amplitude: np.ndarray  # sqrt(E y^4 / E y^2): the size of the values that carry the variance
    nonzero: np.ndarray  # the share of the samples that are not 0
    tail_index: np.ndarray  # P(|y| > x) falls like x^-index; infinite with too few samples to tell
    tail_error: np.ndarray  # the relative standard error of that index
    tail_top: np.ndarray  # the size that this power law expects of the largest sample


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
    def _middles(self) -> np.ndarray:
        return self._edges[:-1] / 2 + self._edges[1:] / 2

    def _hill(self, least: np.ndarray | int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Fit a power law to the top bins that hold `least` samples. Return its index, start and samples."""
        above = self.counts[:, ::-1].cumsum(axis=1)[:, ::-1] - self.counts
        tail = self.counts * (above < np.reshape(least, (-1, 1)))
        start = np.min(np.where(tail > 0, self._edges[:-1], np.inf), axis=1, initial=np.inf)
        samples = tail.sum(axis=1)
        return 1 / ((tail * np.log(self._middles)).sum(axis=1) / samples - np.log(start)), start, samples

    def shape(self, outputs: int) -> Shape:
        """Outputs beyond those that are counted, which are the points of whole fields, look harmless."""
        largest, hits = self.largest, self.counts.sum(axis=1)
        with np.errstate(all="ignore"):
            squares = np.minimum(self._middles / largest[:, None], 2) ** 2
            ratios = (self.counts * squares**2).sum(axis=1) / (self.counts * squares).sum(axis=1)
            amplitude = np.where(hits > 0, largest * np.sqrt(ratios), 0.0)

            index, start, samples = self._hill(np.maximum(_TAIL_SAMPLES, np.sqrt(hits)))
            # The rare values of a jump lie close together, and are no power law.
            index = np.maximum(index, self._hill(_TAIL_SAMPLES // 2)[0] / 2)
            known = _TAIL_SHARE * hits >= _TAIL_SAMPLES
            columns = (
                (amplitude, 0.0),
                (hits / self.samples, 1.0),
                (np.where(known, index, np.inf), np.inf),
                (np.where(known, samples**-0.5, 0.0), 0.0),
                (np.where(known, start * samples ** (1 / np.maximum(index, 1)), 0.0), 0.0),
            )
        return Shape(*(np.append(own, np.full(outputs - len(own), rest)) for own, rest in columns))
