"""Independent uniform points."""

import numpy as np

from .streams import random_rows, stream_key


class MonteCarlo:
    def __init__(self, dimension: int, shifts: int, seed: int, index: tuple[int, ...]) -> None:
        self._dimension = dimension
        self._shifts = shifts
        self._key = stream_key(seed, index)

    def uniform(self, points: range, shifts: range) -> np.ndarray:
        first, last = points.start * self._shifts + shifts.start, points[-1] * self._shifts + shifts[-1]
        words = random_rows(self._key, range(first, last + 1), self._dimension)
        if len(words) > len(points) * len(shifts):
            words = words[np.arange(len(words)) % self._shifts < len(shifts)]
        # Midpoints of 2^52 equal intervals, which are never 0 or 1.
        words >>= np.uint64(12)
        values = words.view(np.int64).T.astype(float, order="C")
        values += 0.5
        values *= 2.0**-52
        return values
