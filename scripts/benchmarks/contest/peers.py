"""The peers on a model with levels. They are told the best coarsest and finest grid, free of charge."""

import functools
import itertools
import math
import time
import warnings

import numpy as np
import qmcpy
import sparse_peer
from entries import SPARSE

from miqmc_mpi.catalogue.problem import Machine, build_problem
from miqmc_mpi.catalogue.reading import read_study
from miqmc_mpi.points.normal import to_normal

QUASI_INPUTS = 512  # the later ones are random, which is faster and no less accurate
REPLICATIONS, FIRST_POINTS = 8, 2
_GROWTH = 12  # of the cost from level to level, at most
POINTS = {"lattice": qmcpy.Lattice, "net": qmcpy.DigitalNetB2}


class OurModel:
    def __init__(self, study):
        self._model = build_problem(study, Machine()).sampler.model

    def to_normal(self, uniform):
        return to_normal(uniform.copy())

    def inputs(self, level):
        return self._model.inputs((level,) * self._model.directions)

    def evaluate(self, level, finest, normals):
        index, top = ((number,) * self._model.directions for number in (level, finest))
        return self._model.evaluate(index, normals, None, top)[:, 0]


class Levels:
    def __init__(self, source, changes, model, most_seconds):
        study = read_study(source, changes | {"estimator.method": "mlqmc"})
        if model == "scipy":
            from scipy_model import Model
        self._model = Model(study) if model == "scipy" else OurModel(study)
        self._cells, self._dim = math.prod(study.per_axis(study.model.cells)), study.model.dim
        self.all_inputs, self.most_seconds = self._model.inputs, most_seconds
        self._random, self.pilot = np.random.default_rng(1), functools.cache(self._pilot)

    def inputs(self, level):
        return min(self._model.inputs(level), QUASI_INPUTS)

    def pair(self, level, coarsest, uniform):
        """Like `at_normals`, for uniform values of the first inputs. The others are random."""

        def completed(rows):
            normals, extra = (
                self._model.to_normal(rows.clip(1e-16, 1 - 1e-16)),
                self.all_inputs(level) - rows.shape[1],
            )
            return (
                np.hstack([normals, self._random.standard_normal((len(rows), extra))]) if extra else normals
            )

        return self.at_normals(level, coarsest, uniform, completed)

    def at_normals(self, level, coarsest, rows, to_normals=lambda rows: rows):
        """Return the outputs (2, samples) on the level below and on this one."""
        values = np.zeros((2, len(rows)))
        step = max(8, 2**18 // max(self._cells << level * self._dim, self.all_inputs(level)))
        for first in range(0, len(rows), step):
            normals = to_normals(rows[first : first + step])
            for below in range(1 + (level > coarsest)):
                values[1 - below, first : first + step] = self._model.evaluate(level - below, level, normals)
        return values

    def _pilot(self, level):
        """Return the variances of the output and of the difference, and the seconds per sample."""
        uniform = self._random.random(
            (max(8, 2**17 // (self._cells << level * self._dim)), self.inputs(level))
        )
        self.pair(level, 0, uniform[:1])
        started = time.perf_counter()
        coarse, fine = self.pair(level, 0, uniform)
        return fine.var(), (fine - coarse).var(), (time.perf_counter() - started) / len(uniform)

    def best_range(self, finest):
        def cost(coarsest):
            pilots = map(self.pilot, range(coarsest, finest + 1))
            return sum(math.sqrt(pilot[n > 0] * pilot[2]) for n, pilot in enumerate(pilots))

        return range(min(range(finest), key=cost), finest + 1)


class Integrand(qmcpy.integrand.AbstractIntegrand):
    def __init__(self, sampler, model, levels, number=0):
        self.sampler, self.true_measure, self.multilevel = sampler, qmcpy.Uniform(sampler), True
        self._model, self._levels, self._level = model, levels, levels[number]
        self.cost = model.pilot(self._level)[2]
        super().__init__(dimension_indv=(), dimension_comb=(), parallel=False)

    def f(self, x):
        return self._model.pair(self._level, self._levels[0], x.reshape(-1, self.d)).reshape(2, *x.shape[:-1])

    def dimension_at_level(self, number):
        return self._model.inputs(self._levels[number])

    def _spawn(self, number, sampler):
        return Integrand(sampler, self._model, self._levels, number)


class GivenLevels(qmcpy.CubMLQMC):
    def _update_bias_estimate(self, data):
        data.bias_estimate = 0.0


def qmcpy_mlmc(model, levels, error, points):
    integrand, top = (
        Integrand(qmcpy.IIDStdUniform(model.inputs(levels[0]), seed=1), model, levels),
        len(levels) - 1,
    )
    rule = qmcpy.CubMLMC(integrand, rmse_tol=error * 2**0.5, n_init=16, alpha0=2, beta0=2, gamma0=3)
    rule.levels_min = rule.levels_max = top
    mean, data = rule.integrate()
    return mean, math.sqrt(np.sum(data.var_level / data.n_level))


def qmcpy_mlqmc(model, levels, error, points):
    """It does not divide the variance by the replications, so its tolerance is scaled to give the `error`."""
    sampler = POINTS[points](model.inputs(levels[0]), seed=1, replications=REPLICATIONS)
    tolerance = error * math.sqrt(2 * (REPLICATIONS - 1))
    rule = GivenLevels(
        Integrand(sampler, model, levels), rmse_tol=tolerance, n_init=FIRST_POINTS, levels_min=len(levels) - 1
    )
    mean, data = rule.integrate()
    return mean, math.sqrt(data.var_level.sum() / (REPLICATIONS - 1))


def mlqmcpy_mlqmc(model, levels, error, points):
    from mlqmcpy import GreedyMLQMCIterator

    unbiased = math.sqrt(REPLICATIONS / (REPLICATIONS - 1))
    rounds = GreedyMLQMCIterator(
        list(map(model.inputs, levels)),
        cost_per_level=[model.pilot(level)[2] for level in levels],
        initial_sample_size=FIRST_POINTS,
        error_tolerance=error / unbiased,
        seed=1,
        replications=REPLICATIONS,
        discrete_distribution_type=POINTS[points],
    )
    for wanted in rounds:
        rounds.update({n: np.diff(model.pair(levels[n], levels[0], x), axis=0)[0] for n, x in wanted.items()})
    return rounds.mean, rounds.standard_error * unbiased


METHODS = {
    "QMCPy MLMC": qmcpy_mlmc,
    "QMCPy MLQMC": qmcpy_mlqmc,
    "mlqmcpy": mlqmcpy_mlqmc,
    SPARSE: sparse_peer.tasmanian,
}


def runner(source, changes, biases, most_seconds, method, points, model):
    """Return a function from a wanted true error to a run's record. `biases` has the true one of each level."""
    warnings.simplefilter("ignore")
    model = Levels(source, changes, model, most_seconds)

    def will_do(level, error):
        too_slow = _GROWTH * REPLICATIONS * FIRST_POINTS * model.pilot(level)[2] > most_seconds  # the next
        return too_slow or max(map(abs, biases[level:]), default=0) <= 0.75 * error

    def run(error):
        finest = next(level for level in itertools.count(1) if will_do(level, error))
        levels, bias = model.best_range(finest), sum(biases[finest : finest + 1])
        if method == SPARSE:
            sparse_peer.input_effects(model, levels)
        allowed, started = math.sqrt(max(error**2 - bias**2, error**2 / 4)), time.perf_counter()
        try:
            mean, noise = METHODS[method](model, levels, allowed, points)
        except qmcpy.util.ParameterError as refusal:
            if "n_limit" not in str(refusal):  # its lattice ends at 2^20 points
                raise
            return {"finished": False, "seconds": most_seconds}
        seconds = time.perf_counter() - started
        record = {"finished": True, "seconds": seconds, "mean": mean, "noise": noise, "level": finest}
        return record | {"exhausted": bool(method == SPARSE and noise > allowed)}

    return run
