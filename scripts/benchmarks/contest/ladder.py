"""Runs one contestant at ever tighter tolerances, until a run is long enough. Those runs are its ladder.

main.py starts this script with the arguments of `climb` as JSON on standard input, and reads the runs as JSON.
"""

import argparse
import importlib
import json
import math
import sys

_STEP = 2.0


def next_tolerance(runs, seconds):
    """Return a tolerance that is one step tighter, or less than a step where that should take a little over `seconds`."""
    last, slope = runs[-1], 2.0
    if len(runs) > 2 and last["seconds"] > 1.5 * runs[-3]["seconds"]:
        slope = math.log(last["seconds"] / runs[-3]["seconds"], runs[-3]["tolerance"] / last["tolerance"])
    return last["tolerance"] / min(_STEP, max(1.15, (1.25 * seconds / last["seconds"]) ** (1 / slope)))


def climb(module, arguments, tolerance, seconds, runs):
    run = importlib.import_module(module).runner(**arguments)
    first = run(tolerance) | {"tolerance": tolerance}
    if not runs and first["seconds"] > 3:  # a shorter first run is repeated with warm caches
        runs = [first]
    while not runs or runs[-1]["seconds"] < seconds and not runs[-1].get("exhausted"):
        tolerance = next_tolerance(runs, seconds) if runs else tolerance
        runs.append(run(tolerance) | {"tolerance": tolerance})
    return runs


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter).parse_args()
    json.dump(climb(**json.load(sys.stdin)), sys.stdout)
