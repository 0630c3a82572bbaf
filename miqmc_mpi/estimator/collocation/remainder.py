"""A sparse rule with a randomised remainder, for a black box, which is not known to be smooth.

The rule's value is the exact mean of a polynomial that is fitted to the values at its nodes. The run's samples estimate
the mean of what that polynomial leaves, with an error bar that holds whether the black box is smooth or not:

    mean of D = rule's value + mean over the samples of (D - polynomial).

The grids are not extrapolated, and the bias is judged with all the caution that a black box gets from samples alone.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from .. import constants
from ..assessment import Assessment
from ..indices import Index, downward_closed_part
from ..statistics import Statistics, StatisticsByIndex, variance_of_mean
from ..sums import stride_for
from ..tolerance import Tolerance
from .assessment import CollocatedEstimate
from .differences import Convergence
from .method import CollocationMethod


def with_remainder(
    known: Convergence, error: np.ndarray, by_shift: np.ndarray, points: int, sampled: Statistics
) -> Statistics:
    """Return the statistics of a difference from its rule, that rule's `error`, and its remainder.

    `by_shift` has the mean remainder (shifts, outputs) over so many `points`.

    The rule's own error counts too, since a polynomial errs most in the tails, which few samples reach. But it is
    no more than the polynomial's error at a typical sample.
    """
    variance = variance_of_mean(by_shift)
    return replace(
        sampled,
        points=known.nodes // stride_for(len(by_shift)),
        samples=known.nodes,
        mean=known.mean + by_shift.mean(axis=0),
        error_variance=variance + np.minimum(error**2, points * len(by_shift) * variance),
        rate=constants.RULE_RATE,
    )


def has_stalled(now: np.ndarray, before: np.ndarray, tolerance: np.ndarray) -> bool:
    """Whether a remainder that matters has hardly fallen since the rule had far fewer nodes, as at a kink or a jump.

    Both are means (shifts, outputs) over the same samples.
    """
    error, earlier = np.sqrt(variance_of_mean(now)), np.sqrt(variance_of_mean(before))
    return bool(((error > tolerance) & (error > constants.STALLED_FALL * earlier)).any())


class RemainderAssessment(CollocatedEstimate):
    """The `Assessment` of a black box by a sparse rule and the remainders at its samples."""

    def __init__(
        self,
        method: CollocationMethod,
        tolerance: Tolerance,
        measured: StatisticsByIndex,
        sampled: Assessment,
    ) -> None:
        closed = {index: measured[index] for index in downward_closed_part(measured)}
        super().__init__(method, tolerance, closed, sampled)
        # The guards for few samples and for rare values have given way to `unchecked`.
        self.statistics = closed

    def revised(self, tolerance: Tolerance, measured: StatisticsByIndex) -> "RemainderAssessment":
        return RemainderAssessment(self.method, tolerance, measured, self.sampled)

    @property
    def deviation(self) -> np.ndarray:
        return self.sampled.deviation

    def samples_for(self, nodes: dict[Index, int]) -> dict[Index, int]:
        """Each index needs as many samples as nodes."""
        sampling = self.sampled.method
        return self._lacking({index: max(points, sampling.warm_up(index)) for index, points in nodes.items()})

    @cached_property
    def unchecked(self) -> dict[Index, int]:
        """A kink or a jump that the nodes have missed shows only in the samples, so the first grids need many."""
        sampling, origin = self.sampled.method, (0,) * self.method.directions
        seconds = self.method.check_samples * sampling.seconds(origin)
        first = [index for index in sampling.first_round() if sum(index) <= 1]
        points = {index: seconds / sampling.seconds(index) / sampling.shifts for index in first}
        return self._lacking({index: 2 ** math.ceil(math.log2(max(n, 1))) for index, n in points.items()})

    def _lacking(self, points: dict[Index, int]) -> dict[Index, int]:
        have = {index: term.points for index, term in self.sampled.measured.items()}
        return {index: n for index, n in points.items() if n > have.get(index, 0)}

    @property
    def warnings(self) -> list[str]:
        """The assumption of smoothness, unless a jump that the samples have missed would be within the tolerance."""
        samples, coarsest = self.method.check_samples, next(iter(self.statistics.values()))
        if (constants.HIDDEN_JUMP_SHARE * coarsest.amplitude / samples <= self.tolerance).all():
            return []
        return [
            f"the simulator is taken to be as smooth as {samples:,} samples have shown it. A kink or a jump with a "
            f"probability below about {constants.MISSED_EVENTS / samples:.0e} may have been missed; with "
            'method = "miqmc" the search for one goes on as the tolerance falls'
        ]
