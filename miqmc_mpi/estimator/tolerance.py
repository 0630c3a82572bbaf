"""What each output must reach."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Tolerance:
    """With whole `fields`, the second half of the outputs are the squared deviations of the first from a guess."""

    value: float
    relative: bool = False
    fields: tuple[slice, ...] = ()
    overrides: tuple[
        tuple[range, float, bool], ...
    ] = ()  # outputs that have a value of their own, and if it is relative

    def goal(self, output: int) -> tuple[float, bool]:
        return next((each[1:] for each in self.overrides if output in each[0]), (self.value, self.relative))

    def absolute(self, mean: np.ndarray) -> np.ndarray:
        wanted = self.value * (abs(mean) if self.relative else np.ones_like(mean))
        for outputs, value, relative in self.overrides:
            wanted[outputs] = value * (abs(mean[outputs]) if relative else 1.0)
        if self.fields:
            (own, of_squares), squares = np.split(wanted, 2), np.split(mean, 2)[1]
            of_squares[:] = 1e100  # the spread of a single number has no error control
            for field in self.fields:
                own[field] = own[field].max()
                # This error in a variance is one of `own` in the largest standard deviation.
                of_squares[field] = 2 * np.sqrt(abs(squares[field]).max()) * own[field]
        return wanted
