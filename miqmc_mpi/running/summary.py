"""Turns the estimator's state into the parts of a Result."""

import importlib
import math
import platform
import sys

import numpy as np

from ..estimator.planner import Assessment
from ..parallel.world import mpi_library
from ..results.ledger import Ledger
from ..results.result import Estimate, IndexStatistics
from ..version import __version__
from .problem import Problem


def by_output(problem: Problem, values: np.ndarray) -> dict[str, float]:
    return dict(zip(problem.sampler.model.outputs, values.tolist(), strict=True))


def estimates(problem: Problem, state: Assessment) -> dict[str, Estimate]:
    names = problem.sampler.model.outputs
    if not state.statistics:
        return dict.fromkeys(names, Estimate(*[math.nan] * 6))
    columns = (state.mean, state.rmse, state.standard_error, state.bias, state.deviation, state.tolerance)
    return {name: Estimate(*row) for name, row in zip(names, np.transpose(columns).tolist(), strict=True)}


def index_statistics(problem: Problem, state: Assessment, ledger: Ledger) -> tuple[IndexStatistics, ...]:
    return tuple(
        IndexStatistics(
            index,
            problem.sampler.resolution(index).grid,
            each.samples,
            problem.sampler.resolution(index).solver,
            int(ledger.effort[index][2]),
            *(
                by_output(problem, v)
                for v in (each.mean, np.sqrt(state.measured[index].variance), np.sqrt(each.error_variance))
            ),
        )
        for index, each in state.statistics.items()
    )


def findings(problem: Problem, state: Assessment, ledger: Ledger) -> list[str]:
    """Return the warnings that only the samples can give."""
    warnings = []
    if retries := int(sum(effort[2] for effort in ledger.effort.values())):
        warnings.append(
            f"{retries} solve(s) did not converge at first and were repeated with a sturdier solver"
        )
    if not state.statistics:
        return warnings
    for k, name in enumerate(problem.sampler.model.outputs):
        if problem.tolerance.relative and abs(state.mean[k]) < 2 * state.rmse[k] < 0.02 * state.deviation[k]:
            warnings.append(f"the mean of {name!r} may be 0, and then no relative tolerance can be met")
        elif state.tolerance[k] < 3 * problem.study.solver.tolerance * abs(state.mean[k]):
            warnings.append(
                f"the tolerance on {name!r} is near the linear solver's error; lower solver.tolerance"
            )
    return warnings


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
