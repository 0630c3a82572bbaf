"""Confidence intervals from the profile likelihood.

A value is in the interval if some choice of the other parameters brings its likelihood close to the maximum. Lengths
and variances have skewed likelihoods, often with no end on one side, which an error from the curvature would miss.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from .likelihood import Likelihood, Trial
from .parameters import ANGLES, LENGTHS, MEAN, NOISE, STD, Parameter
from .search import directions, maximise, newton_step, stride

CONFIDENCE = 0.95
_MOST_TRIALS = 20  # for one end
_CLOSE = 0.04  # to an end, in standard errors
_TOLERANCE = 2e-3  # of each search, in the log-likelihood
_BETTER = 0.02  # a gain over the maximum with which the profiles start afresh

Interval = tuple[float, float]  # an end is infinite if the data set no limit there


def allowed_drop(count: int, parameters: int) -> float:
    """Return how far the log-likelihood of `count` values falls at the ends of an interval.

    It is what makes the interval exact in a linear regression, and tends to half of 1.96^2.

    Examples
    --------
    >>> [round(allowed_drop(count, 5), 2) for count in (20, 80, 10_000)]
    [2.51, 2.04, 1.92]
    """
    freedom = max(count - parameters, 1)
    return (count - 1) / 2 * math.log1p(special.stdtrit(freedom, (1 + CONFIDENCE) / 2) ** 2 / freedom)


class Profiles:
    """The intervals of some parameters, around the best of some local `maxima`.

    With `wanted`, only the parameters with those entries get one.

    Attributes
    ----------
    best
        The highest maximum, which may have been found on the way.
    intervals
        By the first entry of each parameter.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        parameters: Sequence[Parameter],
        maxima: Sequence[Trial],
        wanted: Sequence[int] = (),
    ) -> None:
        self._likelihood, self._parameters, self._seen = likelihood, parameters, list(maxima)
        self.drop = allowed_drop(likelihood.predicted + likelihood.data.repeats, len(parameters))
        self.best = max(maxima, key=lambda trial: trial.value)
        # The mean and the deviation come last, since the longest and the shortest lengths bound them.
        order = sorted(
            (p for p in parameters if p.entry in wanted or not wanted), key=lambda parameter: -parameter.entry
        )
        for _ in range(3):
            self.intervals = {p.entry: (self._end(p, -1), self._end(p, 1)) for p in order}
            highest = max(self._seen, key=lambda trial: trial.value)
            if highest.value < self.best.value + _BETTER:
                break
            self.best = maximise(likelihood, highest.vector, parameters)
            self._seen.append(self.best)
        if not wanted:
            self._open_dependent_ends()

    @property
    def shows_correlation(self) -> bool:
        """Whether the data rule out that the values are independent."""
        return math.isfinite(self.intervals[STD][0])

    def _open_dependent_ends(self) -> None:
        """Remove the ends that only the bounds of the search have set."""
        lengths = [ends for entry, ends in self.intervals.items() if entry in LENGTHS]
        if (
            not self.shows_correlation
        ):  # then the field may as well be a constant of any size, or have no variance
            for entry in self.intervals.keys() - {NOISE}:
                self.intervals[entry] = (-math.inf, math.inf)
        elif all(high == math.inf for _, high in lengths) and self._fits_without_sill():
            self.intervals[MEAN], self.intervals[STD] = (
                (-math.inf, math.inf),
                (self.intervals[STD][0], math.inf),
            )

    def _fits_without_sill(self) -> bool:
        """Whether the data allow lengths that are all far beyond the places."""
        lengths = [parameter for parameter in self._parameters if parameter.entry in LENGTHS]
        margin = math.log(10)
        return any(all(t.vector[p.entry] > p.high - margin for p in lengths) for t in self._plausible())

    def _plausible(self) -> list[Trial]:
        return [trial for trial in self._seen if trial.value >= self.best.value - self.drop]

    def _distance(self, trial: Trial) -> float:
        """Return the root of twice the drop. It is nearly linear in the parameter, and counts standard errors."""
        return math.sqrt(2 * max(self.best.value - trial.value, 0))

    def _end(self, parameter: Parameter, side: int) -> float:
        """Return an interval's lower end for a `side` of -1, and its upper end for 1."""
        entry, bound = parameter.entry, parameter.high if side > 0 else parameter.low
        others = [other for other in self._parameters if other is not parameter]
        goal, move = math.sqrt(2 * self.drop), directions([parameter])[0]
        inside = max(self._plausible(), key=lambda trial: side * trial.vector[entry])
        outside, last = None, self.best
        step = goal * self._standard_error(parameter) - abs(inside.vector[entry] - self.best.vector[entry])
        step = max(step, 0.0)
        for count in range(_MOST_TRIALS):
            here = inside.vector[entry]
            if side * (bound - here) < 1e-12:
                return side * math.inf
            if outside is None:
                longest = stride(inside.vector, entry) * (1 + count * (entry not in ANGLES))
                target = here + side * min(step, longest, abs(bound - here))
            else:
                near, far = self._distance(inside), self._distance(outside)
                share = min(max((goal - near) / (far - near), 0.1), 0.9)
                target = here + share * (outside.vector[entry] - here)
            last = self._held_at(inside, (target - here) * move, others)
            self._seen.append(last)
            distance = self._distance(last)
            slope = -side * (move @ last.gradient) / max(distance, 1e-9)
            step = (goal - distance) / slope if slope > 0 else math.inf
            if abs(distance - goal) < _CLOSE and abs(step) < stride(last.vector, entry) / 10:
                return float(min(max(target + side * step, parameter.low), parameter.high))
            inside, outside = (last, outside) if distance < goal else (inside, last)
            if outside and abs(outside.vector[entry] - inside.vector[entry]) < 0.01 * abs(
                inside.vector[entry] - self.best.vector[entry]
            ):
                break
        return side * math.inf if outside is None else float(outside.vector[entry])

    def _standard_error(self, parameter: Parameter) -> float:
        moves = directions(self._parameters)
        information = moves @ self.best.information @ moves.T
        scales = np.sqrt(information.diagonal()) + 1e-12
        covariance = np.linalg.inv(information / np.outer(scales, scales) + 1e-9 * np.eye(len(scales)))
        number = self._parameters.index(parameter)
        return math.sqrt(covariance[number, number]) / scales[number]

    def _held_at(self, start: Trial, change: np.ndarray, others: Sequence[Parameter]) -> Trial:
        """Return the maximum over the `others`, after a change of one parameter. They first follow it linearly."""
        vector, free = start.vector + change, [other for other in others if other.entry != MEAN]
        gradient = start.gradient - start.information @ change
        guess = vector + newton_step(vector, gradient, start.information, free, 1.0)
        if guess[NOISE] < vector[NOISE] / 2:
            guess[NOISE] = vector[NOISE] / 2
        return maximise(self._likelihood, guess, others, _TOLERANCE)
