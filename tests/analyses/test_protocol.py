"""A new analysis needs no change to the sampler or the summary."""

from dataclasses import replace

import numpy as np
import pytest
from support import problem_of

from miqmc_mpi.analyses.protocol import Analysis
from miqmc_mpi.analyses.tilt import Tilt
from miqmc_mpi.parallel.world import World
from miqmc_mpi.points.lattice import ShiftedLattice
from miqmc_mpi.running.loop import estimate
from miqmc_mpi.sampling.sampler import Sampler

ONE_NUMBER = {
    "covariance": "gaussian",
    "length": 1e6,
    "terms": 1,
    "variance": 0.25,
}  # the outflow is exp(y / 2)


def problem_with(*analyses):
    problem = problem_of(
        "smooth-3d-flow", model={"dim": 1}, field=ONE_NUMBER, estimator={"method": "miqmc", "tolerance": 1e-3}
    )
    return replace(problem, sampler=Sampler(problem.sampler.model, ShiftedLattice, 16, 0, True, analyses))


class Narrowed(Analysis):
    """Halves the deviation of the first input by weights alone."""

    def input_move(self, uniform):
        return lambda inputs: 2 * np.exp(-1.5 * inputs[0] ** 2)


def test_its_weights_change_the_law_of_the_inputs():
    outflow = estimate(problem_with(Narrowed()), World()).quantities["outflow"]
    assert outflow.mean == pytest.approx(np.exp(0.25**2 / 2), abs=3e-3)  # and not exp(0.5^2 / 2)


def test_it_can_switch_the_tilt_off():
    allowed, refused, objection = Tilt(), Tilt(), Analysis()
    objection.allows_weights = False
    problem_with(allowed, Analysis())
    problem_with(refused, objection)
    assert abs(allowed.vector) == pytest.approx([0.5]) and refused.vector is None
