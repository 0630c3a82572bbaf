"""Rotated expansions against the exact covariance, Nyström's eigenvalues and the circulant field."""

import math

import numpy as np
import pytest
from field_laws import cells_of, exact, gaussian, kriged, law_on, matern_3_2, nystrom_eigenvalues, values_on

from miqmc_mpi.fields.circulant.field import Circulant
from miqmc_mpi.fields.covariance import Matern
from miqmc_mpi.fields.karhunen_loeve.euclidean import EuclideanKL
from miqmc_mpi.fields.karhunen_loeve.rotated import RotatedKL, most_terms
from miqmc_mpi.fields.karhunen_loeve.separable import SeparableKL
from miqmc_mpi.fields.modifiers.boreholes.conditioning import ConditionedExpansion
from miqmc_mpi.fields.modifiers.boreholes.measurements import Measurements
from miqmc_mpi.fields.stationary import Correlation

SIZE = (2.0, 1.0, 1.5)
FUNCTIONS = {0.5: lambda r: np.exp(-r), 1.5: matern_3_2, math.inf: gaussian}


def expansion(lengths, nu, separable, rotation, terms):
    return RotatedKL(SIZE[: len(lengths)], Correlation(lengths, Matern(nu), separable, rotation), 1.0, terms)


@pytest.mark.parametrize(
    ("lengths", "nu", "separable", "rotation", "terms", "error"),
    [
        ((1.0, 0.4), math.inf, False, (30,), 120, 1e-9),
        ((1.5, 0.6), 1.5, False, (-50,), 200, 1e-3),
        ((1.5, 0.6), 1.5, True, (-50,), 100, 1e-3),
        ((2.5, 1.5, 1.0), math.inf, False, (20, 35, -60), 70, 1e-4),
        ((3.0, 2.0, 1.5), 1.5, True, (40,), 70, 3e-3),
    ],
)
def test_the_covariance_is_the_requested_one(lengths, nu, separable, rotation, terms, error):
    counts = (5, 4, 3)[: len(lengths)]
    points = cells_of(counts).points(SIZE[: len(lengths)])
    covariance = law_on(expansion(lengths, nu, separable, rotation, terms), counts)[1]
    np.testing.assert_allclose(
        covariance, exact(FUNCTIONS[nu], lengths, separable, rotation)(points, points), atol=error
    )


@pytest.mark.parametrize(
    ("lengths", "nu", "separable", "rotation", "nodes", "error"),
    [
        ((1.0, 0.4), math.inf, False, (30,), 20, 1e-9),
        ((1.0, 0.4), 1.5, False, (30,), 30, 3e-4),
        ((1.0, 0.4), 0.5, True, (30,), 36, 2e-2),
        ((2.0, 1.0, 0.8), 1.5, True, (20, 35, -60), 10, 1e-2),
    ],
)
def test_the_eigenvalues_are_those_on_the_box(lengths, nu, separable, rotation, nodes, error):
    expected = nystrom_eigenvalues(
        exact(FUNCTIONS[nu], lengths, separable, rotation), SIZE[: len(lengths)], nodes
    )
    field = expansion(lengths, nu, separable, rotation, 10)
    np.testing.assert_allclose(field.eigenvalues, expected[:10], rtol=error)
    assert field.variance_kept == pytest.approx(expected[:10].sum(), rel=error / 4)


@pytest.mark.parametrize("kind", [SeparableKL, EuclideanKL])
def test_a_quarter_turn_swaps_the_lengths(kind):
    turned = expansion((0.3, 0.7), 0.5, kind is SeparableKL, (90,), 20)
    swapped = kind(SIZE[:2], (0.7, 0.3), Matern(0.5), 1.0, 20)
    np.testing.assert_allclose(turned.eigenvalues, swapped.eigenvalues, rtol=1e-5)
    np.testing.assert_allclose(law_on(turned, (5, 4))[1], law_on(swapped, (5, 4))[1], atol=1e-3)


def test_the_angles_mean_what_they_do_for_a_circulant_field():
    lengths, rotation, counts = (0.9, 0.5), (25.0,), (6, 4)
    circulant = law_on(Circulant(SIZE[:2], Correlation(lengths, Matern(1.5), False, rotation), 1.0), counts)[
        1
    ]
    same, mirrored = (law_on(expansion(lengths, 1.5, False, (angle,), 100), counts)[1] for angle in (25, -25))
    assert abs(same - circulant).max() < 0.01 and abs(mirrored - circulant).max() > 0.1


@pytest.mark.parametrize("angle", [30, 45])
def test_levels_share_their_leading_modes_where_eigenvalues_are_equal(angle):
    correlation = Correlation((0.5, 0.5), Matern(0.5), True, (angle,))
    few, many = (values_on(RotatedKL((1, 1), correlation, 1.0, n), (5, 4), np.eye(8, n)) for n in (8, 32))
    np.testing.assert_allclose(few, many, atol=5e-3)


@pytest.mark.parametrize(("nu", "separable", "error"), [(1.5, False, 3e-3), (0.5, True, 0.1)])
def test_it_converges_to_the_kriging_of_holes_inside_and_outside(nu, separable, error):
    lengths, rotation = (1.5, 0.7), (30,)
    places, values = np.array([[0.6, 2.1, -0.2], [0.4, 0.5, 1.2]]), np.array([0.5, 1.0, -1.2])
    data = Measurements(
        places, values, np.full(3, 0.1), Correlation(lengths, Matern(nu), separable, rotation)
    )
    between = exact(FUNCTIONS[nu], lengths, separable, rotation)
    mean, covariance = kriged(between, places, values, 0.1, cells_of((5, 4)).points(SIZE[:2]))

    def errors(terms):
        law = law_on(ConditionedExpansion(expansion(lengths, nu, separable, rotation, terms), data), (5, 4))
        return np.array([abs(law[0] - mean).max(), abs(law[1] - covariance).max()])

    coarse, fine = errors(12), errors(120)
    assert fine.max() < error and (fine < coarse / 3).all()


def test_too_many_terms_are_refused_with_the_limit():
    correlation = Correlation((1.0, 0.5, 0.3), Matern(2.5), True, (30, 20, 10))
    most = most_terms(correlation, SIZE)
    with pytest.raises(ValueError, match=f"at most {most} terms"):
        RotatedKL(SIZE, correlation, 1.0, most + 1)
