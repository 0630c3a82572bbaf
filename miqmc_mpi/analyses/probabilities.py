"""A model with more outputs, whose means are the probabilities that some of its own pass thresholds.

An indicator's differences are mostly 0 and rarely 1, so they need many samples. Where the output has a smooth density,
it is `smoothed`, and a last direction of the index halves the width, so that the estimator sees to that bias too.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..estimator.binning import Binning
from ..estimator.indices import box_indices
from ..models.protocol import Index, Resolution, Team

_FIRST_WIDTH = 0.5  # standard deviations
_ORDER = 3.0  # the kernel's is 4, once the width is small


@dataclass(frozen=True)
class Threshold:
    output: str
    value: float
    above: bool


class WithProbabilities:
    def __init__(self, inner: Any, events: Mapping[str, Threshold], smoothed: bool) -> None:
        self.inner, self._smoothed, self._own = inner, smoothed, inner.directions
        self.binning: Binning | None = None  # until the pilot has given them, no indicator is smoothed
        self.outputs, self.probes = (*inner.outputs, *events), inner.probes
        self.orders, self.directions = inner.orders + (_ORDER,) * smoothed, inner.directions + smoothed
        self._of = np.array([inner.outputs.index(each.output) for each in events.values()])
        self._thresholds = np.array([each.value for each in events.values()])
        self._signs = np.array([1.0 if each.above else -1.0 for each in events.values()])

    @property
    def resolving(self) -> Index:
        return self.inner.resolving + (0,) * self._smoothed

    @property
    def retries(self) -> int:
        return self.inner.retries

    def resolution(self, index: Index) -> Resolution:
        return self.inner.resolution(index[: self._own])

    def box_resolution(self, low: Index, high: Index) -> Resolution:
        low, high = low[: self._own], high[: self._own]
        if hasattr(self.inner, "evaluate_box"):
            return self.inner.box_resolution(low, high)
        parts = list(map(self.inner.resolution, box_indices(low, high)))
        return replace(parts[-1], seconds=sum(each.seconds for each in parts))

    def inputs(self, index: Index) -> int:
        return self.inner.inputs(index[: self._own])

    def uniform_inputs(self, index: Index) -> np.ndarray:
        return self.inner.uniform_inputs(index[: self._own])

    def evaluate(self, index: Index, inputs: np.ndarray, team: Team | None, finest: Index) -> np.ndarray:
        values = self.inner.evaluate(index[: self._own], inputs, team, finest[: self._own])
        return self._extended(values, index[self._own :])

    def evaluate_box(self, low: Index, high: Index, inputs: np.ndarray, team: Team | None) -> np.ndarray:
        own = low[: self._own], high[: self._own]
        if hasattr(self.inner, "evaluate_box"):
            values = self.inner.evaluate_box(*own, inputs, team)
        else:
            values = np.stack(
                [self.inner.evaluate(each, inputs, team, own[1]) for each in box_indices(*own)], 1
            )
        widths = [self._extended(values, level) for level in box_indices(low[self._own :], high[self._own :])]
        return np.stack(widths, 2).reshape(len(inputs), -1, widths[0].shape[-1])

    def destroy(self) -> None:
        self.inner.destroy()

    def _extended(self, values: np.ndarray, level: Index) -> np.ndarray:
        watched, count = values[..., self._of], len(self.inner.outputs)
        chances = 1.0 * (self._signs * (watched - self._thresholds) > 0)
        if level and self.binning:
            from scipy.special import ndtr

            own, threshold = (
                self.binning.standardised(each, self._of) for each in (watched, self._thresholds)
            )
            with np.errstate(invalid="ignore"):  # for an output that does not vary
                u = np.clip(self._signs * (own - threshold) * 2 ** level[0] / _FIRST_WIDTH, -9, 9)
            smooth = ndtr(u) + u * np.exp(-u * u / 2) / math.sqrt(8 * math.pi)
            chances = np.where((self.binning.scales[self._of] > 0) & (abs(u) < 9), smooth, chances)
        return np.concatenate([values[..., :count], chances, values[..., count:]], axis=-1)
