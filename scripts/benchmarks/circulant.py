"""Measures the cost of circulant fields on one core, as ratios within one run, for docs/performance.md.

    .venv/bin/python scripts/benchmarks/circulant.py [fields] [case-5]

fields  the time of one field, against that of an FFT, and of GSTools if that is installed
case-5  a multilevel run of aquifer-5, against QMC on the paper's finest grid (about ten minutes and 8 GB)
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import itertools
import time

import numpy as np
from harness import median_seconds, print_header, run_parts, single_grid_sampler
from scipy import fft

import miqmc_mpi
from miqmc_mpi.fields.circulant.field import Circulant
from miqmc_mpi.fields.covariance import Matern
from miqmc_mpi.fields.protocol import Cells
from miqmc_mpi.fields.stationary import Correlation


def gstools_field(counts):
    """Its default generator, a sum of 1,000 random waves, whose covariance is right only on average."""
    try:
        import gstools
    except ImportError:
        return None
    field, seeds = (
        gstools.SRF(gstools.Exponential(dim=len(counts), len_scale=0.1), seed=0),
        itertools.count(1),
    )
    centres = [(np.arange(n) + 0.5) / n for n in counts]
    return lambda: field.structured(centres, seed=next(seeds))


def time_one_grid(counts, samples):
    field = Circulant((1.0,) * len(counts), Correlation((0.1,) * len(counts), Matern(0.5)), 1.0)
    synthesis = field.on_cells(Cells(counts, counts, tuple(range(len(counts))), slice(None)))
    inputs = np.random.default_rng(0).normal(size=(field.inputs(counts), samples)).T
    out, periods = np.empty((-(-samples // 8), np.prod(counts), 8)), field._embedding(counts)[0].shape
    axes = range(1, len(counts) + 1)
    spectra = fft.rfftn(inputs.reshape(samples, *periods), axes=axes).copy()
    ours, transform = median_seconds(
        lambda: synthesis(inputs, 0, out), lambda: fft.irfftn(spectra, periods, axes=axes)
    )
    peer = gstools_field(counts)
    ratio = f"{median_seconds(peer, repeats=1)[0] / (ours / samples):,.0f}" if peer else "not installed"
    print(
        f"| {' × '.join(map(str, counts))} | {1e6 * ours / samples:,.0f} | {ours / transform:.2f} | {ratio} |",
        flush=True,
    )


def fields():
    print_header("Grid", "Field, µs", "Field / FFT", "GSTools / field")
    for counts, samples in [
        ((1025,), 56),
        ((33, 33), 32),
        ((129, 129), 8),
        ((513, 513), 8),
        ((1025, 1025), 1),
        ((32, 32, 32), 8),
    ]:
        time_one_grid(counts, samples)


def case_5():
    sampler = single_grid_sampler("aquifer-5", 1025, "auto")
    sampler.sums((0,), 0, 1)
    started = time.perf_counter()
    sampler.sums((0,), 4, 4)
    single_grid = (time.perf_counter() - started) / 4 * 28_700
    print(f"QMC on m = 1025 with 28,700 samples, from four of them: {single_grid / 3600:.1f} h", flush=True)
    sampler.destroy()
    result = miqmc_mpi.run("aquifer-5", settings={"estimator.method": "mlqmc", "estimator.tolerance": 1e-3})
    estimate = result.quantities["outflow"]
    print(
        f"mlqmc: {estimate.mean:.5f} ± {estimate.rmse:.1e} in {result.seconds:.0f} s, {single_grid / result.seconds:.0f} times faster"
    )


if __name__ == "__main__":
    run_parts(__doc__, fields, case_5)
