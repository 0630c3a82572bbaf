"""Evaluates a sparse rule's polynomial at a run's samples, which gives the remainders of a black box."""

from collections.abc import Mapping

import numpy as np

from ..estimator import constants
from ..estimator.assessment import Assessment
from ..estimator.collocation.differences import Differences
from ..estimator.collocation.method import CollocationMethod
from ..estimator.collocation.remainder import RemainderAssessment, has_stalled, with_remainder
from ..estimator.indices import Index
from ..estimator.sums import Sums
from ..points.sparse.rule import SparseRule
from ..sampling.collocation_sampler import CollocationSampler

_SAMPLES_AT_ONCE = 4096  # which bounds the memory


class Remainders:
    """The remainders of one rule. Rank 0 draws the samples' inputs again, so only their sums have to be stored."""

    def __init__(
        self,
        rule: SparseRule,
        differences: Differences,
        sampler: CollocationSampler,
        sums: Mapping[Index, Sums],
    ) -> None:
        self._rule, self._differences, self._sampler, self._sums = rule, differences, sampler, sums
        self._known: dict[tuple[Index, int, int], np.ndarray] = {}  # by index, nodes and points

    def assess(self, method: CollocationMethod, sampled: Assessment) -> RemainderAssessment | None:
        """Return the estimate by the rule and its remainders, or None if more nodes have stopped helping.

        The polynomial costs time at each sample. So it gets all those of the check only if a few meet the tolerance.
        """
        judged = {
            index: pair for index, pair in self._differences.judge().items() if index in sampled.measured
        }
        for least in (constants.FEW_CHECK_SAMPLES, method.check_samples):
            measured = {}
            for index, (known, error) in judged.items():
                samples = max(least, known.nodes)
                by_shift, points = self._by_shift(index, known.nodes, samples)
                measured[index] = with_remainder(known, error, by_shift, points, sampled.measured[index])
            state = RemainderAssessment(method, sampled.goal, measured, sampled)
            if state.statistics and self._has_stalled(state, least):
                return None
            if not state.statistics or (state.rmse > state.tolerance).any():
                break
        return state

    def _has_stalled(self, state: Assessment, least: int) -> bool:
        origin, coarsest = next(iter(state.statistics.items()))
        if (nodes := coarsest.samples) < constants.FEW_CHECK_SAMPLES:
            return False
        sizes = nodes, nodes // constants.STALL_NODES_FACTOR
        now, before = (self._by_shift(origin, size, max(least, nodes))[0] for size in sizes)
        return has_stalled(now, before, state.tolerance)

    def _by_shift(self, index: Index, nodes: int, samples: int) -> tuple[np.ndarray, int]:
        """Return the mean of the difference less the polynomial over up to so many samples, and their points."""
        shifts, prefixes = self._sampler.shifts, dict(self._sums[index].prefixes())
        points = max(n for n in prefixes if n.bit_count() == 1 and n * shifts < 2 * samples)
        if (index, nodes, points) not in self._known:
            values, total = self._differences.at_nodes(index, nodes), prefixes[points][:, 0, 0].copy()
            step = max(1, _SAMPLES_AT_ONCE // shifts)
            for first in range(0, points, step):
                places = self._sampler.samples_as_nodes(index, range(first, min(first + step, points)))
                total -= self._rule.polynomial(values, places).reshape(-1, *total.shape).sum(axis=0)
            self._known[index, nodes, points] = total / points
        return self._known[index, nodes, points], points
