"""Measures the error and the cost of conditioning on boreholes, for docs/boreholes.md. Runs on one core.

    .venv/bin/python scripts/benchmarks/boreholes.py [accuracy] [outside] [growth]

accuracy  the error against exact kriging, for 8,000 boreholes
outside   the error that boreholes outside the box leave in the variance
growth    how time and memory grow with the number of boreholes, as ratios to the smallest file

Each part takes a few minutes.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from harness import print_header, run_parts
from scipy import linalg

from miqmc_mpi import RandomField
from miqmc_mpi.fields.covariance import Matern
from miqmc_mpi.fields.modifiers.boreholes.measurements import Measurements
from miqmc_mpi.fields.modifiers.boreholes.outside_values import support_cells
from miqmc_mpi.fields.protocol import Cells
from miqmc_mpi.fields.stationary import Correlation, distances_beyond

HOLES, NOISE = 8000, 0.3
KERNELS = {
    "2-D, smoothness 2.5, length 0.25": Correlation((0.25,) * 2, Matern(2.5)),
    "2-D, smoothness 2.5, length 0.05, separable": Correlation((0.05,) * 2, Matern(2.5), True),
    "2-D, exponential, length 0.1": Correlation((0.1,) * 2, Matern(0.5)),
    "2-D, exponential, length 0.1, separable": Correlation((0.1,) * 2, Matern(0.5), True),
    "3-D, smoothness 2.5, length 0.25": Correlation((0.25,) * 3, Matern(2.5)),
    "3-D, exponential, length 0.25": Correlation((0.25,) * 3, Matern(0.5)),
    "3-D, exponential, length 0.25, separable": Correlation((0.25,) * 3, Matern(0.5), True),
}
FIELD = {"length": 0.2, "smoothness": 1.5, "separable": False}
KINDS = {"kl": {"terms": 256}, "circulant": {"kind": "circulant", "cells": 64}}


def accuracy():
    print_header("Field", "Error of the mean", "Error of the variance")
    for name, correlation in KERNELS.items():
        random = np.random.default_rng(0)
        points, others = np.split(random.random((len(correlation.lengths), HOLES + 500)), [HOLES], axis=1)
        factor = linalg.cholesky(correlation.between(points, points) + NOISE**2 * np.eye(HOLES), lower=True)
        normals, cross = random.normal(size=HOLES), correlation.between(points, others)
        data = Measurements(points, factor @ normals, np.full(HOLES, NOISE), correlation)
        exact = linalg.solve_triangular(factor, cross, lower=True)
        of_mean = data.mean(others) - normals @ exact
        of_variance = (data.whitening.times(cross) ** 2 - exact**2).sum(axis=0)
        errors = (f"{np.sqrt(np.mean(error**2)):.0e}" for error in (of_mean, of_variance))
        print("|", " | ".join([name, *errors]), "|", flush=True)


def outside():
    """The error of the variance on a grid, from kriging 60 holes within a correlation length outside it."""
    print_header("Field", "Largest error", "Average error")
    for name, correlation in KERNELS.items():
        random, dim, length = np.random.default_rng(0), len(correlation.lengths), correlation.lengths[0]
        size, counts, between = (1.0,) * dim, (128, 128) if dim == 2 else (32, 32, 32), correlation.between
        cells, holes = (
            Cells(counts, counts, tuple(range(dim)), slice(None)),
            random.uniform(-length, 1 + length, (dim, 2000)),
        )
        holes, points = holes[:, distances_beyond(holes, size).any(axis=0)][:, :60], cells.points(size)
        support = points[:, support_cells(cells, size, holes, correlation)]
        kriged = np.linalg.solve(
            between(support, support) + 1e-8 * np.eye(support.shape[1]), between(support, holes)
        )
        cross = between(holes, points)
        weights = np.linalg.solve(between(holes, holes) + NOISE**2 * np.eye(60), cross)
        error = 2 * ((cross - kriged.T @ between(support, points)) * weights).sum(axis=0)
        print(f"| {name} | {abs(error).max():.0e} | {abs(error.mean()):.0e} |", flush=True)


def cost(path, keys):
    """Return the seconds and the most bytes to read the file, condition the field and draw eight samples."""

    def work():
        field = RandomField([1, 1], boreholes=path, noise_ln=NOISE, **FIELD, **keys)
        field.on_grid(np.zeros((8, field.inputs)), 64)

    started = time.process_time()
    work()
    seconds = time.process_time() - started
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


def growth():
    random, truth = np.random.default_rng(0), RandomField([1, 1], 512, kind="circulant", **FIELD)
    inputs, first = random.normal(size=truth.inputs), {}
    print_header("Rows", "Field", "Time", "Memory", "Seconds", "MB")
    with tempfile.TemporaryDirectory() as folder:
        for rows in (8750, 17_500, 35_000, 70_000):
            points, path = random.random((rows, 2)), Path(folder, "holes.csv")
            values = truth.at(inputs, points) + NOISE * random.normal(size=rows)
            np.savetxt(path, np.column_stack([points, values]), delimiter=",", header="x,y,ln_k", comments="")
            for kind, keys in KINDS.items():
                if kind not in first:
                    cost(path, keys)  # which compiles the kernels
                spent = cost(path, keys)
                time_ratio, memory_ratio = spent / first.setdefault(kind, spent)
                print(
                    f"| {rows:,} | {kind} | {time_ratio:.1f} | {memory_ratio:.1f} | {spent[0]:.1f} | {spent[1] / 1e6:.0f} |",
                    flush=True,
                )


if __name__ == "__main__":
    run_parts(__doc__, accuracy, outside, growth)
