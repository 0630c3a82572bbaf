"""What the benchmarks share: timing, building a sampler, printing a table and reading the command line."""

import argparse
import statistics
import time

from miqmc_mpi.catalogue.problem import Machine, build_problem
from miqmc_mpi.catalogue.reading import read_study


def median_seconds(*actions, repeats=7):
    """Return the median time of each action. They run in turn, so that a slow spell of the machine hits them all."""

    def timed(action):
        started = time.perf_counter()
        action()
        return time.perf_counter() - started

    rounds = [list(map(timed, actions)) for _ in range(repeats + 1)][1:]  # the first warms the caches
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


def single_grid_sampler(study, cells, solver):
    settings = {"model.cells": cells, "estimator.method": "qmc", "solver.kind": solver}
    return build_problem(read_study(study, settings), Machine()).sampler


def print_header(*columns):
    """Print the first two lines of a Markdown table."""
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")


def run_parts(description, *functions):
    """Run those of the functions that the command line names, or else all of them."""
    parts = {function.__name__.replace("_", "-"): function for function in functions}
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; by default all")
    names = parser.parse_args().parts or parts
    if unknown := [name for name in names if name not in parts]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(parts)}")
    for name in names:
        parts[name]()
