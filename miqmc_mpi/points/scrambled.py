"""Sobol' points whose leading coordinates have a nested scramble, on top of their digital shift.

A nested scramble flips each binary digit of a coordinate at random, depending on the digits before it. Here the first
32 digits are held in reverse, with the first in the lowest bit. Integer arithmetic carries only upwards, so
x -> a x + b modulo 2^32 is such a scramble for any odd a. With random a and b, those digits of any two points have the
same joint law as under Owen's nested uniform scramble. So the estimate has the same variance.
"""

from typing import Any

import numpy as np

from ..simd.compiler import inline, kernel
from .sobol import ShiftedSobol, leading_direction_numbers
from .streams import random_rows, stream_key

# A scramble lowers the error of an output's odd part, and a shift alone that of its even part. The first inputs of a
# field have a linear effect, and the later ones mostly a quadratic one. Scrambling those too raised the variance on
# the shipped rough fields by up to a half.
SCRAMBLED_COORDINATES = 16
_LAST_DIGITS = 20  # of the 52 in a coordinate. They keep their digital shift
_TO_FRACTION_BITS = (
    1 - 2.0**-53
)  # added to the midpoint of interval k of 2^52, it gives a float that ends in k


@inline
def _reversed(word: Any) -> Any:
    """Return the lowest 32 bits in reverse order."""
    x = np.uint32(word)
    x = np.uint32((x >> 1 & 0x55555555) | (x & 0x55555555) << 1)
    x = np.uint32((x >> 2 & 0x33333333) | (x & 0x33333333) << 2)
    x = np.uint32((x >> 4 & 0x0F0F0F0F) | (x & 0x0F0F0F0F) << 4)
    x = np.uint32((x >> 8 & 0x00FF00FF) | (x & 0x00FF00FF) << 8)
    return np.uint32(x >> 16 | x << 16)


@inline
def _scrambled(digits: Any, key: Any) -> Any:
    """Return 32 digits under the scramble whose a and b are the halves of a random word.

    Two fixed nested scrambles follow, which leave the variance as it is. Without them the error of a smooth output
    would be mostly tiny and rarely large, so that 16 shifts could not measure it.
    """
    x = np.uint32((np.uint32(key >> np.uint64(32)) | 1) * _reversed(digits) + np.uint32(key))
    x = np.uint32(x ^ x * 0x05526C56)
    return _reversed(x ^ x * 0x53A22864)


@kernel("uint64[:, ::1], float64[:, ::1]")
def _scramble(keys: Any, values: Any) -> None:
    """Scramble the first rows of values[coordinate, sample] in place, by keys[coordinate, shift]."""
    by_sample, last = np.empty(values.shape[1], np.uint64), np.uint64(_LAST_DIGITS)
    for coordinate in range(len(keys)):
        for start in range(0, len(by_sample), keys.shape[1]):
            for shift in range(keys.shape[1]):
                by_sample[np.uint64(start + shift)] = keys[coordinate, shift]
        row = values[coordinate]
        for sample in range(len(row)):
            bits = np.float64(row[sample] + _TO_FRACTION_BITS).view(np.uint64)
            digits = np.uint32(bits >> last)
            flips = np.uint64(digits ^ _scrambled(digits, by_sample[sample]))
            row[sample] = np.uint64(bits ^ flips << last).view(np.float64) - _TO_FRACTION_BITS


class ScrambledSobol:
    """A `PointSet` of Sobol' points, in which each "shift" also scrambles the leading coordinates.

    The first 2^m points are a digital net, for every m. A shift moves all points alike, so that their errors in a
    linear function add up. A scramble moves each within its own interval, so that they partly cancel.

    Examples
    --------
    The first four points have one in each quarter of the square.

    >>> points = ScrambledSobol(dimension=2, shifts=1, seed=0, index=(0,)).uniform(range(4), range(1))
    >>> sorted((2 * points.T).astype(int).tolist())
    [[0, 0], [0, 1], [1, 0], [1, 1]]
    """

    def __init__(self, dimension: int, shifts: int, seed: int, index: tuple[int, ...]) -> None:
        self._shifted = ShiftedSobol(dimension, shifts, seed, index, leading_direction_numbers)
        other_stream = ~stream_key(seed, index)  # than that of the shifts
        self._keys = random_rows(other_stream, range(shifts), min(dimension, SCRAMBLED_COORDINATES)).T

    def uniform(self, points: range, shifts: range) -> np.ndarray:
        values = self._shifted.uniform(points, shifts)
        _scramble(np.ascontiguousarray(self._keys[:, shifts.start : shifts.stop]), values)
        return values
