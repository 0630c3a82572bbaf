"""Runs of the planner on made-up differences with normal noise, whose true sums are known. No model is solved.

`scripts/accuracy/signed_tail.py` runs hundreds of them, and the tests a few.
"""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from miqmc_mpi.estimator import index_sets
from miqmc_mpi.estimator.assessment import Assessment
from miqmc_mpi.estimator.indices import Index
from miqmc_mpi.estimator.method import Method
from miqmc_mpi.estimator.planning.planner import next_round
from miqmc_mpi.estimator.statistics import from_prefixes
from miqmc_mpi.estimator.tolerance import Tolerance

SHIFTS = 16
_LEVELS = np.arange(60)
_H = 2.0**-_LEVELS

# By name, the output on each level, for two orders p <= q
OUTPUTS = {
    "one order": lambda luck, p, q: _H**p,
    "two orders": lambda luck, p, q: _H**p + 10 ** luck.uniform(-1, 1) * _H**q,
    "opposite signs": lambda luck, p, q: _H**p - 10 ** luck.uniform(-1, 1) * _H ** max(q, p + 0.5),
    "a hidden low order": lambda luck, p, q: _H**2 + luck.uniform(-0.1, 0.1) * _H ** min(p, 1.33),
    "h log h": lambda luck, p, q: _H ** np.clip(p, 1, 2) * (luck.uniform(0, 3) + _LEVELS),
    "growth at first": lambda luck, p, q: 1 / (1 + (_H * 2 ** luck.uniform(0, 2.5)) ** -min(p, 2)),
    "erratic meshes": lambda luck, p, q: _H ** min(p, 2) * (1 + 0.25 * luck.standard_normal(len(_H))),
}


@dataclass(frozen=True)
class MadeUp:
    """The mean, the standard deviation and the nominal seconds of the difference at each index."""

    mean: Callable[[Index], float]
    deviation: Callable[[Index], float]
    seconds: Callable[[Index], float]
    truth: float
    tolerance: float
    directions: int = 1


def generate(name, seed):
    """Return a multilevel study with one of the `OUTPUTS`."""
    luck = np.random.default_rng([zlib.crc32(name.encode()), seed])
    p, q = np.sort(luck.choice([0.7, 1, 1, 1.5, 2, 2, 2, 3], 2))
    means = np.diff(OUTPUTS[name](luck, p, q), prepend=0) * luck.choice([-1, 1])
    size, growth = abs(means[1:4]).max(), luck.choice([2.2, 4.5])
    deviations = size * np.append(luck.uniform(1, 10), 10 ** luck.uniform(-1.5, 0.3) * _H ** min(q, 2))
    return MadeUp(
        lambda index: means[index],
        lambda index: deviations[index],
        lambda index: 1e-4 * growth ** index[0] if index[0] < 25 else math.inf,
        means.sum(),
        size * 10 ** luck.uniform(-2.3, -0.7),
    )


def run(study, seed, **known):
    """Return the last assessment of a run, and its error in tolerances. `known` are attributes of the `Method`."""
    luck, orders = np.random.default_rng(seed), (2.0,) * study.directions
    method = Method(index_sets.Adaptive(), study.directions, True, SHIFTS, orders, study.seconds, **known)
    rules, measured = {}, {}  # by index, the pairs (points, sums) of all rules so far
    while planned := next_round(state := Assessment(method, Tolerance(study.tolerance), dict(measured))):
        for index, points in planned.points.items():
            prefixes = rules.setdefault(index, [(0, 0.0)])
            while (have := prefixes[-1][0]) < points:
                new, mean, deviation = max(have, 1), study.mean(index), study.deviation(index)
                means = mean + deviation / math.sqrt(new) * luck.standard_normal(SHIFTS)
                sums = new * np.column_stack([means, means**2 + deviation**2 * (1 - 1 / new)])
                prefixes.append((have + new, prefixes[-1][1] + sums[:, :, None, None]))
            measured[index] = from_prefixes(index, prefixes[1:], quasi=True)
    return state, (state.mean[0] - study.truth) / study.tolerance
