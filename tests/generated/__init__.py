"""Seeded studies with exact answers, by family.

`scripts/accuracy/calibrate_generated.py` runs hundreds of them, and the tests a few.
"""

import functools
import math
from collections.abc import Callable

import miqmc_mpi

from . import darcy, simulators, sites
from .study import Generated

FAMILIES: dict[str, Callable[[int], Generated]] = {
    name: functools.partial(simulators.generate, name) for name in simulators.OUTPUTS
} | {
    family.__name__: family
    for family in (simulators.tight, darcy.layers, darcy.wells, darcy.conditioned, darcy.series, sites.sites)
}


def trial(family, seed, settings=None, looser=1):
    """Run one study. Return its error in tolerances, and the result."""
    study = FAMILIES[family](seed)
    goal = {key: looser * value for key, value in study.tables["estimator"].items() if "tolerance" in key}
    result = miqmc_mpi.run(study.tables | {"estimator": study.tables["estimator"] | goal}, settings=settings)
    found = next(iter(result.quantities.values()))
    return (found.mean - study.truth) / (looser * study.tolerance), result


def root_mean_square(values):
    return math.sqrt(sum(value**2 for value in values) / max(len(values), 1))
