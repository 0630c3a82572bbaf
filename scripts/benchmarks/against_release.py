"""Compares the time to a tolerance with that of an earlier commit, which is checked out beside this one.

    .venv/bin/python scripts/benchmarks/against_release.py COMMIT [PART ...]

Each tree runs in a process of its own, on one core, and the two take turns. A time is the result's `seconds`, so it
leaves out the start of Python. The earlier commit runs a shipped study as it shipped it.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import print_header

ROOT = Path(__file__).parents[2]
WORKER = """
import json, logging, sys
import miqmc_mpi

logging.disable(logging.WARNING)
for line in sys.stdin:
    study, settings = json.loads(line)
    miqmc_mpi.run(study, settings=settings | {"estimator.max_seconds": 0.01})  # loads the kernels
    result = miqmc_mpi.run(study, settings=settings)
    answer = next(iter(result.quantities.values()))
    print(json.dumps([result.seconds, answer.mean, answer.rmse, result.method]), flush=True)
"""

AUTO = {"estimator.method": "auto"}
WILD = AUTO | {"field.terms": 20, "field.variance": 2}
SQUARE = {"model.dim": 2}
EUCLIDEAN = {"field.separable": False}
PARTS = {
    "smooth": [
        ("smooth-3d", {}, 4e-7),
        ("smooth-3d-flow", {}, 6e-6),
        ("smooth-3d", WILD, 4e-6),
        ("smooth-3d", WILD | {"field.length": 0.5}, 1.8e-5),
        ("smooth-3d-flow", WILD, 4.6e-5),
        ("smooth-3d-flow", WILD | SQUARE, 8e-5),
        ("smooth-3d-flow", WILD | SQUARE | {"field.length": 0.5}, 4e-5),
        ("smooth-3d", WILD | SQUARE | {"field.length": 0.7, "quantity.0.at": [0.3, 0.6]}, 3.3e-6),
        (
            "smooth-3d-flow",
            AUTO | EUCLIDEAN | {"field.terms": 16, "field.variance": 1.5, "field.length": 0.6},
            1e-4,
        ),
    ],
    "rough": [
        ("aquifer-2", {}, 2e-4),
        ("rough-3d-flow", {}, 1.2e-3),
        ("aquifer-2", EUCLIDEAN, 2e-3),
        ("aquifer-5", EUCLIDEAN, 1.5e-2),
    ],
}


@contextlib.contextmanager
def runner(tree):
    """Yield a function that runs a study with the package in a tree, and returns [seconds, mean, rmse, method]."""
    environment = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", WORKER], cwd=tree, env=environment, **pipes) as worker:

        def run(study, settings):
            print(json.dumps([study, settings]), file=worker.stdin, flush=True)
            return json.loads(worker.stdout.readline())

        yield run


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    arguments = parser.parse_args()
    archive = subprocess.run(
        ["git", "archive", arguments.commit], cwd=ROOT, stdout=subprocess.PIPE, check=True
    )
    with tempfile.TemporaryDirectory() as earlier:
        subprocess.run(["tar", "-x", "-C", earlier], input=archive.stdout, check=True)
        print_header(
            "Study", "Changes", "Tolerance", "Earlier, s", "Now, s", "Method", "Ratio", "Gap / errors"
        )
        with runner(earlier) as run_earlier, runner(ROOT) as run_now:
            for study, changes, tolerance in (
                row for part in arguments.parts or PARTS for row in PARTS[part]
            ):
                settings = changes | {"estimator.tolerance": tolerance}
                (before, old_mean, old_rmse, _) = run_earlier(study, settings)
                (now, mean, rmse, method) = run_now(study, settings)
                gap = abs(mean - old_mean) / (rmse**2 + old_rmse**2) ** 0.5
                words = ", ".join(f"{key} = {value}" for key, value in changes.items() if key not in AUTO)
                times = f"{before:.1f} | {now:.2f} | {method} | {before / now:.1f} | {gap:.1f}"
                print(f"| `{study}` | {words} | {tolerance:g} | {times} |", flush=True)


if __name__ == "__main__":
    main()
