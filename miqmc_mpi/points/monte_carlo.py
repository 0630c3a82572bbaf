"""Independent uniform points. Each sample has a SplitMix64 stream of its own, from a Philox key."""

from typing import Any

import numpy as np

from ..simd.arrays import Scratch
from ..simd.compiler import kernel
from ..simd.hashing import splitmix64
from .streams import random_rows, stream_key

_scratch = Scratch()


@kernel("uint64[::1], int64, float64[:, ::1]")
def _fill(by_shift: Any, first_point: int, out: Any) -> None:
    """Fill out[coordinate, sample] with midpoints of 2^52 equal intervals, which are never 0 or 1."""
    keys = np.empty(out.shape[1], np.uint64)
    for column in range(len(keys)):
        keys[column] = splitmix64(by_shift[column % len(by_shift)], first_point + column // len(by_shift))
    for coordinate in range(len(out)):
        for column in range(len(keys)):
            word = splitmix64(keys[column], coordinate)
            out[coordinate, column] = (np.int64(word >> np.uint64(12)) + 0.5) * 2.0**-52


class MonteCarlo:
    """A `PointSet` of independent points. Its shifts are just independent sequences."""

    def __init__(self, dimension: int, shifts: int, seed: int, index: tuple[int, ...]) -> None:
        self._dimension = dimension
        self._keys = random_rows(stream_key(seed, index), range(1), shifts)[0]

    def uniform(self, points: range, shifts: range) -> np.ndarray:
        out = _scratch.take(self._dimension, len(points) * len(shifts))
        _fill(self._keys[shifts.start : shifts.stop], points.start, out)
        return out
