"""Measures the speed on one core, as ratios within one run, for docs/performance.md. Takes about three minutes.

    .venv/bin/python scripts/benchmarks/speed.py [start-up] [samples] [kernels]

start-up  the time of `miqmc --help` and of a trivial run, against that of importing NumPy
samples   the time of a whole sample, against that of a bare PETSc solve
kernels   the share of a run that is spent in the compiled kernels
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import itertools
import subprocess
import sys
import time
from pathlib import Path

from harness import median_seconds, print_header, run_parts, single_grid_sampler

import miqmc_mpi
from miqmc_mpi.simd.compiler import Kernel


def bare_solves(study, cells, count):
    """Return an action that only sets up and solves, on matrices that are already assembled."""
    sampler, systems = single_grid_sampler(study, cells, "petsc"), []
    for shift in range(count):
        sampler.evaluate((0,), range(1), range(shift, shift + 1))
        (solver,) = sampler.model._solvers._recent.values()
        ksp, matrix, solution, right_side = solver._objects
        systems.append((matrix.copy(), right_side.copy()))

    def solve():
        for matrix, right_side in systems:
            ksp.setOperators(matrix)
            ksp.solve(right_side, solution)
            assert ksp.getConvergedReason() > 0

    return solve


def chunks_of(sampler, size, count=1):
    starts = itertools.count(0, size)
    return lambda: [sampler.sums((0,), next(starts), size) for _ in range(count)]


def samples():
    print_header(
        "Study",
        "Grid",
        "Bare PETSc solve, µs",
        "Whole sample on `petsc` / bare",
        "Whole sample on `auto`, µs",
        "Bare / `auto`",
    )
    for study, cells in itertools.product(("smooth-3d", "rough-3d-flow"), (4, 8, 16, 32)):
        count, auto = 16 if cells < 32 else 4, single_grid_sampler(study, cells, "auto")
        size = auto.chunk_size((0,))
        bare, whole, fast = median_seconds(
            bare_solves(study, cells, count),
            chunks_of(single_grid_sampler(study, cells, "petsc"), count),
            chunks_of(auto, size, 20),
        )
        bare, whole, fast = 1e6 * bare / count, 1e6 * whole / count, 1e6 * fast / size / 20
        print(
            f"| `{study}` | {cells}³ | {bare:,.0f} | {whole / bare:.2f} | {fast:,.1f} | {bare / fast:.0f} |",
            flush=True,
        )


def kernels():
    seconds, call = [], Kernel.__call__

    def timed(self, *arguments):
        started = time.perf_counter()
        returned = call(self, *arguments)
        seconds.append(time.perf_counter() - started)
        return returned

    Kernel.__call__ = timed
    for study, tolerance in (("smooth-3d", 6e-7), ("medium-3d", 1.3e-5)):
        seconds.clear()
        total = miqmc_mpi.run(
            study, settings={"estimator.tolerance": tolerance, "estimator.method": "miqmc"}
        ).seconds
        print(f"{study}: {sum(seconds) / total:.0%} of {total:.1f} s in the kernels")
    Kernel.__call__ = call


def start_up():
    def process(*words):
        return lambda: subprocess.run(words, check=True, capture_output=True, env=environment)

    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    miqmc = Path(sys.executable).with_name("miqmc")
    numpy, usage, trivial = median_seconds(
        process(sys.executable, "-c", "import numpy"),
        process(miqmc, "--help"),
        process(miqmc, "run", "smooth-3d", "--tol=0.1"),
        repeats=15,
    )
    print(
        f"import numpy {numpy:.3f} s; miqmc --help {usage / numpy:.1f} times that; a trivial run {trivial / numpy:.1f} times"
    )


if __name__ == "__main__":
    run_parts(__doc__, start_up, samples, kernels)
