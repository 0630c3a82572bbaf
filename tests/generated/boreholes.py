"""Boreholes drawn from a known field, and their restricted likelihood, from the textbook formulas alone."""

import math
from pathlib import Path

import numpy as np
from scipy import linalg, spatial, special
from scipy.spatial.transform import Rotation


def scaled(field, lags):
    """Map lags (..., dim) to correlation lengths along the principal axes of a `[field]` table."""
    dim, angles = lags.shape[-1], np.append(field.get("rotation", []), [0, 0, 0])[:3]
    return lags @ Rotation.from_euler("ZYX", angles, degrees=True).as_matrix()[:dim, :dim] / field["length"]


def correlation(field, r):
    if (name := field.get("covariance", "matern")) == "matern":
        nu = field["smoothness"]
        z = math.sqrt(2 * nu) * np.where(r > 0, r, 1)
        return np.where(r > 0, 2 ** (1 - nu) / math.gamma(nu) * z**nu * special.kv(nu, z), 1)
    if name == "spherical":
        return np.where(r < 1, 1 - 1.5 * r + 0.5 * r**3, 0)
    return np.exp({"exponential": -r, "gaussian": -(r**2) / 2}[name])


def covariance(field, points):
    """Return the covariance of log10 k, without noise, for a `[field]` table and points (n, dim)."""
    values = correlation(field, spatial.distance.pdist(scaled(field, points)))
    return field["std_log10"] ** 2 * (spatial.distance.squareform(values) + np.eye(len(points)))


def draw_many(field, points, random):
    """Like `draw`, for whole coordinates from 0. The field is that on a torus twice their size, by the FFT."""
    sides = 2 * (points.max(axis=0) + 1)
    lags = np.stack(np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in sides), indexing="ij"), axis=-1)
    spectrum = np.fft.fftn(correlation(field, np.linalg.norm(scaled(field, lags), axis=-1))).real
    grid = np.fft.ifftn(np.sqrt(np.maximum(spectrum, 0)) * np.fft.fftn(random.standard_normal(sides))).real
    noise = field["noise_log10"] * random.standard_normal(len(points))
    return field["mean_log10"] + field["std_log10"] * grid[tuple(points.T)] + noise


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
