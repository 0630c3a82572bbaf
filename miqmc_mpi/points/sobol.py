"""Digitally shifted Sobol' points, in any dimension and with random access."""

import contextlib
import functools
import tempfile
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from ..simd.compiler import cache_folder, kernel
from ..simd.hashing import splitmix64
from .shifting import RandomShifts

_BITS = 64
_LEADING = 1024  # coordinates in the short table


@kernel("int64[::1], int64[:, ::1], uint64[:, ::1]")
def _recur(polynomials: Any, initial: Any, directions: Any) -> None:
    """Fill directions[bit, coordinate] by the recurrence of each coordinate's primitive polynomial."""
    for coordinate, polynomial in enumerate(polynomials):
        degree, column = 0, directions[:, coordinate]
        while polynomial >> (degree + 1):
            degree += 1
        for bit in range(_BITS):
            if bit < degree or degree == 0:  # the first coordinate is van der Corput's sequence
                odd = np.uint64(initial[coordinate, bit] if degree else 1)
                column[bit] = odd << np.uint64(_BITS - 1 - bit)
                continue
            word = column[bit - degree] >> np.uint64(degree)
            for back in range(1, degree + 1):
                word ^= column[bit - back] * np.uint64(polynomial >> (degree - back) & 1)
            column[bit] = word


def _from_table(coordinates: int | None) -> np.ndarray:
    with resources.files("scipy").joinpath("stats/_sobol_direction_numbers.npz").open("rb") as file:
        table = np.load(file)
        polynomials, initial = (
            np.ascontiguousarray(table[name][:coordinates], np.int64) for name in ("poly", "vinit")
        )
    directions = np.empty((_BITS, len(polynomials)), np.uint64)
    _recur(polynomials, initial, directions)
    return directions


@functools.cache
def direction_numbers() -> np.ndarray:
    """Return Joe and Kuo's direction numbers, as (bits, coordinates) for 21,201 coordinates.

    SciPy has their table, but no random access to its points.
    """
    return _from_table(None)


@functools.cache
def leading_direction_numbers() -> np.ndarray:
    """Return the `direction_numbers` of the first 1,024 coordinates, which are kept beside the compiled kernels.

    They take 0.5 MB, whereas the whole table takes 11 MB, and 50 ms at each start.
    """
    folder, name = cache_folder(), f"sobol-{_LEADING}.npy"
    with contextlib.suppress(OSError, ValueError, EOFError):
        if folder:
            return np.load(folder / name)
    leading = _from_table(_LEADING)
    with contextlib.suppress(OSError):
        if folder:
            with tempfile.TemporaryDirectory(dir=folder) as scratch:  # which leaves nothing on a full disk
                np.save(Path(scratch, name), leading)
                Path(scratch, name).replace(folder / name)  # whole, since other ranks may be reading
    return leading


@kernel("uint64[:, ::1], int64, uint64[:, ::1]")
def _fill(directions: Any, first_point: int, fractions: Any) -> None:
    """Fill fractions[point, coordinate]. A point differs from the one before in few bits of its number."""
    known, previous = min(directions.shape[1], fractions.shape[1]), 0
    for point in range(len(fractions)):
        row = fractions[point]
        changed, previous = (first_point + point) ^ previous, first_point + point
        for coordinate in range(len(row)):
            row[coordinate] = fractions[point - 1, coordinate] if point else 0
        for bit in range(_BITS - 1):
            if not changed >> bit:
                break
            if changed >> bit & 1:
                for coordinate in range(known):
                    row[coordinate] ^= directions[bit, coordinate]
                # Past the table, each direction number is a pseudo-random odd multiple of 2^-(bit + 1).
                key, rest = splitmix64(np.uint64(0), bit), row[known:]
                for coordinate in range(len(rest)):
                    odd = splitmix64(key, coordinate) | np.uint64(1)
                    rest[coordinate] ^= odd << np.uint64(_BITS - 1 - bit)


class ShiftedSobol:
    """A `PointSet` of Sobol' points in natural order: the first 2^m of them are a digital net, for every m.

    `table` returns the direction numbers of the first coordinates. The others get pseudo-random ones.
    """

    def __init__(
        self,
        dimension: int,
        shifts: int,
        seed: int,
        index: tuple[int, ...],
        table: Callable[[], np.ndarray] = direction_numbers,
    ) -> None:
        self._dimension, self._table = dimension, table
        self._shifts = RandomShifts(dimension, shifts, seed, index, digital=True)

    def uniform(self, points: range, shifts: range) -> np.ndarray:
        fractions = np.empty((len(points), self._dimension), np.uint64)
        _fill(self._table(), points.start, fractions)
        return self._shifts.apply(np.ascontiguousarray(fractions.T), shifts)
