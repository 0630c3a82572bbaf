"""The benchmark's studies as a competent user would write them: NumPy for batches, and the fastest solver per grid."""

import functools
import math
import time

import numpy as np
import pyamg
from scipy import sparse, special
from scipy.linalg import lapack
from scipy.sparse.linalg import cg

from miqmc_mpi.fields.covariance import Matern
from miqmc_mpi.fields.karhunen_loeve.separable import SeparableKL

TOLERANCE = 1e-8  # that of miqmc's solvers


def banded(diagonal, couplings, strides, right_side):
    band = np.zeros((strides[0] + 1, len(diagonal)), order="F")
    band[0], band[strides] = diagonal, -couplings
    return lapack.dpbsv(band, right_side, lower=1, overwrite_ab=1)[1]


def _matrix(diagonal, couplings, strides):
    rows = [diagonal, *-couplings, *(-np.roll(row, n) for row, n in zip(couplings, strides, strict=True))]
    return sparse.dia_matrix((rows, [0, *np.negative(strides), *strides]), shape=(len(diagonal),) * 2)


def jacobi(diagonal, couplings, strides, right_side):
    scale = diagonal**-0.5
    scaled = np.array([row * scale * np.roll(scale, -n) for row, n in zip(couplings, strides, strict=True)])
    return scale * cg(_matrix(0 * scale + 1, scaled, strides), scale * right_side, rtol=TOLERANCE)[0]


def multigrid(diagonal, couplings, strides, right_side):
    hierarchy = pyamg.ruge_stuben_solver(_matrix(diagonal, couplings, strides).tocsr(), max_coarse=200)
    return hierarchy.solve(right_side, tol=TOLERANCE, accel="cg")


class Model:
    """Finite volumes with harmonic means. A rough field is expanded in the eigenvectors of each grid."""

    to_normal = staticmethod(special.ndtri)

    def __init__(self, study):
        self._field, self._dim, self._cells = study.field, study.model.dim, study.model.cells[0]
        self._flow_cell, self._solvers = study.model.boundary == "flow-cell", {}
        self._expansion = functools.cache(self._make_expansion)
        self._dense = functools.cache(self._make_dense)

    def _make_expansion(self, level):
        """Return each term's modes, and the table (modes, cells) of each axis."""
        cells, field, dim = self._cells << level, self._field, self._dim
        x = (np.arange(cells) + 0.5) / cells
        if field.kind == "kl":
            kl = SeparableKL(
                [1] * dim, field.length * dim, Matern(field.smoothness), field.variance, field.terms
            )
            return kl.modes, kl.tables([x] * dim, range(dim), [0.0] * dim)
        values, vectors = np.linalg.eigh(np.exp(-abs(x[:, None] - x) / field.length[0]))
        table = (vectors * np.sign(vectors[0]) * np.sqrt(values * field.variance ** (1 / dim))).T[::-1]
        ranking = np.argsort(-np.outer(values[::-1], values[::-1]), axis=None, kind="stable")
        return np.column_stack(np.divmod(ranking, cells)), [table.copy()] * dim

    def _make_dense(self, level):
        modes, tables = self._expansion(level)
        return np.einsum("ti,tj,tk->tijk", *(t[m] for t, m in zip(tables, modes.T, strict=True)))

    def inputs(self, level):
        return len(self._expansion(level)[0])

    def _log_k(self, level, finest, normals):
        modes, tables = self._expansion(finest)[0], self._expansion(level)[1]
        counts, cells = [len(table) for table in tables], self._cells << level
        if self._dim == 3 and len(modes) * cells**2 < 20 * math.prod(counts):
            return np.tensordot(normals, self._dense(level), 1)
        kept, values = (modes < counts).all(axis=1), np.zeros((len(normals), *counts))
        values[(slice(None), *modes[kept].T)] = normals[:, kept]
        for table in tables:
            values = np.tensordot(values, table, (1, 0))
        return values

    def evaluate(self, level, finest, normals):
        resistivity = np.exp(-self._log_k(level, finest, normals))
        count, cells, dim = len(normals), self._cells << level, self._dim
        couplings, diagonal = np.zeros((dim, *resistivity.shape)), np.zeros_like(resistivity)
        for axis in range(dim):
            r, c, d = (np.moveaxis(array, axis + 1, 0) for array in (resistivity, couplings[axis], diagonal))
            c[:-1] = 2 / (r[:-1] + r[1:])
            d += c
            d[1:] += c[:-1]
            if axis == 0 or not self._flow_cell:
                d[[0, -1]] += 2 / r[[0, -1]]
        right_sides = np.full_like(diagonal, 0.0 if self._flow_cell else cells**-2.0)
        right_sides[:, 0] += self._flow_cell * 2 / resistivity[:, 0]
        strides = [cells**power for power in reversed(range(dim))]
        systems = [
            (diagonal[n].ravel(), couplings[:, n].reshape(dim, -1), strides, right_sides[n].ravel())
            for n in range(count)
        ]
        solve = self._solvers.get(level) or self._solvers.setdefault(level, _fastest(systems[0]))
        pressures = np.reshape([solve(*system) for system in systems], diagonal.shape)
        if self._flow_cell:
            return (2 * pressures[:, -1] / resistivity[:, -1]).reshape(count, -1).sum(1) * cells ** (
                2.0 - dim
            )
        return (
            pressures[(..., *[slice(cells // 2 - 1, cells // 2 + 1)] * dim)].reshape(count, -1).mean(axis=1)
        )


def _fastest(system):
    def seconds(solve):
        started = time.perf_counter()
        solve(*system)
        return time.perf_counter() - started

    small = len(system[0]) * system[2][0] < 2e7
    return min([banded] * small + [jacobi, multigrid], key=lambda solve: min(seconds(solve), seconds(solve)))
