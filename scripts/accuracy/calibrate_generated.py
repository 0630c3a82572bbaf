"""Measures whether the error bar is honest on generated studies with exact answers, on which nobody has tuned it.

    .venv/bin/python scripts/accuracy/calibrate_generated.py                          # the table in docs/accuracy.md
    .venv/bin/python scripts/accuracy/calibrate_generated.py --first 0 --list kinked  # the seeds for tuning, and each miss

Tune on seeds below 10,000 only. Exits with 1 if a family misses one of the goals.
"""

import argparse
import functools
import logging
import multiprocessing
import statistics
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2] / "tests"))

from generated import FAMILIES, root_mean_square, trial

from miqmc_mpi.study.settings import parse_setting

MOST_RMSE, WORST_ERROR, MOST_STOPPED = 1.1, 4.0, 0.05  # the first two in tolerances


def solve(family, settings, seed):
    logging.disable(logging.WARNING)
    error, result = trial(family, seed, settings)
    return error, result.converged, sum(row.samples for row in result.indices)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--first", type=int, default=10_000, help="the first seed")
    parser.add_argument("--count", type=int, default=150, help="studies in each family")
    parser.add_argument("--seconds", type=float, default=30, help="after which a run stops short")
    parser.add_argument("--set", action="append", default=[], metavar="TABLE.KEY=VALUE")
    parser.add_argument(
        "--list", action="store_true", help="print the runs that stop short or are off by 2.5"
    )
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    settings = {"estimator.max_seconds": arguments.seconds} | dict(map(parse_setting, arguments.set))

    print(
        "| Family | Studies | True RMSE / tolerance | Worst error / tolerance | Stopped short | Median samples |"
    )
    print("|---" * 6 + "|")
    honest = True
    with multiprocessing.get_context("spawn").Pool() as pool:
        for family in arguments.families:
            runs = pool.map(functools.partial(solve, family, settings), seeds, chunksize=1)
            errors = [error for error, converged, _ in runs if converged]
            rmse, worst, stopped = root_mean_square(errors), max(map(abs, errors)), len(runs) - len(errors)
            samples = statistics.median(samples for *_, samples in runs)
            print(
                f"| {family} | {len(runs)} | {rmse:.2f} | {worst:.1f} | {stopped} | {samples:,.0f} |",
                flush=True,
            )
            honest &= rmse <= MOST_RMSE and worst < WORST_ERROR and stopped <= MOST_STOPPED * len(runs)
            for seed, (error, converged, _) in zip(seeds, runs, strict=True):
                if arguments.list and (abs(error) > 2.5 or not converged):
                    outcome = "off by" if converged else "stopped short at"
                    print(f"  seed {seed}: {outcome} {error:+.1f}: {FAMILIES[family](seed).about}")
    return 0 if honest else 1


if __name__ == "__main__":
    sys.exit(main())
