"""Finds the maxima of the likelihood, and keeps as much anisotropy as the data support.

The simplest model has one length, and in 3-D a second one along z. More lengths and angles have to pass a test.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from .data import Data
from .likelihood import Likelihood, Trial
from .parameters import ANGLES, LENGTHS, NOISE, SIZE, SMOOTHNESS, STD, Parameter, length_parameter
from .search import maximise

FEWEST_FOR_ANISOTROPY = 30  # values
RATIOS = (1.5, 2.0, 3.0, 5.0, 10.0)  # of the lengths, which are tried where the data show no anisotropy
_FALSE_ANISOTROPY = 0.005  # the level of the test that leaves the simplest model
_FALSE_ROTATION = 0.05  # and of the one that then turns the axes in plan view
_FEW = 300  # values, up to which every start is followed to its maximum
_STARTS = ((0.5, 0.1), (2.5, 0.4))  # the smoothness, and the noise's share of the variance
_X, _Y, _Z = LENGTHS


class Model(NamedTuple):
    """A choice of free parameters, and the local maxima that were found for it."""

    parameters: list[Parameter]
    maxima: list[Trial]  # the highest first

    @property
    def best(self) -> Trial:
        return self.maxima[0]

    @property
    def angles(self) -> int:
        return sum(parameter.entry in ANGLES for parameter in self.parameters)


def _climbed(likelihood: Likelihood, parameters: list[Parameter], starts: Iterable[np.ndarray]) -> Model:
    starts = list(starts)
    if likelihood.predicted > _FEW and len(starts) > 2:
        starts = sorted(starts, key=lambda start: -likelihood.at(start).value)[:2]
    maxima = [maximise(likelihood, start, parameters) for start in starts]
    return Model(parameters, sorted(maxima, key=lambda trial: -trial.value))


def simplest_model(likelihood: Likelihood, scalars: list[Parameter], has_many_maxima: bool) -> Model:
    """Fit the model without anisotropy in plan view, from short and long lengths, and with little and much noise."""
    data, starts = likelihood.data, []
    groups = [(0, 1), (2,)] if data.has_layers else [(0, 1, 2)]
    shares = np.linspace(0, 1, 12 if has_many_maxima else 3)
    for share, (smoothness, noise) in itertools.product(shares, _STARTS):
        start = np.zeros(SIZE)
        start[STD], start[NOISE], start[SMOOTHNESS] = math.log(1 - noise) / 2, noise, math.log(smoothness)
        lengths = (1 - share) * np.log(data.spacing) + share * np.log(data.extent / 2)
        start[LENGTHS,] = lengths if data.has_layers else lengths[0]
        starts.append(start)
    return _climbed(likelihood, [*scalars, *(length_parameter(data, *axes) for axes in groups)], starts)


def can_show_anisotropy(data: Data) -> bool:
    return data.plan_rank == 2 and len(data.values) >= FEWEST_FOR_ANISOTROPY


def _stretched(vector: np.ndarray, ratio: float, degrees: float = 0.0) -> np.ndarray:
    vector = vector.copy()
    vector[[_X, _Y]] += np.array([0.5, -0.5]) * math.log(ratio)
    vector[ANGLES[0]] = math.radians(degrees)
    return vector


def chosen_models(likelihood: Likelihood, simplest: Model) -> tuple[Model, Model]:
    """Return the model to print, and the one for the intervals. The second may also leave the angle free."""
    data, start = likelihood.data, simplest.best.vector
    if not can_show_anisotropy(data):
        return simplest, simplest
    rest = [parameter for parameter in simplest.parameters if parameter.entry != _X]
    lengths, angles = [length_parameter(data, axis) for axis in (0, 1)], [Parameter((e,)) for e in ANGLES]
    # Among thin enough streaks, some direction fits any values. So the tests allow only lengths that are resolved.
    resolved = [*rest, *(replace(p, low=min(math.log(data.resolution), start[_X])) for p in lengths)]
    sides = np.ptp(data.points, axis=0)
    aligned = _climbed(likelihood, resolved, [start, _stretched(start, sides[0] / sides[1])])
    starts = [aligned.best.vector, *(_stretched(start, 2.0, degrees) for degrees in (0, 45, 90, 135))]
    turned = _climbed(likelihood, [*resolved, angles[0]], starts)

    chosen = aligned if _is_better(aligned, simplest, _FALSE_ANISOTROPY) else simplest
    if _is_better(turned, chosen, _FALSE_ANISOTROPY if chosen is simplest else _FALSE_ROTATION):
        chosen = turned
    if data.has_layers:
        tilted = _climbed(likelihood, [*resolved, *angles], [turned.best.vector])
        if _is_better(tilted, turned, _FALSE_ANISOTROPY) and _is_better(tilted, chosen, _FALSE_ANISOTROPY):
            chosen = tilted
    if chosen is simplest:
        return simplest, simplest
    start = _long_axis_first(chosen.best.vector) if chosen is turned else chosen.best.vector
    # Beyond 45 degrees to either side, the axes only swap their names.
    angles = [Parameter((e,), start[e] - math.pi / 4, start[e] + math.pi / 4) for e in ANGLES]
    general = _climbed(likelihood, [*rest, *lengths, *angles[: max(1, chosen.angles)]], [start])
    return _climbed(likelihood, [*rest, *lengths], [start]) if chosen is aligned else general, general


def _is_better(model: Model, simpler: Model, level: float) -> bool:
    """Apply the likelihood-ratio test."""
    more = len(model.parameters) - len(simpler.parameters)
    return bool(2 * (model.best.value - simpler.best.value) > special.chdtri(more, level))


def _long_axis_first(vector: np.ndarray) -> np.ndarray:
    """Describe the same ellipse by its long axis, with an angle from -90 to 90 degrees."""
    vector = vector.copy()
    if vector[_X] < vector[_Y]:
        vector[[_X, _Y]] = vector[[_Y, _X]]
        vector[ANGLES[0]] += math.pi / 2
    vector[ANGLES[0]] = (vector[ANGLES[0]] + math.pi / 2) % math.pi - math.pi / 2
    return vector


def excluded_ratio(likelihood: Likelihood, parameters: list[Parameter], best: Trial, drop: float) -> float:
    """Return the first of the `RATIOS` that is worse than an isotropic fit by `drop` in all directions, or infinity."""
    free = [*parameters, Parameter((ANGLES[0],))]
    for ratio in RATIOS:
        starts = [_stretched(best.vector, ratio, degrees) for degrees in (0, 45, 90, 135)]
        start = max(map(likelihood.at, starts), key=lambda trial: trial.value)
        if start.value < best.value - drop and (
            maximise(likelihood, start.vector, free, 0.02).value < best.value - drop
        ):
            return ratio
    return math.inf
