"""The spherical covariance in every kind of field, against its formula."""

import math

import numpy as np
import pytest
from field_laws import exact, kriged, nystrom_eigenvalues
from meshing import block, fixed, flux, grid, write_gmsh
from scipy import integrate

import miqmc_mpi
from miqmc_mpi import RandomField
from miqmc_mpi.fields.covariance import Spherical
from miqmc_mpi.fields.karhunen_loeve.euclidean import EuclideanKL
from miqmc_mpi.fields.karhunen_loeve.modes import line_modes


def spherical(r):
    return np.where(r < 1, 1 - 1.5 * r + 0.5 * r**3, 0)


def law_of(counts, **keys):
    """Return the centres (dim, n) of a grid on the unit box, and the field's mean and covariance there."""
    grid_keys = {"cells": counts} if keys.get("kind") == "circulant" else {}
    field = RandomField((1,) * len(counts), covariance="spherical", **keys, **grid_keys)
    values = field.on_grid(np.eye(field.inputs + 1, field.inputs, -1), counts).reshape(field.inputs + 1, -1)
    points = (np.indices(counts).reshape(len(counts), -1) + 0.5) / np.array(counts)[:, None]
    modes = values[1:] - values[0]
    return points, values[0], modes.T @ modes


@pytest.mark.parametrize("distance", [0, 0.3, 0.9, 1, 4])
def test_it_is_the_overlap_of_two_balls(distance):
    cap = integrate.quad(lambda x: math.pi * (0.25 - x**2), min(distance / 2, 0.5), 0.5)[0]
    assert Spherical().correlation(np.array([distance]))[0] == pytest.approx(
        2 * cap / (math.pi / 6), abs=1e-14
    )


def test_the_squares_of_its_eigenvalues_on_a_line_add_up_to_the_integral():
    integral = integrate.quad(lambda r: 2 * (1 - r) * spherical(r / 0.3) ** 2, 0, 0.3)[0]
    assert np.sum(line_modes(0.3, Spherical(), 200).eigenvalues ** 2) == pytest.approx(integral, rel=1e-5)


def test_its_eigenvalues_on_a_rectangle_are_those_of_nystroms_method():
    expected = nystrom_eigenvalues(exact(spherical, (1.2, 0.8)), (2.0, 1.0), 32)[:8]
    np.testing.assert_allclose(
        EuclideanKL((2, 1), (1.2, 0.8), Spherical(), 1, 8).eigenvalues, expected, rtol=2e-3
    )


@pytest.mark.parametrize(("dim", "integral"), [(2, math.pi / 5), (3, math.pi / 6)])
def test_a_short_range_has_its_integral_as_the_first_eigenvalue(dim, integral):
    field = EuclideanKL((1,) * dim, (1e-4,) * dim, Spherical(), 1, 1)
    assert field.eigenvalues[0] / 1e-4**dim == pytest.approx(integral, rel=1e-5)


@pytest.mark.parametrize(
    ("counts", "length", "separable", "rotation"),
    [
        ((9,), (0.4,), True, ()),
        ((6, 5), (0.7, 0.4), True, ()),
        ((6, 5), (1.5, 0.4), False, (30,)),
        ((4, 3, 3), (0.8, 0.6, 0.5), False, ()),
    ],
)
def test_a_circulant_field_is_exact(counts, length, separable, rotation):
    points, _, covariance = law_of(
        counts, kind="circulant", length=length, separable=separable, rotation=rotation or None
    )
    np.testing.assert_allclose(
        covariance, exact(spherical, length, separable, rotation)(points, points), atol=1e-10
    )


@pytest.mark.parametrize(("separable", "rotation"), [(True, 0), (False, 0), (False, 30)])
def test_an_expansion_lacks_a_variance_that_falls_as_for_a_linear_variogram(separable, rotation):
    def errors(terms):
        points, _, covariance = law_of(
            (7, 6), length=(0.9, 0.5), separable=separable, rotation=rotation, terms=terms
        )
        return exact(spherical, (0.9, 0.5), separable, (rotation,))(points, points) - covariance

    coarse, fine = errors(50), errors(200)
    # The tail of the spectrum has terms^(-1/2) of the variance, or log(terms) / terms for a product.
    assert np.trace(coarse) / np.trace(fine) == pytest.approx(3 if separable else 2, rel=0.15)
    assert np.linalg.eigvalsh(fine).min() > -1e-4 and abs(fine - np.diag(np.diag(fine))).max() < 0.02


@pytest.mark.parametrize(("keys", "error"), [({"kind": "circulant"}, 1e-6), ({"terms": 400}, 5e-3)])
def test_a_hole_beyond_the_range_acts_through_a_nearer_one(keys, error):
    places, values = np.array([[1.2, 1.65], [0.5, 0.5]]), np.array([0.0, 3.0])
    np.savetxt("holes.csv", np.vstack([places, values]).T, delimiter=",", header="x,y,ln_k", comments="")
    points, mean, _ = law_of((8, 7), length=0.6, separable=False, boreholes="holes.csv", noise_ln=0.1, **keys)
    expected = kriged(exact(spherical, (0.6, 0.6)), places, values, 0.1, points)[0]
    assert abs(expected).max() > 0.09
    np.testing.assert_allclose(mean, expected, atol=error)


def test_a_drawn_range_gives_the_covariance_of_that_range():
    length = {"distribution": "uniform", "low": 0.3, "high": 0.9}
    field = RandomField(
        (1, 1), (5, 4), kind="circulant", covariance="spherical", length=length, separable=False
    )
    inputs = np.eye(field.inputs)[1:]
    inputs[:, 0] = 1.0
    modes = field.on_grid(inputs, (5, 4)).reshape(len(inputs), -1)
    points, drawn = (np.indices((5, 4)).reshape(2, -1) + 0.5) / [[5], [4]], 0.6 + 0.3 * math.erf(0.5**0.5)
    np.testing.assert_allclose(modes.T @ modes, exact(spherical, (drawn, drawn))(points, points), atol=1e-8)


@pytest.mark.parametrize(("on_a_mesh", "method"), [(False, "miqmc"), (True, "mlqmc"), (True, "miqmc")])
def test_layers_along_the_flow_conduct_with_their_arithmetic_mean(on_a_mesh, method):
    study = {"model": {"dim": 2, "boundary": "flow-cell"}, "quantity": [{"kind": "outflow"}]}
    if on_a_mesh:
        points, numbers = grid(2, 2)
        model = {"kind": "mesh", "mesh": write_gmsh(points, block(numbers))}
        study = {"model": model, "boundary": [fixed("left", 1), fixed("right")], "quantity": [flux("right")]}
    field = {"covariance": "spherical", "length": [1e9, 0.5], "separable": False}
    result = miqmc_mpi.run(study | {"field": field, "estimator": {"tolerance": 0.015, "method": method}})
    (outflow,) = result.quantities.values()
    assert result.converged and abs(outflow.mean - math.exp(0.5)) < 3.5 * outflow.rmse
