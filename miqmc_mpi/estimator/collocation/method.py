"""What the planner knows of a sparse rule before any solve."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

from .. import constants
from ..indices import Index
from ..method import Method
from ..sums import stream_of_rule


@dataclass(frozen=True)
class CollocationMethod(Method):
    """A `Method` whose sample is one solve at one node. A point is as many nodes as there are `shifts`.

    Attributes
    ----------
    first_nodes, most_nodes
        The sizes of the smallest rule and of the largest, which are powers of two.
    """

    first_nodes: int = 1
    most_nodes: int = 1

    error_cut = constants.RULE_ERROR_CUT

    @classmethod
    def beside(
        cls,
        sampling: Method,
        stride: int,
        sizes: tuple[int, int],
        seconds: Callable[[Index], float],
        setup: Callable[[Index], float],
    ) -> "CollocationMethod":
        """Return the method that goes with one for samples.

        `sizes` are the numbers of inputs and of outputs, and `seconds` and `setup` go by stream.
        """
        inputs, outputs = sizes
        along_one_input = 1 + constants.MOST_RULE_LEVEL * (constants.MOST_RULE_LEVEL + 1)
        most = min(along_one_input**inputs, constants.MOST_RULE_VALUES // outputs)
        first = max(
            stride, constants.LEAST_NODES, 2 * inputs + 1
        )  # the centre, and two nodes along each input
        return cls(
            sampling.index_set,
            sampling.directions,
            quasi=True,
            shifts=stride,
            orders=tuple(order + constants.ORDER_GAINED_BY_ROMBERG for order in sampling.orders),
            seconds=functools.cache(lambda index: seconds(stream_of_rule(index))),
            resolving=sampling.resolving,
            setup=lambda index: setup(stream_of_rule(index)) + constants.SECONDS_PER_GRID,
            first_nodes=2 ** math.ceil(math.log2(first)),
            most_nodes=2 ** math.floor(math.log2(most)),
        )

    def warm_up(self, index: Index) -> int:
        nodes = self.first_nodes * (1 if any(index) else constants.FIRST_NODES_FACTOR_AT_ORIGIN)
        return max(self.first_nodes, min(nodes, self.most_nodes)) // self.shifts

    def stream(self, index: Index) -> Index:
        return stream_of_rule(index)
