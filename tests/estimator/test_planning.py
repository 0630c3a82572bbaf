"""The planner on made-up differences, whose true sums are known."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from miqmc_mpi.estimator import index_sets
from miqmc_mpi.estimator.assessment import Assessment
from miqmc_mpi.estimator.indices import corners, downward_closed_part
from miqmc_mpi.estimator.method import Method
from miqmc_mpi.estimator.planning.allocation import SampledIndex, allocate
from miqmc_mpi.estimator.planning.planner import next_round
from miqmc_mpi.estimator.statistics import Statistics
from miqmc_mpi.estimator.tolerance import Tolerance


def plan(mean, tolerance, index_set=None, directions=1, deviation=None, most_level=60):
    """Run the rounds on exact statistics. Return the last state and the number of rounds."""
    deviation = deviation or (lambda index: 4.0 ** -sum(index))

    def seconds(index):
        return 1e-6 * 2.0 ** sum(index) if max(index) <= most_level else math.inf

    method, known = (
        Method(index_set or index_sets.Adaptive(), directions, False, 16, (2.0,) * directions, seconds),
        {},
    )
    for rounds in range(100):
        state = Assessment(method, Tolerance(tolerance), dict(known))
        if not (planned := next_round(state)):
            return state, rounds
        for index, points in planned.points.items():
            variance = np.array([deviation(index) ** 2])
            known[index] = Statistics(
                points, 16 * points, np.array([mean(index)]), variance, variance / (16 * points), 1, variance
            )
        assert set(downward_closed_part(known)) == set(known)
    raise AssertionError("no end")


TRAPS = {
    "regular": [0.1, 0.025],
    "the first is smaller than the second": [-1e-4, -2e-4, -7e-5],
    "no decay yet": [5.2e-3, 5.5e-3, 1.6e-3],
    "through zero and up again": [-4.4e-2, -1.0e-2, 3e-4, 1.4e-3, 3.6e-4],
    "late decay": [1.4e-2, 4.7e-2, 2.8e-2, 8.7e-3],
    "a change of sign": [2e-3, -1.0e-3, -1.1e-3, -3.8e-4],
    "the first vanishes": [0, 1e-2],
    "the second vanishes": [1e-2, 0, 6e-4],
    "order one half": [0.1 * 2 ** (-level / 2) for level in range(50)],
}


@pytest.mark.parametrize("name", TRAPS)
def test_the_true_error_is_within_a_tenth_of_the_tolerance_on_differences_that_mislead(name):
    terms = [1.0, *TRAPS[name], *(TRAPS[name][-1] / 4**k for k in range(1, 40))]
    for tolerance in max(map(abs, TRAPS[name])) * np.logspace(0.5, -2, 26):
        state, _ = plan(lambda index: terms[index[0]], tolerance)
        assert state.converged
        assert math.hypot(state.mean[0] - sum(terms), state.standard_error[0]) <= 1.1 * tolerance


INDEX_SETS = {
    "adaptive": index_sets.Adaptive(),
    "total degree": index_sets.total_degree(),
    "weighted": index_sets.total_degree([1, 1.5, 3]),
    "full tensor": index_sets.full_tensor(),
}


@pytest.mark.parametrize("name", INDEX_SETS)
def test_every_index_set_covers_the_bias_of_a_product_in_tens_of_rounds(name):
    state, rounds = plan(lambda index: 4.0 ** -sum(index), 1e-4, INDEX_SETS[name], 3)
    error = (4 / 3) ** 3 - state.mean[0]
    assert error <= state.bias[0] <= 2 * error
    assert state.converged and rounds < 30


@pytest.mark.parametrize(
    ("name", "degree"),
    [("total degree", sum), ("full tensor", max), ("weighted", lambda i: np.dot(i, [1, 1.5, 3]))],
)
def test_fixed_index_sets_have_their_shape(name, degree):
    indices = set(plan(lambda index: 4.0 ** -sum(index), 1e-4, INDEX_SETS[name], 3)[0].statistics)
    top = max(map(degree, indices))
    assert indices == {index for index in itertools.product(range(25), repeat=3) if degree(index) <= top}


def test_the_adaptive_set_follows_the_direction_that_matters():
    def size(index):
        return 4.0 ** -sum(index) * (1e-4 if index[1] else 1)

    indices = plan(size, 1e-5, directions=2, deviation=size)[0].statistics
    assert max(i for i, _ in indices) >= 4 + max(j for _, j in indices)


def test_differences_that_vanish_on_the_axes_do_not_hide_the_mixed_ones():
    state, _ = plan(lambda index: 4.0 ** -sum(index) * (min(index) > 0), 1e-5, directions=2)
    assert state.mean[0] == pytest.approx(1 / 9, abs=1e-5)


def test_the_split_gives_the_variance_what_the_bias_does_not_need():
    state, _ = plan(
        lambda index: 1e-9 * 4.0 ** -index[0], 1e-3, deviation=lambda index: 1e-9 if index[0] else 1
    )
    assert 0.9e-3 < state.standard_error[0] <= 1e-3


def test_a_finest_grid_ends_the_run_without_piling_up_samples():
    state, _ = plan(lambda index: 4.0 ** -index[0], 1e-9, most_level=3)
    assert not state.converged and max(state.statistics) == (3,)
    assert 0.1 < state.standard_error[0] / state.bias[0] < 0.7


def test_monte_carlo_allocation_is_the_lagrange_optimum():
    variances, costs = np.array([1.0, 0.2, 0.01]), np.array([1.0, 3.0, 20.0])
    best = np.sqrt(variances / costs) * np.sqrt(variances * costs).sum() / 1e-5
    stocks = [
        SampledIndex(int(n / 5), cost, np.array([v / int(n / 5)]), 1.0)
        for n, cost, v in zip(best, costs, variances, strict=True)
    ]
    np.testing.assert_allclose(allocate(stocks, np.array([1e-5]), doubling=False), best, rtol=0.07)


@given(
    st.lists(
        st.tuples(st.floats(0.1, 1e3), st.floats(0, 1), st.floats(0, 1), st.floats(1, 2)),
        min_size=1,
        max_size=8,
    )
)
def test_doubling_meets_the_budget_of_every_output(rows):
    stocks = [SampledIndex(4, cost, np.array([a, b]), rate) for cost, a, b, rate in rows]
    budget = sum(stock.error_variance for stock in stocks) / np.array([3, 7]) + 1e-9
    points = allocate(stocks, budget, doubling=True)
    assert set(points) <= {4, 8, 16, 32, 64}
    reached = sum(
        stock.error_variance * (4 / n) ** stock.rate for stock, n in zip(stocks, points, strict=True)
    )
    assert (reached <= budget * (1 + 1e-12)).all()


@given(st.lists(st.integers(0, 3), min_size=1, max_size=3))
def test_differences_telescope(top):
    box = itertools.product(*(range(level + 1) for level in top))
    assert sum(sign * hash(corner) for index in box for sign, corner in corners(index)) == hash(tuple(top))
