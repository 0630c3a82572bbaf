"""Random linear systems on grids, for the tests of the solvers."""

import numpy as np

from miqmc_mpi.simd.arrays import LANES
from miqmc_mpi.solvers.protocol import COUPLING, DIAGONAL, RIGHT_SIDE, ROWS


def random_systems(grid, seed=0, spread=1.0):
    """Return one block of systems, and its dense matrices."""
    random, cells = np.random.default_rng(seed), int(np.prod(grid))
    numbers = np.arange(cells).reshape(grid)
    systems, matrices = np.zeros((1, ROWS, cells, LANES)), np.zeros((LANES, cells, cells))
    for axis in range(3):
        low, high = np.delete(numbers, -1, axis).ravel(), np.delete(numbers, 0, axis).ravel()
        systems[0, COUPLING + axis, low] = couplings = random.lognormal(0, spread, (len(low), LANES))
        matrices[:, low, high] = matrices[:, high, low] = -couplings.T
    systems[0, DIAGONAL] = -matrices.sum(axis=1).T + (numbers.ravel() < grid[1] * grid[2])[:, None]
    matrices[:, range(cells), range(cells)] = systems[0, DIAGONAL].T
    systems[0, RIGHT_SIDE] = random.normal(size=(cells, LANES))
    return systems, matrices


def exact(systems, matrices):
    return np.linalg.solve(matrices, systems[0, RIGHT_SIDE].T[:, :, None])[:, :, 0].T


def solved(solver, systems, samples=range(LANES)):
    solutions = np.full_like(systems[:, 0], np.nan)
    assert solver.solve(systems, samples, solutions) == []
    solver.destroy()
    return solutions[0]
