"""The means of the differences by a sparse rule, and the errors of those means.

A sparse rule has no random scatter to measure. Its error is judged by how far its value moved while its nodes last
doubled, and by what more nodes have shown on the coarser grids.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .. import constants
from ..indices import Index, backward, downward_closed_part


class Rule(Protocol):
    """What the estimator needs from a sparse rule. `points.sparse.rule.SparseRule` describes the members."""

    def whole_blocks(self, nodes: int) -> int: ...

    def surpluses(self, values: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Convergence:
    """How one difference's mean has settled. The arrays are (rules, outputs), for rules of doubling sizes."""

    nodes: int  # of the largest rule
    mean: np.ndarray  # by that rule
    errors: np.ndarray  # as each rule and the smaller ones suggest them
    later_moves: np.ndarray  # the furthest from `mean` that any rule of this size or more has been
    sizes: np.ndarray  # the sum of the magnitudes of the surpluses, without the centre's


def convergence(surpluses: np.ndarray, counts: list[int], nodes: int) -> Convergence:
    """Judge a sequence of surpluses (blocks, outputs). `counts` are the numbers of blocks in rules of doubling sizes.

    Examples
    --------
    Surpluses that halve from rule to rule leave as much as the last one added.

    >>> surpluses = 0.5 ** np.arange(6.0)[:, None]
    >>> convergence(surpluses, counts=[2, 3, 4, 5, 6], nodes=256).errors[-1].tolist()
    [0.03125]
    """
    sums, magnitudes = np.cumsum(surpluses, axis=0), np.cumsum(abs(surpluses), axis=0)
    lasts = np.array(counts) - 1
    sizes = magnitudes[lasts] - magnitudes[0]
    added = np.diff(sizes, axis=0, prepend=0.0)
    starts = np.append(0, lasts[:-1])
    highest, lowest = np.maximum.reduceat(sums, starts), np.minimum.reduceat(sums, starts)
    moves = np.maximum(highest - sums[lasts], sums[lasts] - lowest)

    # Surpluses of one sign that fall slowly leave a long tail.
    rules = np.arange(len(lasts))
    back = np.minimum(rules, constants.DOUBLINGS_FOR_A_FALL)
    falls = (added / np.maximum(added[rules - back], constants.TINY)) ** (1 / np.maximum(back, 1))[:, None]
    falls = np.minimum(falls, constants.SLOWEST_SURPLUS_FALL)
    tails = abs(sums[lasts] - sums[starts]) * falls / (1 - falls)
    errors = np.maximum(np.maximum(moves, tails), constants.UNCANCELLED_SHARE * added)
    errors[0] = constants.FIRST_RULE_ERROR_SHARE * added[0]
    errors = np.maximum(errors, constants.ROUND_OFF * magnitudes[lasts])
    for rule in rules[1:]:
        errors[rule] = np.maximum(errors[rule], errors[rule - 1] / constants.FASTEST_RULE_FALL)

    away = np.maximum(highest - sums[-1], sums[-1] - lowest)
    later = np.vstack([np.maximum.accumulate(away[:0:-1], axis=0)[::-1], 0 * sums[-1:]])
    return Convergence(nodes, sums[-1], errors, later, sizes)


class Differences:
    """The outputs at the nodes of each grid, and what they say about the differences at each index.

    Parameters
    ----------
    rule
        The rule whose nodes all grids share.
    first_nodes
        The size of the smallest rule that is used.
    weights
        Maps an index to the weights and the grids of its difference.
    """

    def __init__(
        self, rule: Rule, first_nodes: int, weights: Callable[[Index], Sequence[tuple[float, Index]]]
    ) -> None:
        self.rule, self.first_nodes, self._weights = rule, first_nodes, weights
        self.values: dict[Index, np.ndarray] = {}  # (nodes, outputs), by grid
        self._surpluses: dict[Index, np.ndarray] = {}
        self._judged: dict[Index, Convergence] = {}

    def update(self, values: Mapping[Index, np.ndarray]) -> None:
        """Take the values (nodes, outputs) at the first nodes of some grids. Their number is a power of two."""
        for grid, at_nodes in values.items():
            if len(at_nodes) >= self.first_nodes and len(at_nodes) > len(self.values.get(grid, ())):
                self.values[grid], self._surpluses[grid] = at_nodes, self.rule.surpluses(at_nodes)

    def _convergence(self, index: Index, nodes: int) -> Convergence:
        if index not in self._judged or self._judged[index].nodes != nodes:
            doublings = (nodes // self.first_nodes).bit_length()
            counts = [self.rule.whole_blocks(self.first_nodes << n) for n in range(doublings)]
            surpluses = self._combined(index, self._surpluses, counts[-1])
            self._judged[index] = convergence(surpluses, counts, nodes)
        return self._judged[index]

    def judge(self) -> dict[Index, tuple[Convergence, np.ndarray]]:
        """Return for each index, in order, its `Convergence` and the error of its mean.

        An index has the nodes that all grids up to its own have. Differences at neighbouring indices depend on the
        inputs alike, so the error is at least what the same rule has turned out to leave at the indices below.
        """
        judged: dict[Index, tuple[Convergence, np.ndarray]] = {}
        for index in downward_closed_part(self.values):
            below = [judged[lower] for lower in backward(index)]
            own = self._convergence(
                index, min([len(self.values[index]), *(known.nodes for known, _ in below)])
            )
            rule, error = len(own.errors) - 1, own.errors[-1]
            if sum(index) > 1:  # the origin is no difference, and the design has flattened it
                left = sum(known.later_moves[rule] + last_error for known, last_error in below)
                sizes = sum(known.sizes[rule] for known, _ in below)
                share = np.minimum(left / np.maximum(sizes, constants.TINY), 1.0)
                error = np.maximum(error, share * own.sizes[rule])
            judged[index] = own, error
        return judged

    def variance(self, index: Index, known: Convergence) -> np.ndarray:
        """Return the variance of the difference at an index. It has no error control."""
        nodes = min(known.nodes, constants.NODES_FOR_VARIANCE)
        squares = (self.at_nodes(index, nodes) - known.mean) ** 2
        return np.maximum(self.rule.surpluses(squares).sum(axis=0), 0)

    def of_squares(self, centres: np.ndarray) -> "Differences":
        """Return the differences of the outputs' squared distances from the `centres`."""
        squares = Differences(self.rule, self.first_nodes, self._weights)
        squares.update({grid: (values - centres) ** 2 for grid, values in self.values.items()})
        return squares

    def at_nodes(self, index: Index, nodes: int) -> np.ndarray:
        """Return the difference at an index, at the first nodes."""
        return self._combined(index, self.values, nodes)

    def _combined(self, index: Index, by_grid: Mapping[Index, np.ndarray], rows: int) -> np.ndarray:
        """Return the first rows of the difference of some arrays at an index."""
        total = np.zeros_like(by_grid[index][:rows])
        for weight, grid in self._weights(index):
            total += weight * by_grid[grid][:rows]
        return total
