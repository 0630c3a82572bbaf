"""Runs the aquifers of Graham, Kuo, Nuyens, Scheichl and Sloan, and prints each value beside the paper's.

    .venv/bin/python scripts/accuracy/aquifers.py [grids] [limits] [savings]

grids    Tables 3, 6 and 7 for m = 33, 65 and 129 (10 core-minutes)
limits   their values for h -> 0, by multilevel and multi-index runs (25 core-minutes)
savings  Table 5: the samples that QMC and MC need (5 core-minutes)

Exits with 1 if a value is more than three combined standard errors from the paper's.
"""

import argparse
import logging
import math
import multiprocessing
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2] / "tests"))

import numpy as np
from extrapolate import on_one_grid
from references import AQUIFER_TABLES

import miqmc_mpi

SAMPLES = {33: 2**17, 65: 2**15, 129: 2**13}
LIMIT_TOLERANCES = [2e-4, 5e-4, 1e-3, 4e-3, 8e-3, 6e-2, 2e-3, 1.5e-2]  # for the rows of AQUIFER_TABLES
SAVINGS = {1: (17, 64_000, 4_250_000), 2: (129, 16_700, 982_000)}  # m, and the paper's samples by QMC and MC


def study_of(row):
    """Return the name and the settings of the study behind a row of the paper's tables."""
    case, quantity, separable = row
    return f"aquifer-{case}", {"quantity": [{"kind": quantity}], "field.separable": separable}


def mean_on_grid(job):
    row, cells = job
    study, settings = study_of(row)
    estimate = on_one_grid(study, cells, SAMPLES[cells], settings)
    return estimate.mean, estimate.standard_error


def mean_in_limit(job):
    row, method, tolerance = job
    study, settings = study_of(row)
    logging.disable(logging.WARNING)
    settings = settings | {"estimator.method": method, "estimator.tolerance": tolerance}
    result = miqmc_mpi.run(study, settings=settings)
    (estimate,) = result.quantities.values()
    assert result.converged, result
    return estimate.mean, estimate.rmse


def compare(jobs, estimates, published):
    """Print the table, and return whether all estimates are within three combined standard errors."""
    print(
        "| Case | Quantity | Grid or method | miqmc | Paper | Difference / combined error |\n"
        + "|---" * 6
        + "|"
    )
    scores = []
    for job, (mean, error), (value, interval) in zip(jobs, estimates, published, strict=True):
        (case, quantity, separable), grid_or_method = job[:2]
        label = case, quantity if separable else f"{quantity}, Euclidean", grid_or_method
        scores.append((mean - value) / math.hypot(error, interval / 1.96))
        print(
            f"| {' | '.join(map(str, label))} | {mean:.5f} ± {error:.1e} | {value:.5f} | {scores[-1]:+.1f} |",
            flush=True,
        )
    return max(map(abs, scores)) <= 3


def grids(pool):
    jobs = [(row, cells) for row in AQUIFER_TABLES for cells in SAMPLES]
    return compare(jobs, pool.imap(mean_on_grid, jobs), [AQUIFER_TABLES[row][cells] for row, cells in jobs])


def limits(pool):
    rows = zip(AQUIFER_TABLES, LIMIT_TOLERANCES, strict=True)
    jobs = [(row, method, tolerance) for row, tolerance in rows for method in ("mlqmc", "miqmc")]
    return compare(jobs, pool.imap(mean_in_limit, jobs), [AQUIFER_TABLES[row]["limit"] for row, *_ in jobs])


def one_shift(job):
    """Return the outflow at the first points of one shift."""
    from miqmc_mpi.catalogue.problem import Machine, build_problem
    from miqmc_mpi.catalogue.reading import read_study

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
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="by default all")
    names = parser.parse_args().parts or parts
    if set(names) - set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    with multiprocessing.get_context("spawn").Pool() as workers:
        agreements = [parts[name](workers) for name in names]
    sys.exit(not all(agreements))
