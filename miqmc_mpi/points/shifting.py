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
    shifts, offsets = len(keys), np.empty_like(keys)
    for coordinate in range(len(fractions)):
        if coordinate < len(stored):
            for shift in range(shifts):
                offsets[shift] = stored[coordinate, shift]
        else:
            for shift in range(shifts):
                offsets[shift] = splitmix64(keys[shift], coordinate)
        for point in range(fractions.shape[1]):
            fraction, column = fractions[coordinate, point], np.uint64(point * shifts)
            for shift in range(shifts):
                word = fraction ^ offsets[shift] if digital else fraction + offsets[shift]
                # Midpoints of 2^52 equal intervals, which are never 0 or 1.
                out[coordinate, column + np.uint64(shift)] = (
                    np.int64(word >> np.uint64(12)) + 0.5
                ) * 2.0**-52


class RandomShifts:
    """They add to a fraction modulo 1 or, if `digital`, bit by bit."""

    def __init__(self, dimension: int, shifts: int, seed: int, index: tuple[int, ...], digital: bool) -> None:
        words = random_rows(stream_key(seed, index), range(shifts), min(dimension, _STORED + 1)).T
        self._stored, self._keys, self._digital = words[:_STORED].copy(), words[-1].copy(), digital

    def apply(self, fractions: np.ndarray, shifts: range) -> np.ndarray:
        """Map (dimension, points) to what `PointSet.uniform` returns."""
        out, chosen = (
            _scratch.take(len(fractions), fractions.shape[1] * len(shifts)),
            slice(shifts.start, shifts.stop),
        )
        _shift(
            fractions, np.ascontiguousarray(self._stored[:, chosen]), self._keys[chosen], self._digital, out
        )
        return out
