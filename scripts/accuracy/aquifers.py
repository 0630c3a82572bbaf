"""The five cases of Graham, Kuo, Nuyens, Scheichl and Sloan, beside their tables.

    .venv/bin/python scripts/accuracy/aquifers.py [grids] [limits] [savings]

grids    Tables 3, 6 and 7 for m = 33, 65 and 129 (10 core-minutes)
limits   their values for h -> 0, by multilevel and multi-index runs (25 core-minutes)
savings  Table 5: the samples that QMC and MC need (5 core-minutes)

Exits with 1 if a value is more than three combined standard errors from the paper's.
"""

import logging
import math
import multiprocessing
import sys

import numpy as np
from extrapolate import on_one_grid

import miqmc_mpi

TIME, EUCLIDEAN = {"quantity": [{"kind": "breakthrough-time"}]}, {"field.separable": False}
# (case, what, settings): the paper's (mean, half-width of its 95 % interval) for m = 33, 65, 129 and the limit
TABLES = [
    ((1, "outflow", {}), [(1.314970, 3.5e-5), (1.315102, 4.1e-5), (1.315174, 4.2e-5), (1.315215, 1.2e-5)]),
    ((2, "outflow", {}), [(1.097452, 2.3e-5), (1.099467, 2.7e-5), (1.100222, 4.6e-5), (1.100811, 1.1e-4)]),
    ((3, "outflow", {}), [(1.000958, 2.7e-5), (1.011073, 2.0e-5), (1.015403, 2.5e-5), (1.018492, 1.9e-4)]),
    ((5, "outflow", {}), [(1.022453, 8.6e-5), (1.045101, 1.1e-4), (1.055474, 6.8e-5), (1.062633, 3.1e-4)]),
    ((2, "time", TIME), [(1.307184, 3.7e-4), (1.304328, 5.1e-4), (1.303665, 3.7e-4), (1.302792, 3.6e-4)]),
    ((5, "time", TIME), [(1.572801, 9.8e-4), (1.533775, 1.3e-3), (1.516761, 1.6e-3), (1.507003, 1.2e-3)]),
    ((2, "outflow, Euclidean", EUCLIDEAN), [(1.118664, 3.5e-5), (1.125159, 2.7e-5), (1.128976, 5.2e-5), (1.134433, 3.2e-4)]),
    ((5, "outflow, Euclidean", EUCLIDEAN), [(1.001956, 1.1e-4), (1.035609, 8.0e-5), (1.059344, 1.1e-4), (1.092632, 2.9e-3)]),
]  # fmt: skip
SAMPLES = {33: 2**17, 65: 2**15, 129: 2**13}
LIMIT_TOLERANCES = [2e-4, 5e-4, 1e-3, 4e-3, 8e-3, 6e-2, 2e-3, 1.5e-2]
SAVINGS = {1: (17, 64_000, 4_250_000), 2: (129, 16_700, 982_000)}  # m, and the paper's samples by QMC and MC


def single(job):
    (case, _, settings), cells = job
    estimate = on_one_grid(f"aquifer-{case}", cells, SAMPLES[cells], settings)
    return estimate.mean, estimate.standard_error


def limit(job):
    (case, _, settings), method, tolerance = job
    logging.disable(logging.WARNING)
    settings = settings | {"estimator.method": method, "estimator.tolerance": tolerance}
    result = miqmc_mpi.run(f"aquifer-{case}", settings=settings)
    (estimate,) = result.quantities.values()
    assert result.converged, result
    return estimate.mean, estimate.rmse


def compare(labels, found, published):
    print(
        "| Case | Quantity | Grid or method | miqmc | Paper | Difference / combined error |\n"
        + "|---" * 6
        + "|"
    )
    scores = []
    for label, (mean, error), (value, interval) in zip(labels, found, published, strict=True):
        scores.append((mean - value) / math.hypot(error, interval / 1.96))
        print(
            f"| {' | '.join(map(str, label))} | {mean:.5f} ± {error:.1e} | {value:.5f} | {scores[-1]:+.1f} |",
            flush=True,
        )
    return max(map(abs, scores)) <= 3


def grids(pool):
    jobs = [(row, cells) for row, _ in TABLES for cells in SAMPLES]
    published = [value for _, values in TABLES for value in values[:3]]
    return compare([(*row[:2], cells) for row, cells in jobs], pool.imap(single, jobs), published)


def limits(pool):
    methods = ("mlqmc", "miqmc")
    jobs = [(row, m, tol) for (row, _), tol in zip(TABLES, LIMIT_TOLERANCES, strict=True) for m in methods]
    published = [values[3] for _, values in TABLES for _ in methods]
    return compare([(*row[:2], method) for row, method, _ in jobs], pool.imap(limit, jobs), published)


def one_shift(job):
    """Return the outflow at the first points of one shift."""
    from miqmc_mpi.catalogue.reading import read_study
    from miqmc_mpi.running.problem import Machine, build_problem

    case, cells, points, shift = job
    settings = {
        "model.cells": cells,
        "estimator.method": "qmc",
        "estimator.shifts": 1024,
        "estimator.tilt": False,
    }
    sampler = build_problem(read_study(f"aquifer-{case}", settings), Machine()).sampler
    chunks = (range(first, first + 8) for first in range(0, points, 8))
    return np.concatenate(
        [sampler.evaluate((0,), chunk, range(shift, shift + 1))[0][:, 0, 0] for chunk in chunks]
    )


def savings(pool):
    """The error of 16 shifts is estimated from more of them, since the paper's own estimates are noisy."""
    print("| Case | m | QMC samples | MC samples | MC / QMC | 90 % interval | Paper |\n" + "|---" * 7 + "|")
    for case, (cells, by_qmc, by_mc) in SAVINGS.items():
        sizes, shifts = (2 ** np.arange(8, 14), 256) if case == 1 else (2 ** np.arange(6, 11), 64)
        values = np.array(pool.map(one_shift, [(case, cells, sizes[-1], shift) for shift in range(shifts)]))
        means, monte_carlo = values.cumsum(axis=1)[:, sizes - 1] / sizes, (1.96 * values.std() / 1e-3) ** 2

        def needed(rows, means=means, sizes=sizes):
            slope, offset = np.polyfit(
                np.log(16 * sizes), np.log(1.96 * means[rows].std(axis=0, ddof=1) / 4), 1
            )
            return math.exp((math.log(1e-3) - offset) / slope)

        resampled = [needed(rows) for rows in np.random.default_rng(0).integers(shifts, size=(1000, shifts))]
        low, high = monte_carlo / np.percentile(resampled, [95, 5])
        print(
            f"| {case} | {cells} | {needed(slice(None)):,.0f} | {monte_carlo:,.0f} | {monte_carlo / needed(slice(None)):.0f} "
            f"| {low:.0f} to {high:.0f} | {by_mc / by_qmc:.0f} |",
            flush=True,
        )
    return True


if __name__ == "__main__":
    parts = {"grids": grids, "limits": limits, "savings": savings}
    with multiprocessing.get_context("spawn").Pool() as workers:
        sys.exit(not all([parts[name](workers) for name in sys.argv[1:] or parts]))  # noqa: C419  (run all)
