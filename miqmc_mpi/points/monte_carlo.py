"""Independent uniform points."""

import numpy as np

from .streams import random_rows, stream_key


class MonteCarlo:
    def __init__(self, dimension: int, shifts: int, seed: int, index: tuple[int, ...]) -> None:
        self._dimension = dimension
        self._shifts = shifts
        self._key = stream_key(seed, index)

    def uniform(self, points: range, shifts: range) -> np.ndarray:
        rows = range(points.start * self._shifts, points.stop * self._shifts)
        words = random_rows(self._key, rows, self._dimension).reshape(len(points), self._shifts, -1)
        words = words[:, shifts.start : shifts.stop].reshape(-1, self._dimension)
        # Midpoints of 2^52 equal intervals, which are never 0 or 1.
        values = (words >> np.uint64(12)).view(np.int64).T.astype(float, order="C")
        values += 0.5
        values *= 2.0**-52
        return values
