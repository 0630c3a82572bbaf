import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from miqmc_mpi.points import cbc
from miqmc_mpi.points.lattice import default_vector
from miqmc_mpi.points.weights import Weights, fitted_weights


def first(weights, count):
    return Weights(weights.factors[:count], weights.ratios)


def by_definition(vector, points, weights):
    """The sum over all sets of coordinates."""
    x = np.outer(vector, np.arange(points)) % points / points
    kernel, total = 2 * np.pi**2 * (x**2 - x + 1 / 6) * weights.factors[:, None], 0.0
    for size in range(
        1, 1 + (len(vector) if weights.ratios is None else min(len(vector), len(weights.ratios)))
    ):
        order = 1.0 if weights.ratios is None else weights.ratios[:size].prod()
        total += order * sum(
            kernel[list(u)].prod(axis=0).mean() for u in itertools.combinations(range(len(vector)), size)
        )
    return total


def test_published_merits():
    weights = Weights(np.full(3, 0.7))
    for vector in (cbc.construct(weights, 256), [1, 75, 23]):
        merits = [cbc.merit(vector[:s], 256, first(weights, s)) for s in (1, 2, 3)]
        assert merits == pytest.approx([3.51396e-5, 1.23717e-3, 2.39383e-2], rel=1e-5)


@given(
    vector=st.lists(st.integers(1, 99), min_size=1, max_size=11),
    points=st.integers(2, 40),
    orders=st.integers(0, 12),
)
def test_the_merit_is_that_of_its_definition(vector, points, orders):
    weights = Weights(0.4 / np.arange(1, len(vector) + 1), np.arange(1.5, orders + 1) if orders else None)
    assert cbc.merit(vector, points, weights) == pytest.approx(
        by_definition(vector, points, weights), rel=1e-9
    )


def test_the_merit_of_many_coordinates_follows_the_plain_recursion():
    weights, vector = Weights(0.3 / np.arange(1, 41) ** 1.5, np.arange(1.0, 41)), np.arange(1, 81, 2)
    by_order, x = np.eye(41, 1) * np.ones(101), np.outer(vector, np.arange(101)) % 101 / 101
    for row, factor in zip(x, weights.factors, strict=True):
        by_order[1:] += (
            factor * 2 * np.pi**2 * (row**2 - row + 1 / 6) * weights.ratios[:, None] * by_order[:-1]
        )
    assert cbc.merit(vector, 101, weights) == pytest.approx(by_order[1:].sum(axis=0).mean(), rel=1e-10)


@pytest.mark.parametrize(
    "ratios", [None, np.arange(1.0, 13), np.array([1.0, 3.0])], ids=["product", "POD", "order 2"]
)
@pytest.mark.parametrize("points", [3, 4, 8, 64, 7, 89, 127])
def test_each_component_is_the_best_by_brute_force(points, ratios):
    weights = Weights(0.5 / np.arange(1, 13) ** 2, ratios)
    vector, units = (
        list(cbc.construct(weights, points)),
        [z for z in range(1, points // 2 + 1) if math.gcd(z, points) == 1],
    )
    for s in range(2, 13):
        merits = {z: cbc.merit([*vector[: s - 1], z], points, first(weights, s)) for z in units}
        assert merits[vector[s - 1]] == pytest.approx(min(merits.values()), rel=1e-10)


@pytest.mark.parametrize("ratios", [None, np.arange(1.0, 7)])
@pytest.mark.parametrize("fewest", [3, 7])
def test_each_embedded_component_is_the_best_by_brute_force(fewest, ratios):
    weights, sizes = Weights(0.8 / np.arange(1, 7), ratios), [2**m for m in range(fewest, 8)]
    vector = list(cbc.construct(weights, 128, 2**fewest))
    for s in range(2, 7):
        merits = {
            z: [cbc.merit([*vector[: s - 1], z], n, first(weights, s)) for n in sizes]
            for z in range(1, 64, 2)
        }
        worst = {z: max(np.divide(each, np.min(list(merits.values()), axis=0))) for z, each in merits.items()}
        assert worst[vector[s - 1]] == pytest.approx(
            min(v for z, v in worst.items() if z not in vector[: s - 1])
        )


def test_the_shipped_vector_is_the_constructed_one():
    vector, points = default_vector()
    assert (len(set(vector)), points) == (3600, 2**20)
    weights = Weights(0.3 * np.arange(1, 7) ** -1.5)
    again = cbc.construct(weights, points, 16)
    # The second component ties with its inverse, and rounding decides.
    assert cbc.merit(vector[:2], points, first(weights, 2)) == pytest.approx(
        cbc.merit(again[:2], points, first(weights, 2)), rel=1e-3
    )
    assert cbc.merit(vector[:6], points, weights) < 2 * cbc.merit(again, points, weights)


@pytest.mark.parametrize("points", [1021, 1024])
def test_the_affine_weights_meet_the_lectures_bound(points):
    b, exponent = 0.5 / np.arange(1, 9) ** 2, 0.7
    weights, rho = (
        fitted_weights(b, np.full(8, True), points, exponent),
        2 * special.zeta(1.4) / (2 * np.pi**2) ** 0.7,
    )
    sets = [list(u) for size in range(1, 9) for u in itertools.combinations(range(8), size)]
    lecture = np.array([(math.factorial(len(u)) * np.prod(b[u] / rho**0.5)) ** (2 / 1.7) for u in sets])
    ours = [weights.ratios[: len(u)].prod() * np.prod(2 * np.pi**2 * weights.factors[u]) for u in sets]
    np.testing.assert_allclose(ours, lecture)
    units = points - 1 if points % 2 else points / 2
    bound = (np.sum(lecture**exponent * rho ** np.array(list(map(len, sets)))) / units) ** (1 / exponent)
    assert bound / 1000 < cbc.merit(cbc.construct(weights, points), points, weights) < bound


@pytest.mark.parametrize("uniform", [True, False])
def test_weights_whose_order_part_overflows_give_a_finite_merit(uniform):
    weights = fitted_weights(0.3 / np.arange(1.0, 401) ** 2, np.full(400, uniform), 1024)
    assert (np.diff(weights.factors) < 0).all() and np.log(weights.ratios).sum() > 710
    assert 0 < cbc.merit(cbc.construct(weights, 1024), 1024, weights) < 1
