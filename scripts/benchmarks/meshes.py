"""Measures the speed on meshes and of the lattice construction, for docs/performance.md. Takes about three minutes.

    .venv/bin/python scripts/benchmarks/meshes.py [heat-exchanger] [assembly] [lattice]

heat-exchanger  the time of three methods on that study, over ten seeds
assembly        the time to assemble a system, against scikit-fem's
lattice         the time to construct a lattice, against that of the FFTs that it needs
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import statistics

import numpy as np
import skfem
from harness import median_seconds, print_header, run_parts
from scipy import fft
from skfem.helpers import dot, grad

import miqmc_mpi
from miqmc_mpi.catalogue.problem import Machine, build_problem
from miqmc_mpi.catalogue.reading import read_study
from miqmc_mpi.models.mesh.linear_elements import basis_on
from miqmc_mpi.points import cbc
from miqmc_mpi.points.weights import fitted_weights


def heat_exchanger():
    methods = [("miqmc", "adaptive"), ("mimc", "adaptive"), ("mimc", "total-degree")]
    results = {method: [] for method in methods}
    for seed in range(1, 11):
        for (method, index_set), runs in results.items():
            settings = {"estimator.method": method, "estimator.index_set": index_set, "estimator.seed": seed}
            runs.append(miqmc_mpi.run("heat-exchanger", settings=settings))
    print_header("Method", "Index set", "Mean", "Seconds", "Times the first")
    seconds = {method: statistics.fmean(run.seconds for run in runs) for method, runs in results.items()}
    for method, runs in results.items():
        mean = statistics.fmean(run.quantities["hottest"].mean for run in runs)
        short = "" if all(run.converged for run in runs) else " (stopped short)"
        print(
            f"| {' | '.join(method)} | {mean:.2f}{short} | {seconds[method]:.1f} | {seconds[method] / seconds[methods[0]]:.1f} |"
        )


def assemble_once(on_mesh):
    """scikit-fem keeps its basis, with one quadrature point, and does not apply the boundary conditions."""
    mesh, form = basis_on(on_mesh.mesh).mesh, skfem.BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v)))
    basis = skfem.Basis(mesh, skfem.ElementTriP1(), quadrature=(np.full((2, 1), 1 / 3), np.array([0.5])))
    k = np.random.default_rng(0).lognormal(size=(1, mesh.nelements, 8))
    first_sample, systems = k[0, :, :1].copy(), np.empty((1, on_mesh.pattern.length, 8))
    theirs, ours = median_seconds(
        lambda: form.assemble(basis, k=first_sample),
        lambda: on_mesh.system.assemble(k, k[:, :0], systems),
        repeats=21,
    )
    print(f"| {mesh.nvertices:,} | {1e6 * ours / 8:,.1f} | {theirs / (ours / 8):.0f} | {theirs / ours:.0f} |")


def assembly():
    print_header("Nodes", "A sample, µs", "scikit-fem / ours", "The same with one sample in the eight lanes")
    model = build_problem(read_study("heat-exchanger"), Machine()).sampler.model
    for level in (0, 2, 4):
        assemble_once(model._on_mesh(level))


def lattice():
    weights = fitted_weights(0.5 / np.arange(1, 101) ** 2, np.full(100, True), 2**20, 0.55)
    # The symmetries leave one cyclic correlation of each length up to n / 4, and that takes two real FFTs.
    vectors = [np.random.default_rng(0).random(2**m) for m in range(1, 19)]
    ours, transforms = median_seconds(
        lambda: cbc.construct(weights, 2**20),
        lambda: [fft.irfft(fft.rfft(vector)).size for vector in vectors for _ in range(100)],
        repeats=5,
    )
    merit = cbc.merit(cbc.construct(weights, 2**20), 2**20, weights)
    print(
        f"POD weights, s = 100, n = 2^20: P2 = {merit:.2e} in {ours:.2f} s, {ours / transforms:.1f} times its FFTs"
    )


if __name__ == "__main__":
    run_parts(__doc__, heat_exchanger, assembly, lattice)
