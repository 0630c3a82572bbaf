"""Solves one grid without an estimator: a scheme for given permeabilities, or one sample of a site."""

import math
from dataclasses import replace

import numpy as np
from support import problem_of

from miqmc_mpi.models.box.domain import Axis
from miqmc_mpi.models.box.schemes.finite_volume import FiniteVolumes
from miqmc_mpi.models.box.schemes.mixed_elements import MixedElements
from miqmc_mpi.simd.arrays import LANES
from miqmc_mpi.solvers.cache import SolverCache
from miqmc_mpi.solvers.choice import SolverSettings

SCHEMES = {"finite-volume": FiniteVolumes, "mixed-fe": MixedElements}
K = 5.0
UNIFORM = {"mean_log10": math.log10(K), "variance": 0, "terms": 1}


def box(size, cells, boundary):
    """Return the axes for "dirichlet" (p = 0 all round) or "flow-cell" (from p = 1 to 0 along the first axis)."""
    ends = [(0.0, 0.0)] * len(size)
    if boundary == "flow-cell":
        ends = [(1.0, 0.0), *[(None, None)] * (len(size) - 1)]
    return tuple(map(Axis, size, cells, ends))


class Solved:
    def __init__(
        self, scheme, k, size, boundary, source=0.0, kind="auto", tolerance=1e-13, ratios=(1.0, 1.0, 1.0)
    ):
        axes = [
            replace(axis, ratio=ratio)
            for axis, ratio in zip(box(size, k.shape, boundary), ratios, strict=False)
        ]
        self.scheme = SCHEMES[scheme](0.0, source).on_grid(axes, 0, 1)
        fields = np.log(k).transpose(self.scheme.order).reshape(1, -1, 1).repeat(LANES, axis=2)
        bank = SolverCache(SolverSettings(kind, tolerance))
        self.flow = self.scheme.solve(
            fields, 1, lambda slab, systems, out: bank.solve(slab, systems, 1, out, None)
        )
        bank.destroy()
        pressures = self.flow.pressures[0, :, 0].reshape([k.shape[axis] for axis in self.scheme.order])
        self.pressures = pressures.transpose(np.argsort(self.scheme.order)).copy()
        if scheme == "mixed-fe":
            u, v = self.flow.velocities[0, ..., 0].copy()
            self.velocities = [u[:, :-1], v[:-1]]
        else:
            self.velocities = [self._two_point(k, axis) for axis in range(k.ndim)]
        self.outflow = self.read(self.scheme.outflow(0, 1))

    def _two_point(self, k, number):
        axis, p, r = (
            self.scheme.axes[number],
            np.moveaxis(self.pressures, number, 0),
            np.moveaxis(1 / k, number, 0),
        )
        ends = [
            p[[at]] if value is None else np.full_like(p[:1], value)
            for at, value in zip((0, -1), axis.pressures, strict=True)
        ]
        p, r = np.concatenate([ends[0], p, ends[1]]), np.concatenate([0 * r[:1], r, 0 * r[:1]])
        return np.moveaxis(-np.diff(p, axis=0) / (r[1:] + r[:-1]) * 2 / axis.width, 0, number)

    def read(self, reader):
        out = np.empty((1, LANES))
        reader(self.flow, out)
        return out[0, 0]

    def time(self, start, porosity=1.0):
        return self.read(self.scheme.travel_time(start, porosity))


def lognormal(shape, seed=0):
    return np.random.default_rng(seed).lognormal(size=shape)


def heads(**values):
    return [{"name": name, "kind": "head", "value": value} for name, value in values.items()]


def outputs(level, model, quantities, field=UNIFORM, **tables):
    named = [each | {"name": str(number)} for number, each in enumerate(quantities)]
    study = {"model": model, "field": field, "quantity": named, "solver": {"tolerance": 1e-12}} | tables
    built = problem_of(study).sampler.model
    index = (level,) * model["dim"]
    return built.evaluate(index, np.random.default_rng(0).normal(size=(1, built.inputs(index))))[0]
