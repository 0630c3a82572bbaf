"""The tilt: importance sampling that moves the mean of the normal inputs up the gradient of the log of an output.

Outputs and their differences mostly scale like exp(t . y) in the inputs y. That factor makes their tails heavy, and
spoils the rate of QMC. Drawing y about t, with the weight exp(|t|^2 / 2 - t . y), cancels it.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..models.protocol import Model
from ..points.monte_carlo import MonteCarlo
from ..points.normal import to_normal
from ..simd.compiler import kernel
from .protocol import Analysis

_MOST_INPUTS = 64  # that are moved; later ones matter little, and each costs two solves
_TRIALS = 64  # samples that test whether the tilt lowers the variances
_STEP = 0.5  # of the central differences: wide, so that kinks and the solver's error do not show
_MOST_SECONDS = 0.25  # nominal, for finding the tilt, which every rank does
_MOST_SQUARED_NORM = 100  # beyond it, the weights would span too many orders of magnitude


class Tilt(Analysis):
    """The analysis that tilts the inputs, if that helps and all other analyses allow importance weights."""

    @functools.cached_property
    def vector(self) -> np.ndarray | None:
        """The mean t of the first inputs, or None if they are not moved."""
        if not all(analysis.allows_weights for analysis in self.analyses):
            return None
        tilt = find_tilt(self.model)
        self.model.destroy()  # the ranks of a team must hold the same solvers
        return tilt

    def input_move(self, uniform: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
        if (tilt := self.vector) is None:
            return None
        if len(uniform):  # which inputs are uniform can depend on the index
            tilt = np.where(np.isin(range(len(tilt)), uniform), 0.0, tilt)
        return functools.partial(apply_tilt, tilt)


@kernel("float64[::1], float64[:, ::1], float64[::1]")
def _move(tilt: Any, inputs: Any, weights: Any) -> None:
    weights[:] = 0
    for row, step in enumerate(tilt):
        for sample in range(len(weights) if step else 0):
            weights[sample] -= step * (inputs[row, sample] + step / 2)
            inputs[row, sample] += step
    for sample in range(len(weights)):
        weights[sample] = np.exp(weights[sample])


def apply_tilt(tilt: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """Move standard normal inputs by the tilt t, in place, and return the samples' weights exp(|t|^2 / 2 - t . y).

    Examples
    --------
    With t = 1, the weighted output exp(y) is its mean exp(1 / 2) in every sample:

    >>> inputs = np.array([[-1.0, 0.0, 2.0]])  # (inputs, samples)
    >>> weights = apply_tilt(np.array([1.0]), inputs)
    >>> (weights * np.exp(inputs[0])).round(4).tolist()
    [1.6487, 1.6487, 1.6487]
    """
    weights = np.empty(inputs.shape[1])
    _move(tilt[: len(inputs)], inputs, weights)
    return weights


def find_tilt(model: Model) -> np.ndarray | None:
    """Return the gradient of the log of an output at the median inputs, on the coarsest grid.

    Return None if it takes too long to find, or if some output would vary more with it. The tilt follows from the
    model alone, so it is the same on every rank and after a restart.
    """
    origin = (0,) * model.directions
    count, uniform = model.inputs(origin), model.uniform_inputs(origin)
    moved = np.setdiff1d(np.arange(min(count, _MOST_INPUTS)), uniform)
    if not len(moved) or (2 * len(moved) + _TRIALS) * model.resolution(origin).seconds > _MOST_SECONDS:
        return None
    trials = MonteCarlo(count, 1, 0, ()).uniform(range(_TRIALS), range(1)).copy()
    kept, trials = trials[uniform], to_normal(trials)
    steps = np.zeros((count, 2, len(moved)))
    steps[moved, :, range(len(moved))] = _STEP, -_STEP
    steps[uniform], trials[uniform] = 0.5, kept
    try:
        values = model.evaluate(origin, np.hstack([trials, steps.reshape(count, -1)]).T, None, origin)
    except ArithmeticError:  # the run will meet it again, with a sample to name
        return None
    values = values[:, values.any(axis=0)]  # without the outputs that are always 0
    values, (up, down) = values[:_TRIALS], np.split(values[_TRIALS:], 2)
    if not (values.size and np.isfinite(values).all() and (up * down > 0).all()):
        return None

    # Outputs that scale differently can share only the smallest of their gradients.
    gradients = np.log(up / down) / (2 * _STEP)
    tilt = np.zeros(moved[-1] + 1)
    tilt[moved] = np.round(gradients[:, np.argmin((gradients**2).sum(axis=0))], 4)
    if not 0 < (norm := np.sum(tilt**2)) < _MOST_SQUARED_NORM:
        return None
    weights = np.exp(norm / 2 - (tilt[:, None] * trials[: len(tilt)]).sum(axis=0))[:, None]
    means = values.sum(axis=0) / np.sum(1 / weights)
    variances = np.mean((weights * values - means) ** 2 / weights, axis=0)
    return tilt if (variances <= values.var(axis=0)).all() else None
