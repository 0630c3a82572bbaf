"""What the planner knows of a sparse rule before any solve."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace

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
    check_samples
        The samples on the coarsest grid after which a black box is taken to be as smooth as they show it.
    """

    first_nodes: int = 1
    most_nodes: int = 1
    check_samples: int = 0

    error_cut = constants.RULE_ERROR_CUT

    @classmethod
    def beside(
        cls, sampling: Method, stride: int, sizes: tuple[int, int], seconds: Callable[[Index], float]
    ) -> "CollocationMethod":
        """Return the method that goes with one for samples.

        `sizes` are the numbers of inputs and of outputs, and `seconds` gives the nominal time of a sample by stream.
        """
        inputs, outputs = sizes
        along_axes = 2 * inputs + 1  # the centre, and two nodes along each input
        along_one_input = 1 + constants.MOST_RULE_LEVEL * (constants.MOST_RULE_LEVEL + 1)
        most_values = constants.MOST_BLACK_BOX_VALUES if sampling.black_box else constants.MOST_RULE_VALUES
        order_gained = 0.0 if sampling.black_box else constants.ORDER_GAINED_BY_ROMBERG

        def seconds_per_node(index: Index) -> float:  # a black box needs a sample for each node
            return seconds(stream_of_rule(index)) + (seconds(index) if sampling.black_box else 0.0)

        changed = replace(
            sampling,
            shifts=stride,
            orders=tuple(order + order_gained for order in sampling.orders),
            seconds=functools.cache(seconds_per_node),
            setup=lambda index: constants.SECONDS_PER_GRID,
            rough=(),
            search_samples=0,
        )
        return cls(
            **{field.name: getattr(changed, field.name) for field in fields(changed)},
            first_nodes=2 ** math.ceil(math.log2(max(stride, constants.LEAST_NODES, along_axes))),
            most_nodes=2
            ** math.floor(math.log2(max(1, min(along_one_input**inputs, most_values // outputs)))),
            check_samples=min(sampling.search_samples, constants.MOST_CHECK_SAMPLES),
        )

    def warm_up(self, index: Index) -> int:
        nodes = self.first_nodes * (1 if any(index) else constants.FIRST_NODES_FACTOR_AT_ORIGIN)
        return max(self.first_nodes, min(nodes, self.most_nodes)) // self.shifts

    def stream(self, index: Index) -> Index:
        return stream_of_rule(index)
