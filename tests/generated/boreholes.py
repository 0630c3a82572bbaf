"""Boreholes drawn from a known field, and their restricted likelihood, from the textbook formulas alone."""

import math
from pathlib import Path

import numpy as np
from scipy import linalg, spatial, special
from scipy.spatial.transform import Rotation


def covariance(field, points):
    """Return the covariance of log10 k, without noise, for a `[field]` table and points (n, dim)."""
    dim = points.shape[1]
    angles = np.append(field.get("rotation", []), [0, 0, 0])[:3]
    axes = Rotation.from_euler("ZYX", angles, degrees=True).as_matrix()[:dim, :dim]
    r = spatial.distance.pdist(points @ axes / field["length"])
    name = field.get("covariance", "matern")
    if name == "matern":
        nu = field["smoothness"]
        z = np.maximum(math.sqrt(2 * nu) * r, 1e-300 ** (1 / max(nu, 1)) * 1e3)
        values = 2 ** (1 - nu) / math.gamma(nu) * z**nu * special.kv(nu, z)
    else:
        spherical = np.where(r < 1, 1 - 1.5 * r + 0.5 * r**3, 0)
        values = {"exponential": np.exp(-r), "gaussian": np.exp(-(r**2) / 2), "spherical": spherical}[name]
    return field["std_log10"] ** 2 * (spatial.distance.squareform(values) + np.eye(len(points)))


def draw(field, points, random, noise=None):
    """Return log10 k at the points. `noise` has each row's own, in place of the table's."""
    factor = np.linalg.cholesky(covariance(field, points) + 1e-12 * np.eye(len(points)))
    noise = field["noise_log10"] if noise is None else noise
    normals = random.standard_normal((2, len(points)))
    return field["mean_log10"] + factor @ normals[0] + noise * normals[1]


def restricted_likelihood(field, points, values, noise=None):
    """Return the log-likelihood of the differences between the values, up to a constant of log(n) / 2."""
    variances = np.broadcast_to(field["noise_log10"] if noise is None else noise, len(values)) ** 2
    factor = np.linalg.cholesky(covariance(field, points) + np.diag(variances))
    ones, whitened = linalg.solve_triangular(factor, np.c_[np.ones(len(values)), values], lower=True).T
    squares = whitened @ whitened - (ones @ whitened) ** 2 / (ones @ ones)
    constant = (len(values) - 1) * math.log(2 * math.pi)
    return -np.log(factor.diagonal()).sum() - (squares + math.log(ones @ ones) + constant) / 2


def write(path, points, values, noise=None):
    """Write a borehole file, and return its name."""
    header = [*"xyz"[: points.shape[1]], "log10_k", *([] if noise is None else ["noise_log10"])]
    table = np.column_stack([points, values, *([] if noise is None else [noise])])
    np.savetxt(Path(path), table, "%.17g", ",", header=",".join(header), comments="")
    return str(path)
