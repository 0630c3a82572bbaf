"""The mean and the variance of a whole field, such as the head, at each of its points."""

import functools
from typing import Any

import numpy as np

from ..estimator.assessment import Assessment
from ..estimator.binning import Binning
from ..estimator.units import Units
from ..results.records import FieldEstimate
from ..results.restart import RestartData
from .protocol import Analysis, Chunk


class WholeFields(Analysis):
    """The analysis of a model that has `probes`.

    Columns for the corners would take too much memory here. The sums have one column instead, with twice the outputs:
    the differences of Q, and then those of (Q - g)^2 for a guess g. So Var Q = E[(Q - g)^2] - (E[Q] - g)^2.
    """

    _units = Units.plain()

    def adopt(self, binning: Binning | None, units: Units | None) -> None:
        self._units = units or Units.plain()

    @functools.cached_property
    def _median_outputs(self) -> np.ndarray:
        """The outputs for the median inputs, on a grid about as fine as the fields' points."""
        index = max((probes.index for probes in self.model.probes.values()), key=sum)
        index += (0,) * (self.model.directions - len(index))
        inputs = np.zeros((1, self.model.inputs(index)))
        inputs[:, self.model.uniform_inputs(index)] = 0.5
        return self.model.evaluate(index, inputs, None, index)[0]

    def _guess(self, units: Units) -> np.ndarray:
        units.convert(guess := self._median_outputs.copy())
        return guess

    def summed_shape(self, shape: tuple[int, int]) -> tuple[int, int]:
        return 1, 2 * shape[1]

    def summed_values(self, chunk: Chunk) -> np.ndarray:
        values, guess = chunk.values, self._guess(self._units)
        squares = sum(sign * (values[:, 1 + corner] - guess) ** 2 for corner, sign in enumerate(chunk.signs))
        return np.hstack([values[:, 0], squares])[:, None]

    def variances(self, state: Assessment) -> tuple[np.ndarray, np.ndarray]:
        means, squares = np.split(state.mean, 2)
        errors, errors_of_squares = np.split(state.rmse, 2)
        offsets = means - self._guess(state.units)
        return np.maximum(squares - offsets**2, 0), errors_of_squares + 2 * abs(offsets) * errors

    def result_parts(self, state: Assessment, restart: RestartData, places: dict[str, int]) -> dict[str, Any]:
        mean = state.mean.copy()
        for analysis in self.analyses:
            analysis.amend_estimates(mean, np.zeros_like(mean))
        columns, fields = (mean, state.rmse, *self.variances(state)), {}
        for name, probes in self.model.probes.items():
            at_points = (column[self.layout.fields[name]] for column in columns)
            fields[name] = FieldEstimate(probes.points, probes.cells, *at_points)
        return {"fields": fields}
