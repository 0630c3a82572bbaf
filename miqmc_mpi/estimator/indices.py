"""Multi-indices, their neighbours and their mixed differences.

An index has one level for each direction in which a model can be refined. The origin is the coarsest grid.
"""

import itertools
from collections.abc import Collection, Iterable

Index = tuple[int, ...]


def step(index: Index, direction: int, by: int) -> Index:
    """Return the index with its level in one direction changed `by` so much."""
    return (*index[:direction], index[direction] + by, *index[direction + 1 :])


def backward(index: Index) -> list[Index]:
    """Return the indices that lie one step below an index."""
    return [step(index, direction, -1) for direction, level in enumerate(index) if level]


def margin(indices: Collection[Index]) -> list[Index]:
    """Return the indices outside a set that are one step above one of its members, in a fixed order.

    Examples
    --------
    >>> margin([(0, 0), (1, 0)])
    [(0, 1), (2, 0), (1, 1)]
    """
    return in_order({step(index, j, 1) for index in indices for j in range(len(index))}.difference(indices))


def in_order(indices: Iterable[Index]) -> list[Index]:
    """Sort indices so that each comes after all that lie below it."""
    return sorted(indices, key=lambda index: (sum(index), [-level for level in index]))


def downward_closed_part(indices: Iterable[Index]) -> list[Index]:
    """Return, in order, those indices for which all that lie below are among the `indices` too."""
    kept: dict[Index, None] = {}
    for index in in_order(indices):
        if all(below in kept for below in backward(index)):
            kept[index] = None
    return list(kept)


def corners(index: Index) -> list[tuple[int, Index]]:
    """Return the signs and the indices whose outputs add up to the mixed difference at an index.

    With Q(l) the output at the index l, the mixed difference is

        dQ(l) = sum over u in {0, 1}^d with u <= l of (-1)^|u| Q(l - u).

    Its sum over the box from the origin to l telescopes to Q(l).

    Parameters
    ----------
    index : tuple of int
        The index l.

    Returns
    -------
    list of (int, Index)
        The pairs ((-1)^|u|, l - u), starting with `index` itself.

    Examples
    --------
    >>> corners((2, 1))
    [(1, (2, 1)), (-1, (2, 0)), (-1, (1, 1)), (1, (1, 0))]
    >>> corners((2, 0))
    [(1, (2, 0)), (-1, (1, 0))]
    """
    drops = itertools.product(*[(0, 1) if level else (0,) for level in index])
    return [((-1) ** sum(drop), tuple(a - b for a, b in zip(index, drop, strict=True))) for drop in drops]


def box_indices(low: Index, high: Index) -> list[Index]:
    """Return all indices from `low` to `high`, with the last direction running fastest."""
    return list(itertools.product(*(range(a, b + 1) for a, b in zip(low, high, strict=True))))


def box_below(index: Index) -> list[Index]:
    """Return the box from the origin to an index."""
    return box_indices((0,) * len(index), index)
