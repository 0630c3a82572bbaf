"""The estimate and its error by a sparse rule, in the form that the planner and the result know from sampling.

The part of the standard error is played by the rule's error, and the bias is that of the extrapolated outputs.
"""

from functools import cached_property
from types import MappingProxyType

import numpy as np

from .. import constants
from ..assessment import Assessment
from ..indices import Index, in_order
from ..statistics import Statistics, StatisticsByIndex
from ..tolerance import Tolerance
from .bias import RombergExtrapolation
from .differences import Differences
from .method import CollocationMethod


class CollocatedEstimate(Assessment):
    """An `Assessment` by a sparse rule, beside that of the same run's samples."""

    method: CollocationMethod

    def __init__(
        self,
        method: CollocationMethod,
        tolerance: Tolerance,
        measured: StatisticsByIndex,
        sampled: Assessment,
    ) -> None:
        super().__init__(method, tolerance, measured, sampled.units)
        self._sampled = sampled

    @property
    def sampled(self) -> Assessment:
        return self._sampled

    def samples_for(self, nodes: dict[Index, int]) -> dict[Index, int]:
        """Return the points of the samples that have to go with the next round of nodes."""
        return {}

    @cached_property
    def unchecked(self) -> dict[Index, int]:
        """The points of the samples that are still needed before this estimate may end the run."""
        return {}

    @property
    def converged(self) -> bool:
        return super().converged and not self.unchecked


class RombergAssessment(CollocatedEstimate):
    """The `Assessment` of a model that is known to be smooth, from its values at the nodes alone.

    Parameters
    ----------
    method, tolerance
        As for `Assessment`.
    differences
        The values so far.
    sampled
        The assessment of the same run's quasi-Monte Carlo samples, from which the distributions come.
    assumed
        Statistics to take the place of what the values give, for a forecast.
    """

    def __init__(
        self,
        method: CollocationMethod,
        tolerance: Tolerance,
        differences: Differences,
        sampled: Assessment,
        assumed: StatisticsByIndex = MappingProxyType({}),
    ) -> None:
        super().__init__(method, tolerance, {}, sampled)
        self._differences = differences
        self._judged = {} if assumed else differences.judge()
        self.measured = self.statistics = {index: assumed[index] for index in in_order(assumed)}
        for index, (known, error) in self._judged.items():
            # The planner predicts a new index's error from this variance, as if its first nodes were random.
            variance = method.first_nodes * known.errors[0] ** 2
            points, rate = known.nodes // method.shifts, constants.RULE_RATE
            self.statistics[index] = Statistics(
                points, known.nodes, known.mean, variance, error**2, rate, 0 * error
            )

    def revised(self, tolerance: Tolerance, measured: StatisticsByIndex) -> "RombergAssessment":
        return RombergAssessment(self.method, tolerance, self._differences, self._sampled, measured)

    @cached_property
    def extrapolation(self) -> RombergExtrapolation:
        return RombergExtrapolation(self.statistics, self.method.orders, diagonal_ridge=True)

    @cached_property
    def signed_tail(self) -> None:
        """The differences are extrapolated already."""

    def variance_of_difference(self, index: Index) -> np.ndarray:
        return self._differences.variance(index, self._judged[index][0])

    @cached_property
    def variances(self) -> tuple[np.ndarray, np.ndarray]:
        squares = self._differences.of_squares(self.mean)
        other = RombergAssessment(self.method, Tolerance(1.0), squares, self._sampled)
        return np.maximum(other.mean, 0), other.rmse
