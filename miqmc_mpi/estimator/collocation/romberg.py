"""Romberg extrapolation over the grids, along each direction of an index.

The error of a second-order scheme on a smooth problem is a series in h^2. The extrapolated output at the level L
combines the outputs at the levels 0 to L so that the first L terms of that series cancel. Where the error has another
form, the extrapolated outputs still have the same limit, and their differences show how fast they approach it.
"""

import functools
import itertools
import math

from ..indices import Index, box_below


@functools.cache
def _weights(level: int) -> tuple[float, ...]:
    """Return the weights of the levels up to one in the polynomial in h^2 through them, at h = 0."""
    levels = range(level + 1)
    return tuple(math.prod(1 / (1 - 4.0 ** (m - n)) for m in levels if m != n) for n in levels)


@functools.cache
def difference_weights(index: Index) -> list[tuple[float, Index]]:
    """Return the weights and their grids in the mixed difference of the extrapolated outputs at an index.

    Examples
    --------
    The extrapolated output at level 1 is (4 Q_1 - Q_0) / 3, and at level 0 it is Q_0.

    >>> [(grid, round(3 * weight, 12)) for weight, grid in difference_weights((1,))]
    [((0,), -4.0), ((1,), 4.0)]
    """
    by_direction = [
        [new - old for new, old in itertools.zip_longest(_weights(level), _weights(level - 1), fillvalue=0.0)]
        for level in index
    ]
    return list(zip(map(math.prod, itertools.product(*by_direction)), box_below(index), strict=True))
