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

_PLACES_AT_ONCE = 128  # enough to fill the SIMD lanes, few enough to stay in the cache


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


@kernel("int64[:, ::1], float64[:, :, :, ::1], float64[:, ::1], float64[:, :, ::1]")
def _sum_blocks(blocks: Any, weights: Any, values: Any, out: Any) -> None:
    """Add to out[block, output] the weighted values at the block's own nodes, for several sets of weights at once."""
    parents, inputs, levels, ends = blocks[0], blocks[1], blocks[2], blocks[3]
    node, product = 0, np.empty(out.shape[2])
    for block in range(len(out)):
        while node < ends[block]:
            link, number = block, ends[block] - 1 - node
            for k in range(len(product)):
                product[k] = 1.0
            while link:
                number, digit = divmod(number, 2 * levels[link])
                of_input, level = inputs[link], levels[link]
                for k in range(len(product)):
                    product[k] *= weights[of_input, level, 1 + digit, k]
                link = parents[link]
            for output in range(out.shape[1]):
                value = values[node, output]
                for k in range(len(product)):
                    out[block, output, k] += product[k] * value
            node += 1


@kernel("int64[:, ::1], float64[:, :, :, ::1], float64[:, :, ::1]")
def _subtract_lower_rules(neighbours: Any, weights: Any, sums: Any) -> None:
    """Turn the blocks' own sums into their surpluses, one input at a time."""
    for row in range(len(neighbours)):
        block, number, level, centre, lower = neighbours[row]
        for output in range(sums.shape[1]):
            for k in range(sums.shape[2]):
                change = weights[number, level, 0, k] - weights[number, level - 1, 0, k]
                sums[block, output, k] += (
                    change * sums[centre, output, k] - (level > 1) * sums[lower, output, k]
                )


@kernel("float64[:, :, ::1], int64[::1], float64[:, :], float64[:, :, :, ::1]")
def _lagrange(nodes: Any, highest: Any, places: Any, out: Any) -> None:
    """Set out[input, level, node, place] to the polynomial that is 1 at that node and 0 at the level's others."""
    for number in range(len(places)):
        row = places[number].copy()
        for level in range(highest[number] + 1):
            for node in range(2 * level + 1):
                basis = out[number, level, node]
                basis[:] = 1.0
                for other in range(2 * level + 1):
                    if other != node:
                        root = nodes[number, level, other]
                        scale = 1 / (nodes[number, level, node] - root)
                        for k in range(len(row)):
                            basis[k] *= (row[k] - root) * scale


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
        self.design, self._prices = design, design.prices()
        self._blocks = cheapest_blocks(self._prices, constants.FIRST_LISTED_NODES)
        self._tables: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # by the number of nodes
        self._nodes = self._places = self._weights = np.zeros((len(self._prices), 0, 0))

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
        design = self.design
        shape = (len(design.uniform), most_level + 1, 2 * most_level + 1)
        self._nodes, self._places, self._weights = np.zeros((3, *shape))
        for uniform in set(design.uniform.tolist()):
            chosen = design.uniform == uniform
            centres, widths = design.centres[chosen, None], design.widths[chosen, None]
            for level in range(most_level + 1):
                nodes, weights = _gauss_rule(level, uniform)
                self._nodes[chosen, level, : len(nodes)] = nodes
                nodes = np.clip(nodes, -constants.FARTHEST_NODE, constants.FARTHEST_NODE)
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
        self.blocks(len(values))  # which may extend the weights
        return self._scale * self._apply(self._weights[..., None], values)[..., 0]

    def polynomial(self, values: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Return, as (places, outputs), the polynomial whose mean is the rule's value for some values (nodes, outputs).

        It is the same sum of blocks, with interpolation in place of quadrature along each input. `places` has the
        shape (inputs, places). The design must neither move nor widen the nodes.

        Examples
        --------
        >>> ones = np.ones(2)
        >>> rule = SparseRule(Design(uniform=ones == 0, centres=0 * ones, widths=ones, strengths=ones / 8))
        >>> y1, y2 = rule.nodes(range(16))
        >>> rule.polynomial((y1**2 * y2)[:, None], places=np.array([[3.0], [2.0]])).round(9).tolist()
        [[18.0]]
        """
        assert not self.design.centres.any() and (self.design.widths == 1).all()
        (_, inputs, levels, _), _ = self._tables_for(len(values))
        highest = np.zeros(len(places), np.int64)
        np.maximum.at(highest, inputs, levels)
        basis = np.zeros((len(places), highest.max() + 1, 2 * highest.max() + 1, _PLACES_AT_ONCE))
        parts = []
        for first in range(0, places.shape[1], _PLACES_AT_ONCE):
            _lagrange(self._nodes, highest, places[:, first : first + _PLACES_AT_ONCE], basis)
            parts.append(self._apply(basis, values).sum(axis=0).T)
        return np.concatenate(parts)[: places.shape[1]]

    def _tables_for(self, nodes: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the arrays of the whole blocks among so many nodes, as rows, and their `neighbours`."""
        if nodes not in self._tables:
            blocks, count = self.blocks(nodes), self.whole_blocks(nodes)
            rows = np.array(
                [row[:count] for row in (blocks.parents, blocks.inputs, blocks.levels, blocks.ends)]
            )
            self._tables[nodes] = rows, np.ascontiguousarray(Blocks(*rows).neighbours())
        return self._tables[nodes]

    def _apply(self, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the surpluses (blocks, outputs, sets) for several sets of weights (inputs, levels, nodes, sets)."""
        rows, neighbours = self._tables_for(len(values))
        sums = np.zeros((rows.shape[1], values.shape[1], weights.shape[-1]))
        _sum_blocks(rows, weights, np.ascontiguousarray(values), sums)
        _subtract_lower_rules(neighbours, weights, sums)
        return sums
