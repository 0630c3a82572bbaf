"""The blocks of a sparse rule, in the order in which it takes them.

A block gives each input a level m from 0 up. It stands for the product, over the inputs, of the Gauss rule with 2m + 1
nodes less that with 2m - 1. Those rules share just their centre, so a block brings 2m new nodes along each input
whose level is not 0.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Blocks:
    """A list of blocks in which each comes after all that lie below it. Block 0 has all levels at 0.

    A block is its `parent` with one more input raised from 0, so a few arrays describe any number of inputs.

    Attributes
    ----------
    parents, inputs, levels
        By block: its parent, and which input it raises to what level.
    ends
        By block: the number of nodes up to and with its own.
    """

    parents: np.ndarray
    inputs: np.ndarray
    levels: np.ndarray
    ends: np.ndarray

    def neighbours(self) -> np.ndarray:
        """Return a row for each block and each input that it raises, sorted by input and then by falling block.

        A row has the block, the input, its level, the block with that level at 0, and the block with it lower by 1.
        """
        codes = _codes(int(self.inputs.max()) + 1, int(self.levels.max()) + 1)
        names = np.zeros(len(self.ends), np.uint64)  # the sum of the codes of a block's levels
        blocks = links = np.arange(1, len(self.ends))
        rows = [np.zeros((3, 0), np.int64)]
        while len(blocks):
            rows.append(np.array([blocks, self.inputs[links], self.levels[links]]))
            names[blocks] += codes[self.inputs[links], self.levels[links]]
            links = self.parents[links]
            blocks, links = blocks[links > 0], links[links > 0]
        blocks, inputs, levels = np.hstack(rows)
        by_name, without = np.argsort(names), names[blocks] - codes[inputs, levels]
        lower = by_name[np.searchsorted(names[by_name], [without, without + codes[inputs, levels - 1]])]
        return np.column_stack([blocks, inputs, levels, *lower])[np.lexsort((-blocks, inputs))]


def _codes(inputs: int, levels: int) -> np.ndarray:
    """Return a pseudo-random 64-bit word for each level of each input, and 0 for level 0."""
    codes = np.random.Philox(key=0).random_raw(inputs * levels).reshape(inputs, levels)
    codes[:, 0] = 0
    return codes


def _price_limit(prices: np.ndarray, nodes: int) -> int:
    """Return the least price up to which the blocks have so many nodes, or the price of all blocks."""
    limit = 256
    while True:
        counts = np.zeros(limit)  # the nodes of the blocks of each price
        counts[0] = 1
        for of_input in prices.tolist():
            before = counts.copy()
            for level, price in enumerate(of_input[1:], start=1):
                if price >= limit:
                    break
                counts[price:] += 2 * level * before[:-price]
        if counts.sum() >= nodes or limit > prices[:, -1].sum():
            return int(np.searchsorted(np.cumsum(counts), nodes))
        limit *= 2


def cheapest_blocks(prices: np.ndarray, nodes: int) -> Blocks:
    """Return the first blocks, as many as it takes to have some number of nodes, or else all that there are.

    The centre and level 1 of each input alone come first. The others follow by price. A longer list begins with every
    shorter one.

    Parameters
    ----------
    prices : ndarray of int, shape (inputs, levels)
        They rise from 0 at level 0. The price of a block is the sum of those of its levels.
    nodes : int

    Examples
    --------
    The centre, two blocks of two nodes, and then level 1 of both inputs, which is cheaper than a level 2:

    >>> cheapest_blocks(np.array([[0, 2, 6], [0, 3, 9]]), nodes=9).ends.tolist()
    [1, 3, 5, 9]
    """
    limit = _price_limit(prices, nodes)
    table = np.array([[0], [0], [0], [0], [1]])  # by block: its price, parent, input, level and nodes
    for number in reversed(range(len(prices))):  # the weak inputs first, which keeps the table short for long
        parts = [table]
        for level, price in enumerate(prices[number, 1:].tolist(), start=1):
            if price > limit and level > 1:
                break
            parents = np.flatnonzero(table[0] <= max(limit - price, 0))
            children = table[:, parents]
            children[0] += price
            children[1], children[2], children[3] = parents, number, level
            children[4] *= 2 * level
            parts.append(children)
        table = np.hstack(parts)
    price, parents, inputs, levels, sizes = table
    order = np.lexsort((price, sizes > 2))
    ends = np.cumsum(sizes[order])
    places, kept = np.argsort(order), order[: np.searchsorted(ends, nodes) + 1]
    return Blocks(places[parents[kept]], inputs[kept], levels[kept], ends[: len(kept)])
