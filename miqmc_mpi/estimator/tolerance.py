"""What each output must reach."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Tolerance:
    """With whole `fields`, the second half of the outputs are the squared deviations of the first from a guess."""

    value: float
    relative: bool = False
    fields: tuple[slice, ...] = ()

    def absolute(self, mean: np.ndarray) -> np.ndarray:
        wanted = self.value * (abs(mean) if self.relative else np.ones_like(mean))
        if self.fields:
            (own, of_squares), squares = np.split(wanted, 2), np.split(mean, 2)[1]
            of_squares[:] = 1e100  # the spread of a single number has no error control
            for field in self.fields:
                own[field] = own[field].max()
                # This error in a variance is one of `own` in the largest standard deviation.
                of_squares[field] = 2 * np.sqrt(abs(squares[field]).max()) * own[field]
        return np.maximum(wanted, 1e-100)
