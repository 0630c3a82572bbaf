"""Multi-indices, their neighbours and their differences."""

import itertools
from collections.abc import Collection, Iterable

Index = tuple[int, ...]


def step(index: Index, direction: int, by: int) -> Index:
    return (*index[:direction], index[direction] + by, *index[direction + 1 :])


def backward(index: Index) -> list[Index]:
    return [step(index, direction, -1) for direction, level in enumerate(index) if level]


def margin(indices: Collection[Index]) -> list[Index]:
    """Return the indices outside a set that are one step from it, in a fixed order."""
    return in_order({step(index, j, 1) for index in indices for j in range(len(index))}.difference(indices))


def in_order(indices: Iterable[Index]) -> list[Index]:
    """Sort indices so that each comes after all that lie below it."""
    return sorted(indices, key=lambda index: (sum(index), [-level for level in index]))


def downward_closed_part(indices: Iterable[Index]) -> list[Index]:
    kept: dict[Index, None] = {}
    for index in in_order(indices):
        if all(below in kept for below in backward(index)):
            kept[index] = None
    return list(kept)


def corners(index: Index) -> list[tuple[int, Index]]:
    """Return the signs and indices whose sum is the mixed difference, starting with `index` itself."""
    drops = itertools.product(*[(0, 1) if level else (0,) for level in index])
    return [((-1) ** sum(drop), tuple(a - b for a, b in zip(index, drop, strict=True))) for drop in drops]


def box_indices(low: Index, high: Index) -> list[Index]:
    """Return all indices from `low` to `high`, with the last direction running fastest."""
    return list(itertools.product(*(range(a, b + 1) for a, b in zip(low, high, strict=True))))


def box_below(index: Index) -> list[Index]:
    """Return the box from the origin to an index."""
    return box_indices((0,) * len(index), index)
