"""The whole fit: the model, its intervals, and the values to print."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...fields.covariance import Covariance, Matern
from ...fields.stationary import Correlation
from .anisotropy import can_show_anisotropy, chosen_models, excluded_ratio, simplest_model
from .blocks import MOST_EXACT, blocks_of
from .correlation_table import CorrelationTable
from .data import Data
from .intervals import Profiles
from .likelihood import LEAST_NOISE, Likelihood, Trial
from .parameters import (
    ANGLES,
    LENGTHS,
    MEAN,
    NOISE,
    SMOOTHNESS,
    SMOOTHNESS_RANGE,
    STD,
    Parameter,
    scalar_parameters,
    scaling,
)
from .search import maximise

_TIE = 0.02  # a loss of log-likelihood that is accepted for more usual values
_NEARLY_GAUSSIAN = 50.0  # a smoothness
_MOST_STD = 4.0  # of log10 k, as in a study


@dataclass(frozen=True)
class Number:
    """An estimate and its interval, in the units of a study. An end is infinite where the data set no limit."""

    value: float
    low: float
    high: float

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.low) and math.isfinite(self.high)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The fitted field. The mean, the deviation and the noise are those of log10 k."""

    mean: Number
    std: Number
    noise: Number | None  # None if every row has its own
    smoothness: Number | None  # None if it was given
    lengths: list[Number]  # one for all axes, or one for each
    rotation: list[Number]  # in degrees. A value of 0 means that the data do not ask for that turn
    covariance: Covariance
    log_likelihood: float  # the restricted one of log10 k, at these values
    shows_correlation: bool
    excluded_ratio: float | None  # of the lengths in plan view, if anisotropy was sought and not found
    within_extent: (
        tuple[Number, Number] | None
    )  # an unbounded mean and deviation, if no length exceeds the site
    predicted: int  # the values in the blocks of the likelihood

    def correlation(self, dim: int) -> Correlation:
        lengths = tuple(length.value for length in self.lengths) * (dim // len(self.lengths))
        return Correlation(lengths, self.covariance, False, tuple(angle.value for angle in self.rotation))


def estimate(data: Data, covariance: Covariance | None) -> Estimate:
    """Fit a field with a covariance, or without one a Matérn field and its smoothness."""
    table, scalars = CorrelationTable(covariance), scalar_parameters(data, covariance is None)
    has_many_maxima = covariance is not None and covariance.gaussian_mixture is None
    likelihood = Likelihood(data, table, blocks_of(data.points / data.extent))
    simplest = simplest_model(likelihood, scalars, has_many_maxima)
    if (
        len(data.values) > MOST_EXACT and data.has_layers
    ):  # only now is it known which places are near each other
        likelihood = Likelihood(data, table, blocks_of(data.points @ scaling(simplest.best.vector).T))
        simplest = simplest._replace(maxima=[maximise(likelihood, simplest.best.vector, simplest.parameters)])
    printed, general = chosen_models(likelihood, simplest)
    profiles = Profiles(likelihood, general.parameters, general.maxima)
    best = profiles.best if printed is general else printed.best
    ratio = None
    if printed is simplest and can_show_anisotropy(data) and profiles.shows_correlation:
        ratio = excluded_ratio(likelihood, simplest.parameters, best, profiles.drop)
    best = _usual(likelihood, printed.parameters, best, profiles)

    def number(entry: int, source: Profiles = profiles) -> Number:
        value, (low, high) = best.vector[entry], source.intervals[entry]
        if entry == NOISE:
            value = max(value, (LEAST_NOISE * math.exp(best.vector[STD])) ** 2)
            return Number(*(data.spread * math.sqrt(max(x, 0)) for x in (value, low, max(high, value))))
        return Number(*(_in_study_units(data, entry, x) for x in (value, min(low, value), max(high, value))))

    within_extent = None
    if (
        math.isinf(profiles.intervals[MEAN][0])
        and (best.vector[LENGTHS,] <= np.log(data.extent) + 1e-9).all()
    ):
        limits = dict(zip(LENGTHS, np.log(data.extent), strict=True))
        shorter = [replace(p, high=limits.get(p.entry, p.high)) for p in general.parameters]
        limited = Profiles(likelihood, shorter, [maximise(likelihood, best.vector, shorter)], (MEAN, STD))
        within_extent = number(MEAN, limited), number(STD, limited)

    shared = {entry: p.entry for p in general.parameters for entry in p.entries if entry in LENGTHS}
    lengths = [shared[entry] for entry in LENGTHS[: data.dim]]
    smoothness = None if covariance else number(SMOOTHNESS)
    return Estimate(
        mean=number(MEAN),
        std=number(STD),
        noise=number(NOISE) if NOISE in profiles.intervals else None,
        smoothness=smoothness,
        lengths=[number(entry) for entry in (lengths if len(set(lengths)) > 1 else lengths[:1])],
        rotation=[number(entry) for entry in ANGLES[: general.angles]],
        covariance=covariance or Matern(math.exp(best.vector[SMOOTHNESS])),
        log_likelihood=best.value,
        shows_correlation=profiles.shows_correlation,
        excluded_ratio=ratio,
        within_extent=within_extent,
        predicted=likelihood.predicted,
    )


def _in_study_units(data: Data, entry: int, value: float) -> float:
    if math.isinf(value):
        return value
    if entry == MEAN:
        return float(data.centre + data.spread * value)
    if entry in ANGLES:
        return math.degrees(value)
    return math.exp(value) * (data.spread if entry == STD else 1.0)


def _ranges(data: Data, entry: int, shows_correlation: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the usable range of an entry, and within it the usual one."""
    if entry == STD:
        return np.log([0.1, 4.0]), np.log([0.7, 2.0])
    if entry == SMOOTHNESS:
        return np.array([-math.inf, math.inf]), np.log([0.5, 2.5])
    if entry in LENGTHS:
        spacing, extent = data.spacing[LENGTHS.index(entry)], data.extent[LENGTHS.index(entry)]
        return np.log([spacing / 8, 3 * extent if shows_correlation else extent]), np.log(
            [spacing / 2, extent]
        )
    return None


def _usual(likelihood: Likelihood, parameters: list[Parameter], best: Trial, profiles: Profiles) -> Trial:
    """Return the best values among those that make sense in a study.

    Where the data set no limit to a parameter, its maximum may lie at an absurd value. It is then kept to a usable
    range, and even to the usual one if that costs next to nothing.
    """
    data, parameters = likelihood.data, list(parameters)

    def narrowed(parameter: Parameter, which: int) -> Parameter:
        if (ranges := _ranges(data, parameter.entry, profiles.shows_correlation)) is None:
            return parameter
        low, high = np.where(
            np.isinf(profiles.intervals[parameter.entry]), ranges[which], [-math.inf, math.inf]
        )
        if parameter.entry == STD:
            high = min(high, math.log(_MOST_STD / data.spread))
        return replace(parameter, low=max(parameter.low, low), high=min(parameter.high, high))

    parameters = [narrowed(parameter, 0) for parameter in parameters]
    best = maximise(likelihood, best.vector, parameters)
    least = best.value - _TIE
    for number, parameter in enumerate(parameters):
        usual = narrowed(parameter, 1)
        tighter = [*parameters[:number], usual, *parameters[number + 1 :]]
        if usual.low <= best.vector[usual.entry] <= usual.high:
            parameters = tighter
        elif (trial := maximise(likelihood, best.vector, tighter)).value >= least:
            parameters, best = tighter, trial
    return _smoother(likelihood, parameters, best)


def _smoother(likelihood: Likelihood, parameters: list[Parameter], best: Trial) -> Trial:
    """Go on to a nearly Gaussian covariance if the best smoothness is the highest that was sought, and that gains."""
    others = [parameter for parameter in parameters if parameter.entry != SMOOTHNESS]
    if others == parameters or best.vector[SMOOTHNESS] < math.log(SMOOTHNESS_RANGE[1]) - 0.01:
        return best
    start, table = best.vector.copy(), CorrelationTable(Matern(_NEARLY_GAUSSIAN))
    start[SMOOTHNESS] = math.log(_NEARLY_GAUSSIAN)
    trial = maximise(Likelihood(likelihood.data, table, likelihood.blocks), start, others)
    return trial if trial.value > best.value + _TIE else best
