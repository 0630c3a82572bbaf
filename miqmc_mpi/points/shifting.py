"""Random shifts, which turn the points of a rule into values strictly between 0 and 1.

Fractions are 64-bit integers, so that overflow takes the fractional part exactly.
"""

from typing import Any

import numpy as np

from ..simd.arrays import Scratch
from ..simd.compiler import kernel
from ..simd.hashing import splitmix64
from .streams import random_rows, stream_key

_STORED = 4096  # coordinates whose shifts are kept; a table for millions would outgrow the solver
_scratch = Scratch()


@kernel("uint64[:, ::1], uint64[:, ::1], uint64[::1], boolean, float64[:, ::1]")
def _shift(fractions: Any, stored: Any, keys: Any, digital: bool, out: Any) -> None:
    """Fill out[coordinate, sample] with midpoints of 2^52 equal intervals, which are never 0 or 1."""
    shifts, offsets = len(keys), np.empty_like(keys)
    for coordinate in range(len(fractions)):
        if coordinate < len(stored):
            for shift in range(shifts):
                offsets[shift] = stored[coordinate, shift]
        else:
            for shift in range(shifts):
                offsets[shift] = splitmix64(keys[shift], coordinate)
        for point in range(fractions.shape[1]):
            fraction, start = fractions[coordinate, point], np.uint64(point * shifts)
            for shift in range(shifts):
                word = fraction ^ offsets[shift] if digital else fraction + offsets[shift]
                out[coordinate, start + np.uint64(shift)] = (np.int64(word >> np.uint64(12)) + 0.5) * 2.0**-52


class RandomShifts:
    """The random shifts of one index. Each is added to the points modulo 1 or, if `digital`, bit by bit modulo 2."""

    def __init__(self, dimension: int, shifts: int, seed: int, index: tuple[int, ...], digital: bool) -> None:
        words = random_rows(stream_key(seed, index), range(shifts), min(dimension, _STORED + 1)).T
        self._stored, self._keys, self._digital = words[:_STORED].copy(), words[-1].copy(), digital

    def apply(self, fractions: np.ndarray, shifts: range) -> np.ndarray:
        """Return the `fractions` (dimension, points) under some shifts, in the form of `PointSet.uniform`."""
        out = _scratch.take(len(fractions), fractions.shape[1] * len(shifts))
        chosen = slice(shifts.start, shifts.stop)
        stored = np.ascontiguousarray(self._stored[:, chosen])
        _shift(fractions, stored, self._keys[chosen], self._digital, out)
        return out
