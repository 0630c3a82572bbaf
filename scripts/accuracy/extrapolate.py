"""Extrapolates single-grid means to h = 0, as Graham, Kuo, Nuyens, Scheichl and Sloan do.

    .venv/bin/python scripts/accuracy/extrapolate.py aquifer-3 --cells 17,33,65,129 --order 1.25

Fits mean(h) = limit + c h^order by weighted least squares, for the study's first quantity. The error of the
limit holds only if the order is right, which the chi-square tests. Without --order, the best fit is taken.
Also runs under mpirun.
"""

import argparse
import logging
import math

import numpy as np

from miqmc_mpi.parallel.world import World
from miqmc_mpi.running.loop import estimate
from miqmc_mpi.running.preparation import prepare


def on_one_grid(study, cells, samples, settings=None):
    logging.disable(logging.WARNING)
    settings = (settings or {}) | {"model.cells": cells, "estimator.method": "qmc"}
    with World() as world:
        problem = prepare(study, settings, world)
        points = 2 ** math.ceil(math.log2(max(1, samples / problem.sampler.shifts)))
        return next(iter(estimate(problem, world, fixed_rounds=[{(0,): points}]).quantities.values()))


def fit(cells, means, errors, order):
    """Return the limit, its standard error, and the chi-square."""
    design = np.column_stack([np.ones(len(cells)), np.power(cells, -order)]) / np.array(errors)[:, None]
    scaled = np.divide(means, errors)
    solution = np.linalg.lstsq(design, scaled, rcond=None)[0]
    return (
        solution[0],
        math.sqrt(np.linalg.inv(design.T @ design)[0, 0]),
        np.sum((design @ solution - scaled) ** 2),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study")
    parser.add_argument(
        "--cells", default=[17, 33, 65, 129], type=lambda text: list(map(int, text.split(",")))
    )
    parser.add_argument("--samples", type=int, default=2**14, help="on each grid")
    parser.add_argument("--order", type=float)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if len(set(arguments.cells)) < (least := 2 if arguments.order else 3):
        parser.error(f"--cells needs at least {least} different grids")

    # Each grid has its own seed, since the fit takes their errors to be independent.
    estimates = [
        on_one_grid(arguments.study, cells, arguments.samples, {"estimator.seed": arguments.seed + number})
        for number, cells in enumerate(arguments.cells)
    ]
    data = arguments.cells, [grid.mean for grid in estimates], [grid.standard_error for grid in estimates]
    order = arguments.order or min(np.arange(0.25, 4, 0.01), key=lambda trial: fit(*data, trial)[2])
    limit, error, chi_square = fit(*data, order)
    if World().rank == 0:
        for cells, mean, standard_error in zip(*data, strict=True):
            print(f"m = {cells:4}  {mean:.6f} ± {standard_error:.1e}  limit - mean {limit - mean:+.6f}")
        print(
            f"h -> 0    {limit:.6f} ± {error:.1e}  order {order:.2f}, chi-square {chi_square:.1f} with {len(estimates) - least} degrees of freedom"
        )


if __name__ == "__main__":
    main()
