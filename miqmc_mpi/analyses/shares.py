"""The probabilities that the model itself gives, such as that of a particle's capture."""

from collections.abc import Sequence

import numpy as np

from .protocol import Analysis


class Shares(Analysis):
    """Keeps the estimates of some outputs between 0 and 1. `names` are those of the numbers and the whole fields.

    An event that none of N samples hit gets an error of 1 / N. A tilt could make it rarer, so there is none.
    """

    allows_weights = False

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names

    def amend_estimates(self, mean: np.ndarray, deviation: np.ndarray) -> None:
        for name in self._names:
            place = self.layout.fields.get(name) or self.model.outputs.index(name)
            mean[place] = mean[place].clip(0, 1)
