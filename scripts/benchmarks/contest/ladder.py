"""Runs one contestant at ever tighter tolerances until a run is long enough. JSON in, JSON out."""

import importlib
import json
import math
import sys

_STEP = 2.0


def next_tolerance(runs, seconds):
    """A step tighter, or less where that should take a little over `seconds`."""
    last, slope = runs[-1], 2.0
    if len(runs) > 2 and last["seconds"] > 1.5 * runs[-3]["seconds"]:
        slope = math.log(last["seconds"] / runs[-3]["seconds"], runs[-3]["tolerance"] / last["tolerance"])
    return last["tolerance"] / min(_STEP, max(1.15, (1.25 * seconds / last["seconds"]) ** (1 / slope)))


def climb(module, arguments, tolerance, seconds, runs):
    run = importlib.import_module(module).runner(**arguments)
    first = run(tolerance) | {"tolerance": tolerance}
    runs = runs or [first] * (first["seconds"] > 3)  # a short one is repeated with warm caches
    while not runs or runs[-1]["seconds"] < seconds:
        tolerance = next_tolerance(runs, seconds) if runs else tolerance
        runs.append(run(tolerance) | {"tolerance": tolerance})
    return runs


if __name__ == "__main__":
    json.dump(climb(**json.load(sys.stdin)), sys.stdout)
