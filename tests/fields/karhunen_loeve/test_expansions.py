import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import field_values

from miqmc_mpi.fields.covariance import Matern
from miqmc_mpi.fields.karhunen_loeve.euclidean import EuclideanKL
from miqmc_mpi.fields.karhunen_loeve.separable import SeparableKL, largest_products

KINDS = [SeparableKL, EuclideanKL]


def centres(size, cells):
    return [(np.arange(n) + 0.5) * side / n for side, n in zip(size, cells, strict=True)]


def modes_of(field, coordinates):
    return field_values(field, coordinates, np.eye(field.terms)).reshape(field.terms, -1)


def kernel(kind, coordinates, length, nu):
    points = np.stack(np.meshgrid(*coordinates, indexing="ij"), axis=-1).reshape(-1, len(length)) / length
    steps = abs(points[:, None] - points)
    distinct, where = np.unique(
        steps if kind is SeparableKL else np.linalg.norm(steps, axis=-1)[..., None], return_inverse=True
    )
    return Matern(nu).correlation(distinct)[where].reshape(len(points), len(points), -1).prod(axis=-1)


@pytest.mark.parametrize(
    ("length", "nu", "terms", "kept"), [(1, 2.5, 12, 0.992), (0.3, 1, 201, 0.937), (0.075, 0.5, 3500, 0.623)]
)
def test_variance_kept_by_the_papers_fields(length, nu, terms, kept):
    assert SeparableKL([1] * 3, [length] * 3, Matern(nu), 1, terms).variance_kept == pytest.approx(
        kept, abs=6e-4
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("size", "length", "nu", "terms", "error"),
    [
        ((1, 1), (0.5, 0.5), 2.5, 300, 2e-4),
        ((250, 50), (500, 5), 2.5, 75, 5e-3),
        ((1, 2, 1), (1, 1.5, 2), 3.5, 150, 1e-3),
        ((1, 1), (0.4, 0.6), math.inf, 100, 1e-9),
        ((1, 1), (0.5, 0.5), 100, 100, 1e-8),
    ],
)
def test_the_covariance_is_the_requested_one(kind, size, length, nu, terms, error):
    coordinates = centres(size, (5, 6, 3)[: len(size)])
    modes = modes_of(kind(size, length, Matern(nu), 4.0, terms), coordinates)
    np.testing.assert_allclose(modes.T @ modes, 4 * kernel(kind, coordinates, length, nu), atol=4 * error)


def test_euclidean_eigenvalues_of_a_rough_kernel_match_extrapolated_collocation():
    def collocation(n):
        return (
            np.linalg.eigvalsh(kernel(EuclideanKL, centres((1, 1), (n, n)), (0.3, 0.5), 0.5))[::-1][:8] / n**2
        )

    coarse, middle, fine = map(collocation, (12, 24, 48))
    limit = (8 * (4 * fine - middle) - (4 * middle - coarse)) / 21  # removes h^2 and h^3
    np.testing.assert_allclose(
        EuclideanKL((1, 1), (0.3, 0.5), Matern(0.5), 1, 8).eigenvalues, limit, rtol=2e-4
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("terms", [1, 2])
def test_few_terms_are_the_leading_ones_of_many(kind, terms):
    coordinates = centres((1, 1), (7, 5))
    few, many = (modes_of(kind((1, 1), (0.3, 0.3), Matern(1.5), 1, n), coordinates) for n in (terms, 100))
    np.testing.assert_allclose(few, many[:terms], atol=1e-6)


def test_equal_eigenvalues_are_ordered_by_a_fixed_rule():
    modes = SeparableKL([1] * 3, [1] * 3, Matern(2.5), 1, 12).modes.tolist()
    assert modes[1:4] == [[0, 0, 1], [0, 1, 0], [1, 0, 0]]
    assert modes[10:] == [[1, 1, 1], [0, 0, 3]]


@given(
    st.lists(st.lists(st.floats(0.01, 1), min_size=1, max_size=5), min_size=1, max_size=3), st.integers(1, 30)
)
def test_largest_products_match_sorting_them_all(lists, count):
    factors = [np.sort(each)[::-1] for each in lists]
    products, _ = largest_products(factors, count)
    everything = np.sort(np.prod(np.meshgrid(*factors), axis=0), axis=None)[::-1]
    np.testing.assert_allclose(products, everything[:count])


@pytest.mark.parametrize("kind", KINDS)
def test_the_values_do_not_depend_on_the_order_of_the_axes(kind):
    field, coordinates = kind((1, 2, 3), (1, 1, 1), Matern(1.5), 1, 20), centres((1, 2, 3), (3, 9, 6))
    inputs = np.random.default_rng(0).normal(size=(11, 20))
    np.testing.assert_allclose(
        field_values(field, coordinates, inputs, (1, 2, 0)),
        field_values(field, coordinates, inputs),
        atol=1e-13,
    )
