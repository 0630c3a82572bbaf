"""Measures whether the error bar is honest on the shipped studies: the true RMSE over many seeds against the tolerance.

    .venv/bin/python scripts/accuracy/calibrate.py                       # the table in docs/accuracy.md
    .venv/bin/python scripts/accuracy/calibrate.py --method mlqmc --scale 4 rough-3d

The reference means are in tests/references.py. Exits with 1 if a true RMSE exceeds 1.1 tolerances.
"""

import argparse
import functools
import logging
import multiprocessing
import statistics
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2] / "tests"))

from generated import root_mean_square
from references import MEANS

import miqmc_mpi

TOLERANCES = {
    "smooth-3d": 3e-5,
    "smooth-3d-flow": 3e-4,
    "medium-3d": 1e-4,
    "medium-3d-flow": 1.5e-3,
    "rough-3d": 4e-4,
    "rough-3d-flow": 8e-3,
    "aquifer-2": 2e-3,
    "aquifer-5": 2e-2,
    "aquifer-2 Euclidean": 8e-3,
    "heat-exchanger": 0.6,
}


def solve(study, method, tolerance, seed):
    logging.disable(logging.WARNING)
    settings = {"estimator.method": method, "estimator.tolerance": tolerance, "estimator.seed": seed}
    settings |= {"field.separable": False} if "Euclidean" in study else {}
    result = miqmc_mpi.run(study.split()[0], settings=settings)
    assert result.converged, result
    return *result.quantities.values(), result.seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", default=list(TOLERANCES))
    parser.add_argument("--method", default="auto")
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the tolerances")
    arguments = parser.parse_args()

    print(
        "| Study | Tolerance | Reference | True RMSE / tolerance | Reported RMSE / tolerance "
        "| Mean error / tolerance | Worst error / tolerance | Seconds per run |"
    )
    print("|---" * 8 + "|")
    honest = True
    with multiprocessing.get_context("spawn").Pool() as pool:
        for study in arguments.studies:
            tolerance = TOLERANCES[study] * arguments.scale
            truth = MEANS[study]
            runs = pool.map(
                functools.partial(solve, study, arguments.method, tolerance), range(arguments.seeds)
            )
            errors = [(estimate.mean - truth) / tolerance for estimate, _ in runs]
            reported = root_mean_square([estimate.rmse / tolerance for estimate, _ in runs])
            print(
                f"| `{study}` | {tolerance:g} | {truth:.6g} | {root_mean_square(errors):.2f} | {reported:.2f} "
                f"| {statistics.fmean(errors):+.2f} | {max(map(abs, errors)):.1f} "
                f"| {statistics.fmean(seconds for _, seconds in runs):.2f} |",
                flush=True,
            )
            honest &= root_mean_square(errors) <= 1.1
    return 0 if honest else 1


if __name__ == "__main__":
    sys.exit(main())
