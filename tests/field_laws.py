"""The mean and the covariance of a field on a grid, and what they should be."""

import numpy as np
from scipy.spatial.transform import Rotation

from miqmc_mpi.fields.protocol import Cells
from miqmc_mpi.simd.arrays import LANES, blocks_for, from_lanes


def cells_of(counts):
    return Cells(counts, counts, tuple(range(len(counts))), slice(None))


def values_on(field, counts, inputs):
    field.on_cells(cells_of(counts))(
        inputs, 0, out := np.empty((blocks_for(len(inputs)), np.prod(counts), LANES))
    )
    return from_lanes(out, len(inputs))


def law_on(field, counts):
    """Return the mean and the covariance of a field that is linear in its inputs."""
    values = values_on(field, counts, np.eye(field.inputs(counts) + 1, field.inputs(counts), -1))
    modes = values[1:] - values[0]
    return values[0], modes.T @ modes


def exact(function, lengths, separable=False, rotation=()):
    """Return the map from points (dim, n) and (dim, m) to their correlations, without any code of the package."""
    dim = len(lengths)
    axes = Rotation.from_euler("ZYX", [*rotation, 0, 0, 0][:3], degrees=True).as_matrix()[:dim, :dim]

    def between(one, other):
        lags = abs((one.T[:, None] - other.T) @ axes) / lengths
        return function(lags).prod(axis=-1) if separable else function(np.linalg.norm(lags, axis=-1))

    return between


def kriged(between, places, values, noise, points):
    """Return the mean and the covariance at the points, given noisy values at the places."""
    weights = np.linalg.solve(
        between(places, places) + noise**2 * np.eye(len(values)), between(places, points)
    )
    return values @ weights, between(points, points) - between(points, places) @ weights


def nystrom_eigenvalues(between, size, nodes):
    """Return the falling eigenvalues on a box, by Gauss's rule with so many nodes along each axis."""
    x, weights = np.polynomial.legendre.leggauss(nodes)
    numbers = np.indices((nodes,) * len(size)).reshape(len(size), -1)
    points, roots = (
        (x[numbers] + 1) / 2 * np.array(size)[:, None],
        np.sqrt((weights[numbers] / 2).prod(axis=0)),
    )
    return np.linalg.eigvalsh(roots[:, None] * between(points, points) * roots)[::-1]


def matern_3_2(r):
    return (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)


def gaussian(r):
    return np.exp(-(r**2) / 2)
