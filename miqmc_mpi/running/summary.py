"""Turns the estimator's state into the parts of a Result."""

import importlib
import math
import platform
import sys
from typing import Any

import numpy as np

from ..analyses.protocol import supplied_variances
from ..estimator.assessment import Assessment
from ..estimator.indices import Index
from ..parallel.world import mpi_library
from ..results.restart import RestartData
from ..results.result import Estimate, IndexStatistics
from ..version import __version__
from .problem import Problem


def positions(problem: Problem, state: Assessment) -> dict[str, int]:
    """Return each quantity's place among the outputs. A whole field has that of its least accurate point."""
    found = {name: number for number, name in enumerate(problem.sampler.model.outputs)}
    found |= {
        name: own.start + int(np.argmax(state.rmse[own]))
        for name, own in problem.sampler.layout.fields.items()
    }
    return {table.label: found[table.label] for table in problem.study.quantity}


def by_output(places: dict[str, int], values: np.ndarray) -> dict[str, float]:
    return {name: float(values[place]) for name, place in places.items()}


def estimates(problem: Problem, state: Assessment) -> dict[str, Estimate]:
    if not state.statistics:
        return {table.label: Estimate(*[math.nan] * 6) for table in problem.study.quantity}
    variances = supplied_variances(problem.sampler.analyses, state)
    mean = state.units.value(state.mean)
    deviation = np.sqrt(variances[0]) if variances else state.deviation
    for analysis in problem.sampler.analyses:
        analysis.amend_estimates(mean, deviation)
    sizes = map(state.units.size, (state.rmse, state.standard_error, state.bias, deviation))
    columns = (mean, *sizes, state.users_tolerance)
    return {
        name: Estimate(*(float(each[k]) for each in columns)) for name, k in positions(problem, state).items()
    }


def parts_from_analyses(problem: Problem, state: Assessment, restart: RestartData) -> dict[str, Any]:
    """Return the attributes of the Result that the analyses give, by name."""
    parts: dict[str, Any] = {}
    for analysis in problem.sampler.analyses if state.statistics else ():
        parts |= analysis.result_parts(state, restart, positions(problem, state))
    return parts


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
