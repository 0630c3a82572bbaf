"""Measures the time per sample around a trivial batched model, beside QMCPy's, for docs/performance.md.

    .venv-peers/bin/python scripts/benchmarks/contest/overhead.py

scripts/benchmark makes .venv-peers/.
"""

import argparse
import itertools
import logging
import os
import sys
import warnings
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parent.parent))

import qmcpy
from harness import median_seconds, print_header

from miqmc_mpi.parallel.world import World
from miqmc_mpi.running.loop import estimate
from miqmc_mpi.running.preparation import prepare

SHIFTS, VALUES = 16, 2**20  # points times inputs, per shift


def ours(inputs, law):
    model = {"function": lambda _, x: x[:, 0] + x[:, -1], "inputs": inputs, "distribution": law}
    with World() as world:
        problem = prepare({"model": model, "estimator": {"method": "qmc"}}, {}, world)
        estimate(problem, world, fixed_rounds=[{(0,): VALUES // inputs}])


def theirs(inputs, law, points):
    """With no stopping rule. The net goes in pieces that stay in the cache; the lattice can only double."""
    sampler = points(inputs, replications=SHIFTS, seed=1)
    measure = {"normal": qmcpy.Gaussian, "uniform": qmcpy.Uniform}[law](sampler)
    integrand = qmcpy.CustomFun(measure, lambda x: x[..., 0] + x[..., -1])
    edges = [0, *(2**n for n in range(8, (VALUES // inputs).bit_length()))]
    if points is qmcpy.DigitalNetB2:
        edges, sampler.order = range(0, VALUES // inputs + 1, 2**13 // inputs), "GRAY"
    return sum(integrand(n_min=a, n_max=b).sum(axis=-1) for a, b in itertools.pairwise(edges))


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter).parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    print_header("Inputs", "miqmc, ns", "QMCPy's lattice, ns", "Its net, ns", "miqmc / the faster")
    for inputs, law in ((4, "normal"), (32, "normal"), (4, "uniform"), (32, "uniform")):
        seconds = median_seconds(
            lambda inputs=inputs, law=law: ours(inputs, law),
            lambda inputs=inputs, law=law: theirs(inputs, law, qmcpy.Lattice),
            lambda inputs=inputs, law=law: theirs(inputs, law, qmcpy.DigitalNetB2),
            repeats=1,
        )
        cells = " | ".join(f"{1e9 * duration * inputs / SHIFTS / VALUES:.0f}" for duration in seconds)
        print(f"| {inputs} {law} | {cells} | {seconds[0] / min(seconds[1:]):.2f} |", flush=True)
