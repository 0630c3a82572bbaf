"""The variance, the distribution function and the density of each output, from the samples that gave its mean."""

from typing import Any

import numpy as np

from ..estimator.assessment import Assessment
from ..estimator.binning import Binning
from ..estimator.constants import MOST_HISTOGRAMS
from ..estimator.units import Units
from ..results.distribution import Distribution
from ..results.restart import RestartData
from .curves import curves, variances
from .histograms import histogram
from .protocol import Analysis, Chunk, supplied_variances


class Distributions(Analysis):
    """The analysis that counts histograms. It needs one stream of samples per index, unlike the unbiased estimator."""

    _binning: Binning | None = None

    def adopt(self, binning: Binning | None, units: Units | None) -> None:
        self._binning = binning

    def count(self, chunk: Chunk) -> np.ndarray | None:
        return histogram(self._binning, chunk) if self._binning else None

    def result_parts(self, state: Assessment, restart: RestartData, places: dict[str, int]) -> dict[str, Any]:
        if not (restart.binning and restart.counts):
            return {}
        if not all(
            term.points for term in state.sampled.statistics.values()
        ):  # a small budget leaves out shifts
            return {}
        summed = supplied_variances(self.analyses, state) or variances(state.sampled, restart.sums)
        with np.errstate(over="ignore"):
            variance, error = (state.units.size(state.units.size(squares)) for squares in summed)
        distributions = {}
        for name, place in places.items():
            counted = place < min(self.layout.direct, MOST_HISTOGRAMS)
            if counted and (arrays := curves(state.sampled, restart.counts, restart.binning, place)):
                distributions[name] = Distribution(float(variance[place]), float(error[place]), *arrays)
        return {"distributions": distributions}
