"""Extensible, randomly shifted rank-1 lattices in base 2."""

import functools
from importlib import resources

import numpy as np

from ..simd.arrays import Scratch
from ..simd.compiler import kernel
from .streams import random_rows, stream_key

_scratch = Scratch()


@functools.cache
def default_vector() -> tuple[np.ndarray, int]:
    """Return the shipped generating vector and the number of points that it was constructed for."""
    text = resources.files(__package__).joinpath("default_vector.txt").read_text(encoding="utf-8")
    _, points, *components = (
        int(number) for line in text.splitlines() for number in line.split("#")[0].split()
    )
    return np.array(components, dtype=np.uint64), points


def extend(vector: np.ndarray, points: int, dimension: int) -> np.ndarray:
    """Extend a vector made for `points` = 2^m points to any dimension and to 2^64 points.

    The missing components, and the bits from m up, are fixed pseudo-random ones. That leaves the
    constructed rules as they are, and as every component is odd, no coordinate ever repeats a value.
    The random shift keeps the estimate unbiased whatever the vector.
    """
    extended = random_rows(stream_key(0, ()), range(1), dimension)[0] | np.uint64(1)
    known = min(dimension, len(vector))
    extended[:known] = extended[:known] & ~np.uint64(points - 1) | vector[:known]
    return extended


@kernel("uint64[::1], uint64[:, ::1], int64, float64[:, ::1]")
def _fill(vector: np.ndarray, offsets: np.ndarray, first_point: int, out: np.ndarray) -> None:
    # Fractions are 64-bit integers, so that overflow takes the fractional part exactly.
    shifts = offsets.shape[1]
    one = np.uint64(1)
    fractions = np.empty(out.shape[1] // shifts, np.uint64)
    for point in range(fractions.size):
        number, fraction, bit = np.uint64(first_point + point), np.uint64(0), one << np.uint64(63)
        while number:
            fraction |= bit * (number & one)
            number >>= one
            bit >>= one
        fractions[point] = fraction
    for coordinate in range(vector.size):
        for point in range(fractions.size):
            unshifted = fractions[point] * vector[coordinate]
            column = np.uint64(point * shifts)
            for shift in range(shifts):
                word = unshifted + offsets[coordinate, shift]
                # Midpoints of 2^52 equal intervals, which are never 0 or 1.
                out[coordinate, column + np.uint64(shift)] = (
                    np.int64(word >> np.uint64(12)) + 0.5
                ) * 2.0**-52


class ShiftedLattice:
    """Points in radical-inverse order: the first 2^m of them are a lattice rule, for every m."""

    def __init__(self, dimension: int, shifts: int, seed: int, index: tuple[int, ...]) -> None:
        self._vector = extend(*default_vector(), dimension)
        self._offsets = random_rows(stream_key(seed, index), range(shifts), dimension).T.copy()

    def uniform(self, points: range, shifts: range) -> np.ndarray:
        out = _scratch.take(len(self._vector), len(points) * len(shifts))
        offsets = np.ascontiguousarray(self._offsets[:, shifts.start : shifts.stop])
        _fill(self._vector, offsets, points.start, out)
        return out
