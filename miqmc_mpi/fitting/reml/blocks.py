"""Splits the likelihood of many measurements into blocks, by Vecchia's approximation.

The density of all values is the product of each block's density given all earlier blocks. The approximation keeps
only the nearest of the earlier values. The blocks run from coarse to fine: each level is a random sample as large
as all before it, so the first levels tell of long distances and the last of short ones.
"""

from typing import NamedTuple

import numpy as np
from scipy import spatial

from ...fields.modifiers.boreholes.vecchia import leaves

MOST_EXACT = 700  # values whose likelihood is one block
_LEAST_BLOCK = 32
_MOST_PREDICTED = 6000  # values in all blocks. With more, each level has only a random choice of its blocks
_WORK = 80_000  # the values times the size of a block, up to which blocks are larger than the least


class Block(NamedTuple):
    """Some values, and the earlier ones that they are predicted from."""

    members: np.ndarray  # the numbers of the earlier ones, and then its own
    given: int  # how many are earlier ones


def blocks_of(places: np.ndarray) -> list[Block]:
    """Return the blocks for places (n, 3), which are in correlation lengths as far as those are known."""
    if (count := len(places)) <= MOST_EXACT:
        return [Block(np.arange(count), 0)]
    size = max(_LEAST_BLOCK, _WORK // count)
    random = np.random.default_rng(0)
    order, ends = random.permutation(count), [count]
    while ends[0] > 6 * size:
        ends.insert(0, ends[0] // 2)
    blocks, left = [Block(order[: ends[0]], 0)], (_MOST_PREDICTED - ends[0]) / size
    for level, (start, end) in enumerate(zip(ends, ends[1:], strict=False), 1):
        parts = list(leaves(places, order[start:end], size))
        if count > _MOST_PREDICTED:
            parts = [parts[n] for n in random.permutation(len(parts))[: int(left / (len(ends) - level))]]
            left -= len(parts)
        tree = spatial.KDTree(places[order[:start]])
        for part in parts:
            # The nearest of each of its values come first, then the second nearest, and so on.
            near = tree.query(places[part], 2 * size)[1].T.ravel()
            given = order[near[np.sort(np.unique(near, return_index=True)[1])[: 2 * size]]]
            blocks.append(Block(np.concatenate([given, part]), len(given)))
    return blocks
