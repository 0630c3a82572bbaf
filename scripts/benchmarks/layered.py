"""Measures the figures of docs/layered.md. Takes about ten minutes.

    .venv/bin/python scripts/benchmarks/layered.py [factors] [box] [rates] [bias] [reuse]

factors  the convergence factors of the semi-coarsened multigrid
box      the time to solve on all coarser grids of an index, against PETSc's
rates    how the mean, the variance and the cost of the differences change per direction
bias     the unbiased estimator's error and intervals over 200 seeds, on a study with an exact mean
reuse    what reusing the coarse solutions saves
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import itertools
import logging
import math
import multiprocessing
import tempfile
import time

import numpy as np
from harness import print_header, run_parts

import miqmc_mpi
from miqmc_mpi.measuring.rates import measure_rates
from miqmc_mpi.parallel.world import World
from miqmc_mpi.results.file import read
from miqmc_mpi.running.preparation import prepare

# With the paper's coarsest grids
QUANTITIES = {
    "centre": {"quantity": [{"kind": "pressure"}]},
    "mean": {"quantity": [{"kind": "mean-pressure", "box": [[0.25, 0.5]] * 2}], "model.cells": 16},
    "flux": {"quantity": [{"kind": "outflow"}], "model.cells": 16},
}
# k is one lognormal number, so the mean is that for k = 1 times exp(variance / 2).
CONSTANT_FIELD = {"field": {"covariance": "gaussian", "length": 1e6, "terms": 1, "variance": 0.25}}
EXACT_MEAN = 0.0736713533 * math.exp(0.125)


def problem_of(settings):
    return prepare("layered", settings, World())


def random_inputs(model, index, count=8):
    return np.random.default_rng(0).normal(size=(count, model.inputs(index)))


def factors():
    """The mean fall of the residual per cycle on the way to 1e-8, for the worst of eight fields and three angles."""
    levels = (3, 4, 5, 6)
    cycles = {"W(2,2) alone": {"cycle": "w", "sweeps": 2, "cg": False}, "V(1,1) in CG": {}}
    print_header("Cycle", "Ratio", *(f"{4 << level}²" for level in levels))
    for (name, solver), ratio in itertools.product(cycles.items(), (16, 4, 1)):
        worst = np.zeros(len(levels))
        for angle, (column, level) in itertools.product((-30, 0, 30), enumerate(levels)):
            field = {"field.anisotropy": 1 / ratio, "field.rotation": angle}
            model = problem_of(field | {"solver": solver | {"kind": "msg"}}).sampler.model
            model.evaluate((level, level), random_inputs(model, (level, level)))
            (used,) = model._solvers._recent.values()
            worst[column] = max(worst[column], 1e-8 ** (1 / used.iterations))
        print(f"| {name} | 1/{ratio} | " + " | ".join(f"{x:.2f}" for x in worst) + " |", flush=True)


def box():
    """Assembly, solves and quantities of all grids of a box, without the field."""

    def seconds(kind, index, count):
        model, spent = problem_of({"solver.kind": kind}).sampler.model, []
        solve = model._solve_box

        def timed(*arguments):
            started = time.perf_counter()
            solve(*arguments)
            spent.append(time.perf_counter() - started)

        model._solve_box, inputs = timed, random_inputs(model, index, count)
        values = [model.evaluate_box((0, 0), index, inputs, None) for _ in range(3)][0]
        model.destroy()
        return min(spent[1:]) / count, values[:2]

    print_header(
        "Finest grid", "Grids", "PETSc, ms", "`msg` / PETSc", "`auto` / PETSc", "Largest relative difference"
    )
    for level in (5, 7):
        slow, theirs = seconds("petsc", (level, level), 2)
        (msg, ours), (auto, _) = (seconds(kind, (level, level), 8) for kind in ("msg", "auto"))
        print(
            f"| {4 << level}² | {(level + 1) ** 2} | {1e3 * slow:,.0f} | 1/{slow / msg:.1f} | 1/{slow / auto:.1f} "
            f"| {abs(ours / theirs - 1).max():.0e} |",
            flush=True,
        )


def rates():
    print_header("Quantity", "α", "β", "γ")
    for name, settings in QUANTITIES.items():
        problem = problem_of(settings | {"estimator.index_set": "adaptive", "estimator.method": "miqmc"})
        directions = measure_rates(problem, World(), 6 if name == "centre" else 4, 8192)
        columns = [(*fit.alpha.values(), *fit.beta.values(), fit.gamma) for fit in directions]
        print(f"| {name} | " + " | ".join(f"{x:.2f}, {y:.2f}" for x, y in zip(*columns, strict=True)) + " |")


def solve(settings):
    """Return the estimate, the seconds, and what sampling each index by its own box would add to the work."""
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        result = miqmc_mpi.run("layered", settings=settings, out=f"{folder}/r.h5")
        efforts = read(f"{folder}/r.h5")[1].effort
    cost = problem_of(settings).sampler.resolution
    drawn = sum(effort[0] * cost(stream).seconds for stream, effort in efforts.items())
    served = sum(row.samples * cost(row.index).seconds for row in result.indices)
    return *result.quantities.values(), result.seconds, served / drawn


def over_seeds(settings, seeds):
    with multiprocessing.get_context("spawn").Pool() as pool:
        return pool.map(solve, [settings | {"estimator.seed": seed} for seed in range(seeds)], 1)


def bias():
    print_header(
        "Reuse", "Mean error / its standard error", "Covered by the 95 % interval", "True RMSE / tolerance"
    )
    for reuse in (True, False):
        runs = over_seeds(CONSTANT_FIELD | {"estimator.tolerance": 2e-4, "estimator.reuse": reuse}, 200)
        errors, bars = np.array([(estimate.mean - EXACT_MEAN, estimate.rmse) for estimate, *_ in runs]).T
        print(
            f"| {reuse} | {errors.mean() / errors.std(ddof=1) * len(runs) ** 0.5:+.1f} "
            f"| {np.mean(abs(errors) <= 1.96 * bars):.1%} | {np.sqrt(np.mean(errors**2)) / 2e-4:.2f} |",
            flush=True,
        )


def reuse():
    methods = {
        "reuse": {},
        "no reuse": {"estimator.reuse": False},
        "adaptive miqmc": {"estimator.method": "miqmc", "estimator.index_set": "adaptive"},
        "mlqmc": {"estimator.method": "mlqmc", "estimator.index_set": "adaptive"},
    }
    print_header("Quantity", "Tolerance", *methods, "Gain as the paper counts")
    for name, tolerance in (("centre", 5e-3), ("mean", 3e-3), ("flux", 8e-3)):
        common = QUANTITIES[name] | {"estimator.tolerance": tolerance, "estimator.max_seconds": 30}
        runs_by_method = [over_seeds(common | settings, 6) for settings in methods.values()]
        cells = [
            f"{np.mean([s for _, s, _ in runs]):.2f} s, error {np.mean([e.rmse for e, *_ in runs]):.1e}"
            for runs in runs_by_method
        ]
        counted = np.mean([gain for *_, gain in runs_by_method[0]])
        print(f"| {name} | {tolerance:g} | " + " | ".join(cells) + f" | {counted:.1f} |", flush=True)


if __name__ == "__main__":
    run_parts(__doc__, factors, box, rates, bias, reuse)
