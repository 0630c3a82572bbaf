"""Conditioned fields against exact kriging: with holes outside the box, and with very many holes."""

import functools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

from miqmc_mpi.catalogue.fields.boreholes.fit import Fit
from miqmc_mpi.fields.circulant.field import Circulant
from miqmc_mpi.fields.covariance import Matern
from miqmc_mpi.fields.family import NestedExpansions
from miqmc_mpi.fields.karhunen_loeve.euclidean import EuclideanKL
from miqmc_mpi.fields.karhunen_loeve.separable import SeparableKL
from miqmc_mpi.fields.modifiers.boreholes import conditioning, measurements, outside_values, pooled_grid
from miqmc_mpi.fields.modifiers.boreholes.conditioned_grid import ConditionedGrid
from miqmc_mpi.fields.modifiers.boreholes.conditioning import ConditionedExpansion, ConditionedExpansions
from miqmc_mpi.fields.modifiers.boreholes.kernel_sums import kernel_sum
from miqmc_mpi.fields.modifiers.boreholes.measurements import MEAN_ACCURACY, Measurements
from miqmc_mpi.fields.modifiers.boreholes.pooled_grid import PooledGrid
from miqmc_mpi.fields.protocol import Cells
from miqmc_mpi.fields.stationary import Correlation, distances_beyond
from miqmc_mpi.simd.arrays import LANES, blocks_for, from_lanes

SIZE = (2.0, 1.0, 1.5)
# In units of the box: two inside, and others just outside a face, beyond a corner and farther off
FEW = np.array([[0.3, 0.4, 0.5], [0.9, 0.8, 0.2], [1.02, 0.5, 0.5], [-0.1, -0.1, 1.1], [0.5, 1.3, 0.4]]).T


def few_holes(correlation):
    dim = len(correlation.lengths)
    points, values = FEW[:dim] * np.array(SIZE[:dim])[:, None], np.array([0.5, -0.3, 1.0, -1.2, 1.5])
    return Measurements(points, values, np.array([0.1, 0.2, 0.0, 0.1, 0.05]), correlation)


def holes_outside(correlation):
    few = few_holes(correlation)
    return Measurements(few.points[:, 2:], few.values[2:], few.noise[2:], correlation)


def many_holes(count, correlation, noise=0.3, margin=0.0):
    """Draw values from the field's own law."""
    random, dim = np.random.default_rng(1), len(correlation.lengths)
    points = random.uniform(-margin, 1 + margin, (dim, count)) * np.array(SIZE[:dim])[:, None]
    factor = np.linalg.cholesky(correlation.between(points, points) + noise**2 * np.eye(count))
    return Measurements(points, factor @ random.normal(size=count), np.full(count, noise), correlation)


def kriging(data, points):
    between = data.correlation.between
    cross = between(data.points, points)
    weights = linalg.solve(between(data.points, data.points) + np.diag(data.noise**2), cross, assume_a="pos")
    return data.values @ weights, between(points, points) - cross.T @ weights


def values_of(fill, inputs, count):
    fill(inputs, 0, out := np.empty((blocks_for(len(inputs)), count, LANES)))
    return from_lanes(out, len(inputs))


def errors(field, data, counts, order=None, nodes=False):
    """Return the largest errors of the field's mean and covariance on a grid."""
    cells = Cells(counts, counts, order or tuple(range(len(counts))), slice(None), nodes)
    points, inputs = cells.points(SIZE[: len(counts)]), field.inputs(counts)
    values = values_of(field.on_cells(cells), np.eye(inputs + 1, inputs, -1), points.shape[1])
    modes, (mean, covariance) = values[1:] - values[0], kriging(data, points)
    return np.array([abs(values[0] - mean).max(), abs(modes.T @ modes - covariance).max()])


def expansion(correlation, terms):
    dim = len(correlation.lengths)
    kind = SeparableKL if correlation.separable or dim == 1 else EuclideanKL
    return kind(SIZE[:dim], correlation.lengths, correlation.covariance, 1.0, terms)


@pytest.mark.parametrize(
    ("correlation", "terms", "error"),
    [
        (Correlation((0.7,), Matern(0.5)), 800, 2e-3),
        (Correlation((0.7,), Matern(1.5)), 100, 1e-4),
        (Correlation((0.9, 0.5), Matern(2.5)), 256, 2e-3),
        (Correlation((0.9, 0.5), Matern(2.5), True), 256, 2e-4),
        (Correlation((0.9, 0.5), Matern(math.inf), True), 200, 1e-6),
        (Correlation((2.0, 1.5, 1.5), Matern(3.5)), 128, 2e-3),
    ],
)
def test_an_expansion_converges_to_kriging_with_holes_outside(correlation, terms, error):
    data, dim = few_holes(correlation), len(correlation.lengths)
    coarse, fine = (
        errors(ConditionedExpansion(expansion(correlation, n), data), data, (7, 6, 5)[:dim])
        for n in (terms // 8, terms)
    )
    assert fine.max() < error and (fine < coarse / 4).all()


@pytest.mark.parametrize(
    "correlation", [Correlation((0.4, 0.3), Matern(0.5)), Correlation((0.5, 0.2), Matern(1.5), False, (30,))]
)
@pytest.mark.parametrize("nodes", [False, True])
def test_a_grid_has_the_exact_kriging_of_holes_outside(correlation, nodes):
    data = holes_outside(correlation)
    field = ConditionedGrid(Circulant(SIZE[:2], correlation, 1.0, nodes=nodes), data, SIZE[:2])
    assert errors(field, data, (12, 8), (1, 0), nodes).max() < 1e-6


def test_holes_outside_converge_with_the_cells_that_they_are_kriged_from(monkeypatch):
    data, found = holes_outside(correlation := Correlation((0.4, 0.3), Matern(0.5))), []
    field = ConditionedGrid(Circulant(SIZE[:2], correlation, 1.0), data, SIZE[:2])
    for cells in (32, 256):
        monkeypatch.setattr(outside_values, "_SUPPORT", cells)
        found.append(errors(field, data, (32, 16)))
    (_, coarse), (mean, fine) = found
    assert mean < 1e-8 and fine < min(0.01, coarse / 8)


def test_pooling_many_holes_outside_keeps_the_variance():
    data = many_holes(2000, correlation := Correlation((0.4, 0.3), Matern(1.5)), margin=0.5)
    beyond = distances_beyond(data.points, SIZE[:2]).any(axis=0)
    data = Measurements(data.points[:, beyond], data.values[beyond], data.noise[beyond], correlation)
    points, variances = outside_values.pooled_outside(data.points, data.variances, correlation, SIZE[:2])
    grid = Cells((16, 8), (16, 8), (0, 1), slice(None)).points(SIZE[:2])
    pooled = Measurements(points, 0 * variances, np.sqrt(variances), correlation)
    assert len(variances) <= outside_values.MOST_OUTSIDE < len(data.values)
    assert abs(kriging(pooled, grid)[1] - kriging(data, grid)[1]).max() < 5e-3


def test_thousands_of_holes_give_nearly_exact_kriging():
    data = many_holes(
        measurements.MOST_EXACT + 1, correlation := Correlation((0.6, 0.5), Matern(2.5)), margin=0.03
    )
    mean, covariance = errors(ConditionedExpansion(expansion(correlation, 400), data), data, (9, 7))
    assert not data.exact and mean < MEAN_ACCURACY and covariance < 1e-4


def test_a_rough_whitening_is_refined_to_the_stated_accuracy(monkeypatch):
    monkeypatch.setattr(measurements, "MOST_EXACT", 100)
    monkeypatch.setattr(measurements, "_EFFORT", {"anchors": 16, "block": 16, "neighbours": 32})
    data = many_holes(600, Correlation((0.6, 0.4, 0.5), Matern(1.5), True), 0.1)
    points = Cells((5, 5, 5), (5, 5, 5), (0, 1, 2), slice(None)).points(SIZE)
    assert data.first_error > 10 * MEAN_ACCURACY
    assert np.std(data.mean(points) - kriging(data, points)[0]) < MEAN_ACCURACY


@pytest.mark.parametrize("most_dense", [1500, 50])
def test_pooling_is_exact_for_holes_at_the_cells_centres(monkeypatch, most_dense):
    monkeypatch.setattr(pooled_grid, "_MOST_DENSE", most_dense)
    data = many_holes(600, correlation := Correlation((0.3, 0.25), Matern(1.5), False, (20,)), margin=0.05)
    data = replace(data, points=(np.floor(data.points * 12) + 0.5) / 12)
    field = PooledGrid(Circulant(SIZE[:2], correlation, 1.0), data, SIZE[:2])
    assert errors(field, data, (24, 12), (1, 0)).max() < 1e-4


def test_pooling_in_cells_converges_to_kriging():
    data = many_holes(100, correlation := Correlation((0.2,), Matern(1.5)), margin=0.05)
    field = PooledGrid(Circulant(SIZE[:1], correlation, 1.0), data, SIZE[:1])
    coarse, fine = errors(field, data, (32,)), errors(field, data, (512,))
    assert max(coarse[0], fine[0]) < 1e-8 and fine[1] < coarse[1] / 8


@pytest.mark.parametrize("kind", [ConditionedGrid, PooledGrid])
def test_a_samples_bits_do_not_depend_on_its_batch(monkeypatch, kind):
    monkeypatch.setattr(pooled_grid, "_MOST_DENSE", 20)
    data = many_holes(60, correlation := Correlation((0.3, 0.25), Matern(0.5)), margin=0.1)
    field = kind(Circulant(SIZE[:2], correlation, 1.0), data, SIZE[:2])
    fill = field.on_cells(Cells((10, 6), (10, 6), (0, 1), slice(None)))
    inputs = np.random.default_rng(0).normal(size=(21, field.inputs((10, 6))))
    assert values_of(fill, inputs, 60)[11:14].tolist() == values_of(fill, inputs[11:14], 60).tolist()


def test_repeated_places_pool_without_loss():
    random, correlation = np.random.default_rng(0), Correlation((0.5, 0.5), Matern(1.5))
    points, noise = random.random((2, 6))[:, random.integers(6, size=40)], random.uniform(0.1, 1, 40)
    fit = Fit(np.arange(40), points, random.normal(size=40), noise, np.full(40, 2.0), correlation)
    pooled, others = fit.pooled(), random.random((2, 5))
    assert len(pooled.rows) == 6
    for found, right in zip(kriging(pooled.data, others), kriging(fit.data, others), strict=True):
        np.testing.assert_allclose(found, right, atol=1e-7)


@pytest.mark.parametrize(
    "correlation",
    [Correlation((0.3,), Matern(0.8)), Correlation((0.3, 0.5, 0.2), Matern(1.5), True, (10, 20, 30))],
)
def test_kernel_sums_are_the_products_with_the_table(correlation):
    random, dim = np.random.default_rng(0), len(correlation.lengths)
    sources, targets, weights = random.random((dim, 30)), random.random((dim, 11)), random.normal(size=30)
    found = kernel_sum(correlation, sources, weights, targets)
    np.testing.assert_allclose(found, weights @ correlation.between(sources, targets), atol=1e-12)


def test_levels_with_too_many_terms_are_out_of_reach(monkeypatch):
    monkeypatch.setattr(conditioning, "MOST_ENTRIES", 5 * 100)
    data = few_holes(correlation := Correlation((0.7,), Matern(0.5)))
    terms = NestedExpansions(functools.partial(expansion, correlation), 10, 10**5)
    family = ConditionedExpansions(terms, data)
    within, beyond = (family.cost_at(family.first.cost((8,)), (level,)) for level in (3, 4))
    assert math.isfinite(within.seconds) and math.isinf(beyond.seconds)
