"""Measures the peak and the growth of memory, for docs/performance.md. Takes about two minutes.

    .venv/bin/python scripts/benchmarks/memory.py

It solves a large 3-D sample and a large aquifer, then makes many PETSc solves, and then many rounds with checkpoints.
"""

import argparse
import logging
import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

from miqmc_mpi.parallel.world import World
from miqmc_mpi.running.loop import estimate
from miqmc_mpi.running.preparation import prepare


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def problem_of(study, **settings):
    logging.disable(logging.WARNING)
    return prepare(study, {key.replace("_", ".", 1): value for key, value in settings.items()}, World())


def large_sample():
    sampler = problem_of("rough-3d", model_cells=128, estimator_method="qmc", solver_kind="petsc").sampler
    for shift in range(2):
        started = time.perf_counter()
        value = sampler.evaluate((0,), range(1), range(shift, shift + 1))[0][0, 0, 0]
        print(
            f"rough-3d on 128³ through PETSc: {value:.5f} in {time.perf_counter() - started:.0f} s, peak {peak_megabytes():,.0f} MB"
        )


def large_aquifer():
    sampler = problem_of("aquifer-5", model_cells=1025, estimator_method="qmc").sampler
    values = [sampler.evaluate((0,), range(1), range(shift, shift + 1))[0][0, 0, 0] for shift in range(2)]
    print(f"aquifer-5 on 1025²: {values[-1]:.5f}, peak {peak_megabytes():,.0f} MB")


def many_solves():
    problem = problem_of("smooth-3d", estimator_method="qmc", solver_kind="petsc")
    for samples in (4096, 131_072):
        estimate(problem, World(), fixed_rounds=[{(0,): samples // 16}])
        print(f"after {samples:,} more PETSc solves: peak {peak_megabytes():.1f} MB")


def many_rounds():
    problem = problem_of("smooth-3d", estimator_method="mimc", estimator_checkpoint_seconds=0.1)
    for rounds in (100, 1000):
        plan = [dict.fromkeys(problem.method.first_round(), points) for points in range(1, rounds + 1)]
        with tempfile.TemporaryDirectory() as folder:
            estimate(problem, World(), Path(folder, "result.h5"), fixed_rounds=plan)
        print(f"after {rounds:,} more rounds with checkpoints: peak {peak_megabytes():.1f} MB")


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter).parse_args()
    # Each part runs in a fresh process, so that the peak is its own.
    for part in (large_sample, large_aquifer, many_solves, many_rounds):
        process = multiprocessing.get_context("spawn").Process(target=part)
        process.start()
        process.join()
