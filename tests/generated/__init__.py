"""Seeded studies with exact answers, by family. `scripts/calibrate_generated.py` runs hundreds, and the tests a few."""

import functools
import math
from collections.abc import Callable

import miqmc_mpi

from . import darcy, simulators
from .study import Generated

FAMILIES: dict[str, Callable[[int], Generated]] = {
    name: functools.partial(simulators.generate, name) for name in simulators.OUTPUTS
} | {"layers": darcy.layers, "wells": darcy.wells, "conditioned": darcy.conditioned}


def trial(family, seed, settings=None):
    """Run one study. Return its error in tolerances, and the result."""
    study = FAMILIES[family](seed)
    result = miqmc_mpi.run(study.tables, settings=settings)
    found = next(iter(result.quantities.values()))
    return (found.mean - study.truth) / study.tolerance, result


def root_mean_square(values):
    return math.sqrt(sum(value**2 for value in values) / max(len(values), 1))
