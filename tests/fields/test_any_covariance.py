"""Every field works with a covariance that gives nothing but its correlation and its smoothness."""

import math

import numpy as np
import pytest
from field_laws import cells_of, exact, kriged, law_on, matern_3_2, nystrom_eigenvalues, values_on

from miqmc_mpi.fields.circulant.field import Circulant
from miqmc_mpi.fields.circulant.uncertain import ShapeDistribution, UncertainCirculant
from miqmc_mpi.fields.covariance import Covariance, Matern
from miqmc_mpi.fields.karhunen_loeve.euclidean import EuclideanKL
from miqmc_mpi.fields.karhunen_loeve.modes import line_modes
from miqmc_mpi.fields.karhunen_loeve.separable import SeparableKL
from miqmc_mpi.fields.modifiers.boreholes import measurements
from miqmc_mpi.fields.modifiers.boreholes.conditioning import ConditionedExpansion
from miqmc_mpi.fields.modifiers.boreholes.measurements import MEAN_ACCURACY, Measurements
from miqmc_mpi.fields.stationary import Correlation

SIZE = (2.0, 1.0, 1.5)


class Plain(Covariance):
    def __init__(self, function, smoothness):
        self._function, self.smoothness = function, smoothness

    def correlation(self, distance):
        return self._function(distance)


def cauchy(r):
    return 1 / (1 + r**2)


def hole_effect(r):
    return np.exp(-(r**2) / 2) * np.cos(4 * r)


@pytest.mark.parametrize("lengths", [(0.3, 0.5), (1e-3, 2e-3), (1e4, 0.2), (1.0, 0.4, 0.7)])
def test_the_series_in_the_lag_gives_the_modes_of_the_gaussian_mixture(lengths):
    size, counts = SIZE[: len(lengths)], (4, 3, 2)[: len(lengths)]
    plain, mixed = (
        EuclideanKL(size, lengths, covariance, 2.0, 20)
        for covariance in (Plain(lambda r: np.exp(-r), 0.5), Matern(0.5))
    )
    np.testing.assert_allclose(plain.eigenvalues, mixed.eigenvalues, rtol=1e-5)
    np.testing.assert_allclose(*(values_on(field, counts, np.eye(20)) for field in (plain, mixed)), atol=1e-5)


def test_the_modes_of_a_spectrum_with_a_peak_come_in_order():
    expected = nystrom_eigenvalues(exact(hole_effect, (0.2,)), (1.0,), 100)[:8]
    np.testing.assert_allclose(
        line_modes(0.2, Plain(hole_effect, math.inf), 8).eigenvalues, expected, rtol=1e-9
    )


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("squared_frequency", [1.0, 400.0])
def test_the_spectral_tail_is_that_of_the_known_density(dim, squared_frequency):
    tail = Plain(matern_3_2, 1.5).spectral_tail(squared_frequency, dim)
    assert tail == pytest.approx(Matern(1.5).spectral_tail(squared_frequency, dim), rel=1e-3)


@pytest.mark.parametrize("kind", [SeparableKL, EuclideanKL])
def test_an_expansion_gives_the_kriging_of_holes_inside_and_outside(kind):
    size, lengths, covariance = SIZE[:2], (1.2, 0.8), Plain(cauchy, math.inf)
    places, values = np.array([[0.6, 2.2, -0.2], [0.4, 0.5, 1.3]]), np.array([0.5, 1.0, -1.2])
    data = Measurements(
        places, values, np.full(3, 0.1), Correlation(lengths, covariance, kind is SeparableKL)
    )
    field = ConditionedExpansion(kind(size, lengths, covariance, 1.0, 200), data)
    between = exact(cauchy, lengths, kind is SeparableKL)
    expected = kriged(between, places, values, 0.1, cells_of((5, 4)).points(size))
    for moment, right in zip(law_on(field, (5, 4)), expected, strict=True):
        np.testing.assert_allclose(moment, right, atol=1e-4)


@pytest.mark.parametrize(("separable", "rotation"), [(True, ()), (False, ()), (False, (25.0,))])
def test_a_grid_has_the_exact_covariance(separable, rotation):
    correlation = Correlation((0.4, 0.2), Plain(matern_3_2, 1.5), separable, rotation)
    points = cells_of((6, 4)).points(SIZE[:2])
    expected = 3 * exact(matern_3_2, (0.4, 0.2), separable, rotation)(points, points)
    field = Circulant(SIZE[:2], correlation, 3.0)
    for form in (field, field.with_resolved_modes()):
        np.testing.assert_allclose(law_on(form, (6, 4))[1], expected, atol=1e-10)


@pytest.mark.parametrize(("dim", "separable"), [(1, False), (2, False), (2, True), (3, False)])
def test_an_uncertain_shape_gives_the_samples_of_the_closed_form(dim, separable):
    def draw(normals):
        lengths = np.outer([0.3, 0.2, 0.1][:dim], 1 + 0.3 * np.tanh(normals[0]))
        return lengths, np.outer([20, -10][: dim - 1], normals[1])

    counts, shapes = (6, 4, 2)[:dim], ShapeDistribution(2, draw)
    plain, closed = (
        UncertainCirculant(shapes, SIZE[:dim], Correlation((0.3, 0.2, 0.1)[:dim], covariance, separable), 1.0)
        for covariance in (Plain(matern_3_2, 1.5), Matern(1.5))
    )
    inputs = np.random.default_rng(0).normal(size=(11, closed.inputs(counts)))
    values = values_on(plain, counts, inputs)
    np.testing.assert_allclose(values, values_on(closed, counts, inputs), atol=1e-9)
    assert values[9:].tolist() == values_on(plain, counts, inputs[9:]).tolist()


def test_very_many_holes_are_kriged_to_the_stated_accuracy(monkeypatch):
    monkeypatch.setattr(measurements, "MOST_EXACT", 100)
    monkeypatch.setattr(measurements, "_EFFORT", {"anchors": 8, "block": 16, "neighbours": 16})
    random, between = np.random.default_rng(0), exact(cauchy, (0.1, 0.2))
    places, points = random.random((2, 400)), random.random((2, 30))
    values = np.linalg.cholesky(between(places, places) + 0.01 * np.eye(400)) @ random.normal(size=400)
    data = Measurements(places, values, np.full(400, 0.1), Correlation((0.1, 0.2), Plain(cauchy, math.inf)))
    assert data.first_error > 10 * MEAN_ACCURACY
    assert np.std(data.mean(points) - kriged(between, places, values, 0.1, points)[0]) < MEAN_ACCURACY
