"""Turns the estimator's state into the parts of a Result."""

import importlib
import math
import platform
import sys

import numpy as np

from ..analyses.distribution import curves, variances
from ..estimator.assessment import Assessment
from ..estimator.constants import MOST_HISTOGRAMS
from ..estimator.indices import Index
from ..parallel.world import mpi_library
from ..results.distribution import Distribution
from ..results.restart import RestartData
from ..results.result import Estimate, FieldEstimate, IndexStatistics
from ..version import __version__
from .problem import Problem


def positions(problem: Problem, state: Assessment) -> dict[str, int]:
    """Return each quantity's place among the outputs. A whole field has that of its least accurate point."""
    found = {name: number for number, name in enumerate(problem.sampler.model.outputs)}
    found |= {
        name: own.start + int(np.argmax(state.rmse[own])) for name, own in problem.sampler.fields.items()
    }
    return {table.label: found[table.label] for table in problem.study.quantity}


def by_output(places: dict[str, int], values: np.ndarray) -> dict[str, float]:
    return {name: float(values[place]) for name, place in places.items()}


def _variances(problem: Problem, state: Assessment) -> tuple[np.ndarray, np.ndarray]:
    """Return them and their errors, for a problem with whole fields, in the units of the sums."""
    (means, squares), (errors, errors_of_squares) = np.split(state.mean, 2), np.split(state.rmse, 2)
    state.units.convert(guess := problem.sampler.guess.copy())
    offsets = means - guess
    return np.maximum(squares - offsets**2, 0), errors_of_squares + 2 * abs(offsets) * errors


def estimates(problem: Problem, state: Assessment) -> dict[str, Estimate]:
    if not state.statistics:
        return {table.label: Estimate(*[math.nan] * 6) for table in problem.study.quantity}
    deviation = np.sqrt(_variances(problem, state)[0]) if problem.sampler.fields else state.deviation
    mean, events = state.units.value(state.mean), list(problem.method.indicators)
    mean[events] = mean[events].clip(0, 1)
    deviation[events] = np.sqrt(mean[events] * (1 - mean[events]))
    sizes = map(state.units.size, (state.rmse, state.standard_error, state.bias, deviation))
    columns = (mean, *sizes, state.users_tolerance)
    return {
        name: Estimate(*(float(each[k]) for each in columns)) for name, k in positions(problem, state).items()
    }


def field_estimates(problem: Problem, state: Assessment) -> dict[str, FieldEstimate]:
    if not (state.statistics and problem.sampler.fields):
        return {}
    columns, probes = (state.mean, state.rmse, *_variances(problem, state)), problem.sampler.model.probes
    return {
        name: FieldEstimate(probes[name].points, probes[name].cells, *(each[own] for each in columns))
        for name, own in problem.sampler.fields.items()
    }


def distributions(problem: Problem, state: Assessment, restart: RestartData) -> dict[str, Distribution]:
    if not (state.statistics and restart.binning and restart.counts):
        return {}
    spreads = _variances(problem, state) if problem.sampler.fields else variances(state, restart.sums)
    with np.errstate(over="ignore"):
        variance, error = (state.units.size(state.units.size(each)) for each in spreads)
    found = {}
    for name, place in positions(problem, state).items():
        if place < min(problem.sampler.own_outputs, MOST_HISTOGRAMS) and (
            own := curves(state, restart.counts, restart.binning, place)
        ):
            found[name] = Distribution(float(variance[place]), float(error[place]), **vars(own))
    return found


def efforts(problem: Problem, state: Assessment, restart: RestartData) -> dict[Index, np.ndarray]:
    totals = {index: np.zeros(3) for index in state.statistics}
    for stream, effort in restart.effort.items():
        if (index := problem.sampler.index_of(stream)) in totals:
            totals[index] += effort
    return totals


def index_statistics(
    problem: Problem, state: Assessment, restart: RestartData
) -> tuple[IndexStatistics, ...]:
    places = positions(problem, state) if state.statistics else {}
    spent, units = efforts(problem, state, restart), state.units
    return tuple(
        IndexStatistics(
            index,
            problem.sampler.resolution(index).grid,
            each.samples,
            problem.sampler.resolution(index).solver,
            int(spent[index][2]),
            by_output(places, units.size(each.mean) if any(index) else units.value(each.mean)),
            by_output(places, units.size(np.sqrt(state.measured[index].variance))),
            by_output(places, units.size(np.sqrt(each.error_variance))),
        )
        for index, each in state.statistics.items()
    )


def versions() -> dict[str, str]:
    found = {"miqmc": __version__, "python": platform.python_version()}
    for name in ("numpy", "numba", "mpi4py", "petsc4py"):
        try:
            found[name] = importlib.import_module(name).__version__
        except ImportError:
            continue
    if "h5py" in sys.modules:
        found |= {"h5py": sys.modules["h5py"].__version__, "hdf5": sys.modules["h5py"].version.hdf5_version}
    if "mpi4py.MPI" in sys.modules:
        found["mpi"] = mpi_library() or ""
    return found
