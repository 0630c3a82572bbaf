"""Is the error bar honest? Compares the true RMSE over many seeds with the tolerance.

    .venv/bin/python scripts/accuracy/calibrate.py                       # the table in docs/accuracy.md
    .venv/bin/python scripts/accuracy/calibrate.py --method mlqmc --scale 4 rough-3d

The truths are published, or are the longest runs of scripts/benchmark, or of this study with a tighter tolerance.
Exits with 1 if a ratio exceeds 1.1.
"""

import argparse
import functools
import logging
import math
import multiprocessing
import statistics
import sys

import miqmc_mpi

# The tolerance and the truth. Those of the aquifers are the limits of Graham, Kuo, Nuyens, Scheichl and Sloan.
# That of aquifer-2 is fitted to their grids with a free order; docs/accuracy.md says why.
STUDIES = {
    "smooth-3d": (3e-5, 0.0815367),
    "smooth-3d-flow": (3e-4, 1.49754),
    "medium-3d": (1e-4, 0.0539728),
    "medium-3d-flow": (1.5e-3, 1.21707),
    "rough-3d": (4e-4, 0.0502464),
    "rough-3d-flow": (8e-3, 1.1097),
    "aquifer-2": (2e-3, 1.10060),
    "aquifer-5": (2e-2, 1.062633),
    "aquifer-2 Euclidean": (8e-3, 1.134433),
    "heat-exchanger": (0.6, 59.15),
}


def solve(study, method, tolerance, seed):
    logging.disable(logging.WARNING)
    settings = {"estimator.method": method, "estimator.tolerance": tolerance, "estimator.seed": seed}
    settings |= {"field.separable": False} if "Euclidean" in study else {}
    result = miqmc_mpi.run(study.split()[0], settings=settings)
    assert result.converged, result
    return *result.quantities.values(), result.seconds


def root_mean_square(values):
    return math.sqrt(statistics.fmean(value**2 for value in values))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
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
            tolerance, truth = STUDIES[study][0] * arguments.scale, STUDIES[study][1]
            runs = pool.map(
                functools.partial(solve, study, arguments.method, tolerance), range(arguments.seeds)
            )
            errors = [(estimate.mean - truth) / tolerance for estimate, _ in runs]
            reported = root_mean_square(estimate.rmse / tolerance for estimate, _ in runs)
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
