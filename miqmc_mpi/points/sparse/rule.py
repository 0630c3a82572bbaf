"""A sparse quadrature rule: its nodes, and the surpluses that the values at them give.

The nodes form one sequence. The rule of N nodes is the sum of the surpluses of the blocks that are whole in the first
N, so a larger rule reuses all values of a smaller one.
"""

import functools
from typing import Any

import numpy as np

from ...estimator import constants
from ...estimator.collocation.design import Design
from ...simd.compiler import kernel
from .blocks import Blocks, cheapest_blocks


@functools.cache
def _gauss_rule(level: int, uniform: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the 2 level + 1 nodes and weights for a standard normal or a uniform input, with the centre first."""
    steps = np.arange(1.0, 2 * level + 1)
    beside_diagonal = steps / np.sqrt(4 * steps**2 - 1) / 2 if uniform else np.sqrt(steps)
    nodes = np.linalg.eigvalsh(np.diag(beside_diagonal, -1))  # Golub and Welsch
    nodes = (nodes - nodes[::-1]) / 2
    # Christoffel's sum of the squared orthonormal polynomials keeps the digits of the smallest weights.
    before, polynomial, total = 0 * nodes, 1 + 0 * nodes, 1 + 0 * nodes
    for last, step in zip([0.0, *beside_diagonal], beside_diagonal, strict=False):
        before, polynomial = polynomial, (nodes * polynomial - last * before) / step
        total += polynomial**2
    nodes = np.clip(nodes, -constants.FARTHEST_NODE, constants.FARTHEST_NODE)
    return np.roll(nodes + uniform / 2, -level), np.roll(1 / total, -level)


@kernel("int64[::1], int64[::1], int64[::1], int64[::1], float64[:, :, ::1], int64, float64[:, ::1]")
def _fill_nodes(parents: Any, inputs: Any, levels: Any, ends: Any, places: Any, start: int, out: Any) -> None:
    """Set the coordinates in out[input, node] that differ from the centre's, for the nodes from `start` on."""
    block = np.searchsorted(ends, start, side="right")
    for column in range(out.shape[1]):
        if start + column == ends[block]:
            block += 1
        link, number = block, ends[block] - 1 - start - column
        while link:
            number, digit = divmod(number, 2 * levels[link])
            out[inputs[link], column] = places[inputs[link], levels[link], 1 + digit]
            link = parents[link]


@kernel(
    "int64[::1], int64[::1], int64[::1], int64[::1], float64[:, :, ::1], float64[:, ::1], float64[:, ::1]"
)
def _sum_blocks(
    parents: Any, inputs: Any, levels: Any, ends: Any, weights: Any, values: Any, out: Any
) -> None:
    """Add to each row of `out` the weighted values at the block's own nodes."""
    node = 0
    for block in range(len(out)):
        while node < ends[block]:
            link, number, weight = block, ends[block] - 1 - node, 1.0
            while link:
                number, digit = divmod(number, 2 * levels[link])
                weight *= weights[inputs[link], levels[link], 1 + digit]
                link = parents[link]
            for output in range(out.shape[1]):
                out[block, output] += weight * values[node, output]
            node += 1


@kernel("int64[:, ::1], float64[:, :, ::1], float64[:, ::1]")
def _subtract_lower_rules(neighbours: Any, weights: Any, sums: Any) -> None:
    """Turn the blocks' own sums into their surpluses, one input at a time."""
    for row in range(len(neighbours)):
        block, number, level, centre, lower = neighbours[row]
        if block < len(sums):
            change = weights[number, level, 0] - weights[number, level - 1, 0]
            for output in range(sums.shape[1]):
                sums[block, output] += change * sums[centre, output] - (level > 1) * sums[lower, output]


class SparseRule:
    """The sparse rule of a design: Gauss-Hermite for normal inputs, and Gauss-Legendre for uniform ones.

    Examples
    --------
    The mean of exp((y1 + y2) / 2) for standard normal y1 and y2 is exp(1 / 4) = 1.2840254...

    >>> ones = np.ones(2)
    >>> rule = SparseRule(Design(uniform=ones == 0, centres=0 * ones, widths=ones, strengths=ones / 8))
    >>> values = np.exp(rule.nodes(range(128)).sum(axis=0) / 2)
    >>> round(float(rule.surpluses(values[:, None]).sum()), 7)
    1.2840254
    """

    def __init__(self, design: Design) -> None:
        self._design, self._prices = design, design.prices()
        self._blocks = cheapest_blocks(self._prices, constants.FIRST_LISTED_NODES)
        self._neighbours: dict[int, np.ndarray] = {}  # by the number of blocks
        self._places = self._weights = np.zeros((len(self._prices), 0, 0))

    def blocks(self, nodes: int) -> Blocks:
        """Return the blocks as far as some number of nodes, or further."""
        if self._blocks.ends[-1] < nodes:
            self._blocks = cheapest_blocks(self._prices, 1 << (nodes - 1).bit_length())
        if self._places.shape[1] <= (level := int(self._blocks.levels.max())):
            self._tabulate(level)
        return self._blocks

    def _tabulate(self, most_level: int) -> None:
        """Set the places and the weights (inputs, levels, nodes) of the rules in one input.

        Each weight has the ratio of the input's own density to that which the design has moved and widened. That ratio
        is measured against its value at the centre, whose product over all inputs is `_scale`.
        """
        design = self._design
        self._places, self._weights = np.zeros((2, len(design.uniform), most_level + 1, 2 * most_level + 1))
        for uniform in set(design.uniform.tolist()):
            chosen = design.uniform == uniform
            centres, widths = design.centres[chosen, None], design.widths[chosen, None]
            for level in range(most_level + 1):
                nodes, weights = _gauss_rule(level, uniform)
                places = nodes if uniform else centres + widths * nodes
                ratios = 1.0 if uniform else np.exp((nodes**2 - places**2 + centres**2) / 2)
                self._places[chosen, level, : len(nodes)] = places
                self._weights[chosen, level, : len(nodes)] = weights * ratios
        normal = ~design.uniform
        self._scale = np.prod(design.widths[normal] * np.exp(-(design.centres[normal] ** 2) / 2))

    def whole_blocks(self, nodes: int) -> int:
        """Return the number of blocks that are whole in the first `nodes` nodes."""
        return int(np.searchsorted(self.blocks(nodes).ends, nodes, side="right"))

    def nodes(self, numbers: range) -> np.ndarray:
        """Return the inputs (inputs, nodes) at some nodes of the sequence."""
        blocks = self.blocks(numbers.stop)
        assert numbers.stop <= blocks.ends[-1]
        out = np.repeat(self._places[:, 0, :1], len(numbers), axis=1)
        _fill_nodes(
            blocks.parents, blocks.inputs, blocks.levels, blocks.ends, self._places, numbers.start, out
        )
        return out

    def surpluses(self, values: np.ndarray) -> np.ndarray:
        """Map the values (nodes, outputs) at the first nodes to the surpluses (blocks, outputs) of whole blocks."""
        blocks = self.blocks(len(values))
        count = self.whole_blocks(len(values))
        arrays = blocks.parents[:count], blocks.inputs[:count], blocks.levels[:count], blocks.ends[:count]
        if count not in self._neighbours:
            self._neighbours[count] = np.ascontiguousarray(Blocks(*arrays).neighbours())
        sums = np.zeros((count, values.shape[1]))
        _sum_blocks(*arrays, self._weights, np.ascontiguousarray(values), sums)
        _subtract_lower_rules(self._neighbours[count], self._weights, sums)
        return self._scale * sums
