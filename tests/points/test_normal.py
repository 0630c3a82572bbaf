import numpy as np
from scipy.special import ndtri

from miqmc_mpi.points.normal import to_normal


def test_matches_scipy_in_the_centre_and_both_tails():
    tail = 2.0 ** -np.linspace(1, 53, 5001)
    u = np.concatenate([np.random.default_rng(0).random(100_001), tail, 1 - tail])
    np.testing.assert_allclose(to_normal(u.copy()), ndtri(u), rtol=0, atol=1e-10)


def test_a_value_does_not_depend_on_its_neighbours():
    assert to_normal(np.array([0.3, 1e-9]))[0] == to_normal(np.full(100, 0.3))[77]
