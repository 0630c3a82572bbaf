"""Measures the batched CG kernel against this machine's roofline, for docs/performance.md.

    .venv/bin/python scripts/benchmarks/roofline.py

The roof is the lesser of the peak rate of multiply-adds and the rate that the memory's bandwidth allows.
"""

import argparse

import numba
import numpy as np
from harness import median_seconds, print_header, single_grid_sampler

from miqmc_mpi.simd.arrays import LANES, Scratch
from miqmc_mpi.simd.lanes import fma, load, splat, store
from miqmc_mpi.solvers.batched import IterativeSolver

# Per cell, sample and iteration. The two sweeps read 14 arrays and write 5, out of 9.
FLOPS, BYTES, ARRAYS = 28, 19 * 8, 9


@numba.njit
def multiply_add(out, repeats):
    a, b, c, d, e, f = load(out, 0), load(out, 1), load(out, 2), load(out, 3), load(out, 4), load(out, 5)
    half = splat(0.5)
    for _ in range(repeats):
        a, b, c = fma(a, half, half), fma(b, half, half), fma(c, half, half)
        d, e, f = fma(d, half, half), fma(e, half, half), fma(f, half, half)
    store(out, 0, a + b + c + d + e + f)


@numba.njit
def triad(arrays, repeats):
    """Three reads to a write, with no dependence between cells."""
    for _ in range(repeats):
        for n in range(0, ARRAYS, 3):
            for i in range(arrays.shape[1]):
                store(
                    arrays,
                    (n, i),
                    fma(load(arrays, (n + 1, i)), load(arrays, (n + 2, i)), load(arrays, (n, i))),
                )


def captured_solve(cells):
    """Return the solver and its arguments for some real samples."""
    calls, solve, sampler = [], IterativeSolver.solve, single_grid_sampler("medium-3d", cells, "batched")

    def spy(self, systems, samples, solutions):
        calls.append((self, Scratch().take(*systems.shape), samples, Scratch().take(*solutions.shape)))
        calls[-1][1][...] = systems
        return solve(self, systems, samples, solutions)

    IterativeSolver.solve = spy
    sampler.evaluate((0,), range(1), range(LANES))
    IterativeSolver.solve = solve
    return calls[-1]


def row(cells):
    solver, *arguments = captured_solve(cells)
    before, repeats, count = solver.iterations, 2**19 // cells**3, cells**3 * LANES
    solver.solve(*arguments)
    iterations, arrays = solver.iterations - before, Scratch().take(ARRAYS, cells**3 + 9, LANES)
    arrays[...] = 0
    solving, streaming, computing = median_seconds(
        lambda: [solver.solve(*arguments) for _ in range(repeats // 8)],
        lambda: triad(arrays, 4 * repeats),
        lambda: multiply_add(arrays[0, :6].copy(), 10**6),
        repeats=15,
    )
    reached = FLOPS * count * iterations * (repeats // 8) / solving / 1e9
    bandwidth, peak = 4 * repeats * ARRAYS / 3 * 32 * count / streaming / 1e9, 12e6 * LANES / computing / 1e9
    roof = min(peak, bandwidth * FLOPS / BYTES)
    return f"| {cells}³ | {iterations} | {bandwidth:.0f} | {peak:.0f} | {roof:.1f} | {reached:.1f} | {reached / roof:.0%} |"


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter).parse_args()
    np.seterr(all="ignore")
    print_header(
        "Grid", "Iterations", "Bandwidth, GB/s", "Peak, GFlop/s", "Roof, GFlop/s", "Reached, GFlop/s", "Share"
    )
    print(*map(row, (8, 16, 32)), sep="\n")
