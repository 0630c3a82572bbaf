"""The estimate of randomised multi-index Monte Carlo (Robbe, Nuyens and Vandewalle), and its error.

With E_l the mean difference at the index l, and p_l the chance that a stage samples it, the stage's estimate is

    sum over the sampled l of E_l / p_l.

Whatever was learned before it, its expectation is the sum over all indices within reach. The stages are averaged with
weights that were fixed before they were drawn.
"""

import functools
import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import constants
from ..assessment import Assessment
from ..error.bias import Extrapolation
from ..indices import Index, backward, box_below, in_order, margin, step
from ..magnitudes import Magnitudes, Shape
from ..method import Method
from ..statistics import Statistics, from_prefixes, guard_variances, variance_of_mean
from ..sums import Sums
from ..tolerance import Tolerance
from ..units import Units
from .stages import Stage, by_index, covers


@dataclass(frozen=True, eq=False)
class Outcome:
    """A finished stage. Arrays have one entry per output."""

    stage: Stage
    mean: np.ndarray
    variance: np.ndarray  # of `mean`
    points: dict[Index, int]  # by index, from all draws that sample it
    totals: dict[Index, np.ndarray]  # their sums
    noise: dict[Index, np.ndarray]  # the variance of the mean over the shifts of their sum of differences
    magnitudes: dict[Index, Magnitudes]  # of the indices that were drawn themselves


def _total(arrays: Iterable[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.add, arrays)


def _share_of_shell(index: Index) -> float:
    """Return an index's share of its shell, the indices with the same highest level. It falls off the diagonal."""
    top, directions = max(index), len(index)
    return constants.OFF_DIAGONAL_RATIO ** (top * directions - sum(index)) / (2**directions - 1)


def outcome_of(stage: Stage, drawn: Mapping[Index, Sums], reuse: bool) -> Outcome:
    """Return the estimate of a finished stage and its variance. `drawn` has the complete sums of each drawn index."""
    streams = {top: list(sums.prefixes())[-1] for top, sums in drawn.items()}
    magnitudes = {top: sums.magnitudes for top, sums in drawn.items() if sums.magnitudes}
    parts = {top: by_index(top, total, reuse) for top, (_, total) in streams.items()}
    points: dict[Index, int] = {}
    totals: dict[Index, np.ndarray] = {}
    noise: dict[Index, np.ndarray] = {}
    for top, sums_by_index in parts.items():
        for index, total in sums_by_index.items():
            points[index] = points.get(index, 0) + streams[top][0]
            totals[index] = totals.get(index, 0) + total
            noise[index] = noise.get(index, 0) + variance_of_mean(total[:, 0, 0])

    # The chance that an index is missed, and that two are: then so are all draws that sample either.
    table = covers(list(stage.expected), list(points), reuse)
    logs = np.log1p(-np.minimum(list(stage.expected.values()), constants.LARGEST_CHANCE))[:, None] * table
    missed = logs.sum(axis=0)
    chances = dict(zip(points, -np.expm1(missed), strict=True))
    hit = np.outer(*[-np.expm1(missed)] * 2)
    shared = np.einsum("ki,kj->ij", logs, table)
    covariance = -np.exp(missed[:, None] + missed - shared) * np.expm1(shared)

    # The differences of one stream are correlated, so they are added up within each shift. Streams are independent.
    terms = np.array([totals[i][:, 0, 0].mean(axis=0) / (points[i] * chances[i]) for i in points])
    by_stream = (_total(part[i][:, 0, 0] / (points[i] * chances[i]) for i in part) for part in parts.values())
    sampling = _total(map(variance_of_mean, by_stream))
    # Horvitz and Thompson's estimate of the variance that comes from which indices were drawn
    drawing = np.einsum("io,ij,jo->o", terms, covariance / (hit + covariance), terms)
    variance = sampling + np.maximum(drawing, 0)
    return Outcome(stage, terms.sum(axis=0), variance, points, totals, noise, magnitudes)


def _pooled(outcomes: Sequence[Outcome], index: Index) -> Statistics:
    """Return the statistics of an index over all stages that sampled it."""
    stages = [stage for stage in outcomes if index in stage.points]
    points = sum(stage.points[index] for stage in stages)
    pooled = from_prefixes(index, [(points, _total(stage.totals[index] for stage in stages))], quasi=False)
    counted = [stage.magnitudes[index] for stage in stages if index in stage.magnitudes]
    shape = Shape(sum(counted[1:], counted[0]), len(pooled.mean)) if counted else None
    noise = _total(stage.noise[index] for stage in stages)
    return replace(pooled, error_variance=noise / points**2, shape=shape)


class UnbiasedAssessment(Assessment):
    """The weighted mean of the finished stages, and its error.

    Its statistics by index pool all stages. They steer the draws, and do not add up to the estimate.
    """

    def __init__(self, method: Method, tolerance: Tolerance, outcomes: list[Outcome], units: Units) -> None:
        indices = dict.fromkeys(index for done in outcomes for index in done.points)
        super().__init__(method, tolerance, {index: _pooled(outcomes, index) for index in indices}, units)
        # Values that no sample has shown call for more points at their index, and not for other chances.
        with_rare = self.statistics
        self.statistics = guarded = guard_variances(self.measured, method.orders)
        self._rare = {i: with_rare[i].error_variance - guarded[i].error_variance for i in guarded}
        self.outcomes = outcomes
        self.weights = np.zeros(0)
        self._sizes: dict[Index, np.ndarray] = {}
        for done in outcomes:
            share = done.stage.share if len(self.weights) else 1.0
            self.weights = np.append((1 - share) * self.weights, share)

    @cached_property
    def mean(self) -> np.ndarray:
        return np.sum([w * done.mean for w, done in zip(self.weights, self.outcomes, strict=True)], axis=0)

    @cached_property
    def extrapolation(self) -> Extrapolation:
        return self._plain_extrapolation

    @cached_property
    def signed_tail(self) -> None:
        """The finer indices are drawn, so nothing is added for them."""

    def least_points(self, aim: np.ndarray) -> dict[Index, int]:
        """Return the points that the next stage must have, whatever the chances would be."""
        shares = {index: float(np.max(error / aim**2)) for index, error in self._rare.items()}
        allowed = constants.RARE_VARIANCE_SHARE
        too_large = allowed / len(shares) if sum(shares.values()) > allowed else math.inf
        # The error from rare values falls like 1 / points.
        growth = {i: min(math.sqrt(shares[i] / too_large), constants.RARE_VALUE_GROWTH) for i in shares}
        more = {i: math.ceil(growth[i] * self.statistics[i].points) for i in growth if growth[i] > 1}
        # An index counts as seen only with all below it, and one whose differences vanish has no chance of its own.
        apart = [index for index in self.measured if index not in self.statistics and self.method.black_box]
        gaps = [i for i in margin(self.statistics) if any(all(map(operator.le, i, top)) for top in apart)]
        return dict.fromkeys(gaps, 1) | more | self.needed_first

    @cached_property
    def needed_first(self) -> dict[Index, int]:
        """The points that must be drawn for sure. Vanished differences would leave no chance to those behind them."""
        if not (self.outcomes and self._vanishing):
            return {}
        beyond = (index for index in margin(self.statistics) if math.isfinite(self.method.seconds(index)))
        limits = {i: self.tolerance + constants.HIDDEN_DIFFERENCE_FACTOR * self.size(i) for i in beyond}
        hidden = [i for i, limit in limits.items() if (self._vanishing.expected(i) > limit).any()]
        return dict.fromkeys(hidden, 1) | super().needed_first

    def size(self, index: Index) -> np.ndarray:
        """Return the magnitude of a mean difference."""
        size = self._size_off_ridge(index)
        if not self.method.diagonal_ridge or max(index) < 2:
            return size
        return np.maximum(size, self._shells.term((max(index),)).magnitude * _share_of_shell(index))

    def _size_off_ridge(self, index: Index) -> np.ndarray:
        """Return that magnitude without regard to a ridge. It is a prediction, and so less cautious than a bias."""
        assert self.extrapolation
        if index not in self._sizes:
            size = self.extrapolation.term(index).magnitude
            if index not in self.statistics:
                below = np.mean(list(map(self._size_off_ridge, backward(index))), axis=0)
                size = np.minimum(size, constants.UNDRAWN_RATIO * below)
            self._sizes[index] = size
        return self._sizes[index]

    @cached_property
    def _shells(self) -> Extrapolation:
        """The sums over all indices with the same highest level, which are the multilevel differences.

        Along a ridge, many terms of one sign can each hide in their noise, and add up to far more than the error.
        """
        shells: dict[Index, Statistics] = {}
        while (top := (len(shells),) * self.method.directions) in self.statistics:
            members = [self.statistics[index] for index in box_below(top) if max(index) == top[0]]
            noise = _total(term.error_variance for term in members)
            size = np.sqrt(_total(term.mean for term in members) ** 2 + noise)
            variance = _total(term.variance for term in members)
            shells[top[:1]] = replace(members[-1], mean=size, variance=variance, error_variance=0 * noise)
        return Extrapolation(shells, (min(self.method.orders),), diagonal_ridge=False)

    @cached_property
    def unseen(self) -> list[Index]:
        """The nearest indices that can be drawn and have not come up yet."""
        near = {*self.statistics, *margin(self.statistics)}
        near.update(margin(near))
        if self.method.diagonal_ridge:
            top = max(map(min, self.statistics)) + constants.SHELLS_AHEAD
            near.update(box_below((top,) * self.method.directions))
        undrawn = in_order(near.difference(self.statistics))
        return [index for index in undrawn if math.isfinite(self.method.seconds(index))]

    @cached_property
    def missed(self) -> np.ndarray:
        """The size of the terms that a stage did not draw. No sample of it shows what they would add."""
        seen = _total(
            weight * sum(self.size(index) for index in self.statistics if index not in done.points)
            for weight, done in zip(self.weights, self.outcomes, strict=True)
        )
        return seen + sum(map(self.size, self.unseen))

    @cached_property
    def standard_error(self) -> np.ndarray:
        seen = _total(w**2 * done.variance for w, done in zip(self.weights, self.outcomes, strict=True))
        return np.sqrt(seen + self.missed**2 + _total(self._rare.values()) + self._overlooked)

    @property
    def _overlooked(self) -> np.ndarray | float:
        """The variance of rare values that some stages have shown, in the stages that had too few samples for them."""
        rough = np.isin(range(len(self.mean)), self.method.rough)
        variance = 0.0
        for weight, done in zip(self.weights, self.outcomes, strict=True) if rough.any() else ():
            for index in filter(self.statistics.__contains__, done.points):
                term, samples = self.statistics[index], done.points[index] * self.method.shifts
                expected_hits = samples * term.variance / np.maximum(term.amplitude**2, constants.TINY)
                variance = variance + weight**2 * rough * np.exp(-expected_hits) * term.variance / samples
        return variance

    @cached_property
    def bias(self) -> np.ndarray:
        """What lies beyond the finest grids that can be solved."""
        assert self.extrapolation
        tails = self.extrapolation.tails.items()
        return _total([0 * self.mean, *(tail for i, tail in tails if math.isinf(self.method.seconds(i)))])

    @property
    def converged(self) -> bool:
        return bool(self.outcomes) and super().converged

    @property
    def warnings(self) -> list[str]:
        if not self.outcomes:
            return []
        warnings = []
        if (share := float(np.max(self.bias / self.tolerance))) > constants.WARNED_BIAS_SHARE:
            warnings.append(
                "the draws reach the finest grid that can be solved, so the estimate is unbiased only up to that "
                f"grid. What finer ones would add is shown as the bias, up to {share:.2g} times the tolerance"
            )
        origin = (0,) * self.method.directions
        for line in {*(step(origin, j, 1) for j in range(len(origin))), (1,) * len(origin)}:
            beta, gamma = self._rates(line)
            if beta <= gamma:
                warnings.append(
                    f"along the indices {line}, {tuple(2 * n for n in line)}, ... the mean square of the differences "
                    f"falls by 2^{beta:.1f} per level and their cost grows by 2^{gamma:.1f}. If that lasts, no draw of "
                    'the indices has both a finite variance and a finite cost; index_set = "adaptive" is safer'
                )
        return sorted(warnings)

    def _rates(self, line: Index) -> tuple[float, float]:
        """Return the rates along the multiples of `line`, or NaN if there are too few levels past the resolving grid.

        The slowest output's mean square difference falls by 2^beta per level, and the cost grows by 2^gamma.
        """
        first = max([1, *(level for level, n in zip(self.method.resolving, line, strict=False) if n)])
        indices = [tuple(level * n for n in line) for level in range(first, len(self.statistics))]
        indices = [i for i in indices if i in self.statistics and math.isfinite(self.method.seconds(i))]
        if len(indices := indices[-constants.LEVELS_FOR_RATES - 1 :]) < constants.LEVELS_FOR_RATES:
            return math.nan, math.nan
        squares = np.array([self.measured[i].mean ** 2 + self.measured[i].variance for i in indices])
        logs = np.log2(np.column_stack([list(map(self.method.seconds, indices)), squares + constants.TINY]))
        gamma, *slopes = np.polyfit(range(len(indices)), logs, 1)[0]
        matters = squares.min(axis=0) > (constants.NEGLIGIBLE_DIFFERENCE * self.tolerance) ** 2
        return float(-np.max(slopes, initial=-np.inf, where=matters)), float(gamma)
