"""Extensible, randomly shifted rank-1 lattices in base 2."""

import functools
from importlib import resources

import numpy as np

from ..simd.compiler import kernel
from .shifting import RandomShifts
from .streams import random_rows, stream_key

Rule = tuple[np.ndarray, int]  # a generating vector, and the number of points that it was constructed for


@functools.cache
def default_vector() -> Rule:
    """Return the shipped generating vector and the number of points that it was constructed for."""
    text = resources.files(__package__).joinpath("default_vector.txt").read_text(encoding="utf-8")
    _, points, *components = (int(word) for line in text.splitlines() for word in line.split("#")[0].split())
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


@kernel("uint64[::1], int64, uint64[:, ::1]")
def _fill(vector: np.ndarray, first_point: int, fractions: np.ndarray) -> None:
    """Fill fractions[coordinate, point] with phi(k) z modulo 1, in units of 2^-64."""
    one, reversed_numbers = np.uint64(1), np.empty(fractions.shape[1], np.uint64)
    for point in range(reversed_numbers.size):
        number, fraction, bit = np.uint64(first_point + point), np.uint64(0), one << np.uint64(63)
        while number:
            fraction |= bit * (number & one)
            number >>= one
            bit >>= one
        reversed_numbers[point] = fraction
    for coordinate in range(vector.size):
        for point in range(reversed_numbers.size):
            fractions[coordinate, point] = reversed_numbers[point] * vector[coordinate]


class ShiftedLattice:
    """A `PointSet` of lattice points in radical-inverse order: the first 2^m of them are a lattice rule, for every m.

    Point k under the shift D is (phi(k) z + D) modulo 1, where z is the generating vector and phi mirrors the binary
    digits of k about the point.

    Parameters
    ----------
    dimension, shifts : int
        The number of coordinates, and of independent shifts.
    seed, index
        Together they select the shifts.
    rule : (ndarray, int), optional
        A generating vector and the points that it was constructed for. The default is `default_vector`.

    Examples
    --------
    The first four points have one in each quarter of every coordinate.

    >>> points = ShiftedLattice(dimension=2, shifts=1, seed=0, index=(0,)).uniform(range(4), range(1))
    >>> np.sort(4 * points).astype(int).tolist()
    [[0, 1, 2, 3], [0, 1, 2, 3]]
    """

    def __init__(
        self, dimension: int, shifts: int, seed: int, index: tuple[int, ...], rule: Rule | None = None
    ) -> None:
        self._vector = extend(*(rule or default_vector()), dimension)
        self._shifts = RandomShifts(dimension, shifts, seed, index, digital=False)

    def uniform(self, points: range, shifts: range) -> np.ndarray:
        fractions = np.empty((len(self._vector), len(points)), np.uint64)
        _fill(self._vector, points.start, fractions)
        return self._shifts.apply(fractions, shifts)
