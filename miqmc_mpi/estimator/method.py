"""What the estimator knows of a study before any sample: its index set, its costs and its kinds of output."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from .index_sets import IndexSet
from .indices import Index, box_below, in_order


@dataclass(frozen=True)
class Event:
    """An output whose mean is the probability that the output `of` passes a threshold."""

    output: int
    of: int
    threshold: float


@dataclass(frozen=True)
class Method:
    index_set: IndexSet
    directions: int
    quasi: bool
    shifts: int
    orders: tuple[float, ...]  # by direction: the error falls by at most 2^order per level
    seconds: Callable[[Index], float]  # nominal, per sample; infinite where the index cannot be solved
    resolving: Index = ()  # the coarsest grid that sees the inputs' detail; no bias is judged without it
    setup: Callable[[Index], float] = lambda index: 0.0  # nominal seconds before its first sample
    diagonal_ridge: bool = False  # whether the largest differences lie along the diagonal
    events: tuple[Event, ...] = ()
    rough: tuple[int, ...] = ()  # the outputs that may have kinks or jumps in the inputs
    black_box: bool = False  # whether nothing is known of the model, not even that its levels differ
    merges_directions: bool = False  # whether one level refines several of its directions at once
    search_samples: int = 0  # the samples after which an opaque model's output is taken to be constant

    @property
    def indicators(self) -> tuple[int, ...]:
        """The outputs whose means are probabilities."""
        return tuple(each.output for each in self.events)

    def warm_up(self, index: Index) -> int:
        """Return the first number of points: more than the least where they cost next to nothing."""
        least, most = (16, 256) if any(index) else (128, 4096)
        samples = max(least, min(most, 2e-3 / self.seconds(index)))
        return 2 ** max(0, math.ceil(math.log2(samples / self.shifts)))

    def warm_up_seconds(self, index: Index) -> float:
        return self.setup(index) + self.seconds(index) * self.shifts * self.warm_up(index)

    @cached_property
    def first_indices(self) -> list[Index]:
        box = box_below(self.resolving) if self.resolving else []
        return in_order({*self.index_set.start(self.directions), *box})

    def first_round(self) -> dict[Index, int]:
        return {i: self.warm_up(i) for i in self.first_indices if math.isfinite(self.seconds(i))}
