"""Times whole runs with `method = "auto"`, for docs/performance.md. Use one core of a quiet machine.

.venv/bin/python scripts/benchmarks/whole_runs.py [PART ...]
"""

import logging
from pathlib import Path

import numpy as np
from harness import print_header, run_parts

import miqmc_mpi

SHORTEST, LONGEST = 0.5, 60.0  # seconds
STEP = 2.5  # by which the time is meant to grow from run to run


def run(study, **estimator):
    result = miqmc_mpi.run(study, settings={f"estimator.{key}": value for key, value in estimator.items()})
    return result, next(iter(result.quantities.values()))


def rates():
    """Fit r in error ~ time^-r to ever tighter runs. One that runs out of time counts with the error that it has."""
    print_header("Study", "Method", "Seconds", "Errors", "r")
    for study, tolerance, guess in (
        ("smooth-3d", 1e-7, 1.8),
        ("medium-3d", 4e-5, 0.7),
        ("rough-3d", 1.5e-4, 0.7),
    ):
        run(study, max_seconds=0.01)  # loads the kernels
        seconds, errors = [], []
        while not seconds or seconds[-1] < LONGEST / STEP:
            result, answer = run(study, tolerance=tolerance, max_seconds=LONGEST)
            if result.seconds >= SHORTEST:
                seconds.append(result.seconds)
                errors.append(answer.rmse)
            if not result.converged:
                break
            tolerance = answer.rmse / STEP**guess
        rate = -np.polyfit(np.log(seconds), np.log(errors), 1)[0]
        spans = f"{seconds[0]:.1f} to {seconds[-1]:.0f} | {errors[0]:.1e} to {errors[-1]:.1e}"
        print(f"| `{study}` | {result.method} | {spans} | {rate:.2f} |", flush=True)


def site():
    """Run the benchmark's 3-D site to 1 %, and to 10 % on plain grids."""
    study = Path(__file__).with_name("contest") / "site-3d.toml"
    print_header("Method", "Relative tolerance", "Seconds", "Outflow")
    run(study, max_seconds=0.01)
    for method, tolerance in (("auto", 0.01), ("mlqmc", 0.1)):
        result, answer = run(study, method=method, relative_tolerance=tolerance, max_seconds=LONGEST)
        print(
            f"| {method} | {tolerance} | {result.seconds:.1f} | {answer.mean:.0f} ± {answer.rmse:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    run_parts(__doc__, rates, site)
