"""Measures the error and the error bar of runs with a budget, for the tables in docs/budgets.md.

    .venv/bin/python scripts/accuracy/budgets.py smooth            # 150 calls, beside multilevel Monte Carlo
    .venv/bin/python scripts/accuracy/budgets.py rough             # generated studies with kinks, jumps and heavy tails
    .venv/bin/python scripts/accuracy/budgets.py smooth --tuning   # other simulators and seeds, for tuning

Tune only with --tuning. Exits with 1 if a row misses one of the goals.
"""

import argparse
import logging
import math
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2] / "tests"))

from generated import FAMILIES, root_mean_square, simulators, six_inputs

import miqmc_mpi

MOST_TRUE_BY_REPORTED, MOST_BY_PEER = 1.1, 0.5


def smooth(seeds, budgets, tuning):
    """Print a row for each simulator and budget, and yield whether it meets the goals."""
    print("| Simulator | Calls | True RMSE | True / reported | True / best MLMC |\n" + "|---" * 5 + "|")
    for name, simulator in (six_inputs.FOR_TUNING if tuning else six_inputs.FOR_REPORTING).items():
        for calls in budgets or [150]:
            found = [simulator.run(seed, max_calls=calls).quantities["output"] for seed in seeds]
            true = root_mean_square([answer.mean - simulator.truth for answer in found])
            by_reported = true / root_mean_square([answer.rmse for answer in found])
            by_peer = true / simulator.best_monte_carlo(calls)
            print(f"| {name} | {calls:,} | {true:.1e} | {by_reported:.2f} | {by_peer:.2f} |", flush=True)
            yield by_reported <= MOST_TRUE_BY_REPORTED and (by_peer <= MOST_BY_PEER or calls < 150)


def rough(seeds, budgets, tuning):
    """The same for the generated studies. Each has a scale of its own, so each error is divided by its own error bar."""
    print(
        "| Family | Calls | RMS of error / error bar | Beyond 3 error bars | Worst | No error bar |\n"
        + "|---" * 6
        + "|"
    )
    for family in simulators.OUTPUTS:
        for calls in budgets or [40, 150, 1000, 5000]:
            ratios = []
            for seed in seeds:
                study = FAMILIES[family](seed)
                estimator = {"seed": seed, "max_calls": calls, "tolerance": 1e-4 * study.tolerance}
                answer = miqmc_mpi.run(study.tables | {"estimator": estimator}).quantities["output"]
                if answer.rmse < math.inf:
                    ratios.append(abs(answer.mean - study.truth) / answer.rmse)
                    if tuning and ratios[-1] > 3:
                        print(f"  seed {seed}: off by {ratios[-1]:.1f}: {study.about}")
            spread, far = root_mean_square(ratios), sum(ratio > 3 for ratio in ratios)
            cells = f"{spread:.2f} | {far} | {max(ratios):.1f} | {len(seeds) - len(ratios)}"
            print(f"| {family} | {calls:,} | {cells} |", flush=True)
            yield spread <= MOST_TRUE_BY_REPORTED


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", choices=["smooth", "rough"])
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--count", type=int, default=100, help="seeds in each row")
    parser.add_argument("--calls", type=int, nargs="+", help="the budgets")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    first = 0 if arguments.tuning else 20_000
    rows = smooth if arguments.table == "smooth" else rough
    return (
        0 if all(list(rows(range(first, first + arguments.count), arguments.calls, arguments.tuning))) else 1
    )


if __name__ == "__main__":
    sys.exit(main())
