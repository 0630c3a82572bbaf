import math

import numpy as np
import pytest
from scipy import special

from miqmc_mpi.fields.covariance import Matern
from miqmc_mpi.fields.karhunen_loeve.modes import exponential_modes, galerkin_modes, line_modes


@pytest.mark.parametrize("nu", [0.05, 0.5, 1, 2.5, 7, 20])
def test_correlation_is_the_bessel_form(nu):
    r = np.logspace(-6, 1.3, 100)
    z = math.sqrt(2 * nu) * r
    np.testing.assert_allclose(
        Matern(nu).correlation(r), z**nu * special.kv(nu, z) / 2 ** (nu - 1) / special.gamma(nu), atol=1e-12
    )


@pytest.mark.parametrize(("nu", "gap"), [(100, 3e-3), (1e6, 3e-7), (1e11, 1e-9), (math.inf, 1e-15)])
def test_large_smoothness_tends_to_the_gaussian_kernel(nu, gap):
    r = np.linspace(0, 10, 200)
    np.testing.assert_allclose(Matern(nu).correlation(r), np.exp(-(r**2) / 2), atol=gap)


@pytest.mark.parametrize(
    ("length", "nu", "published"),
    [
        (1, 2.5, [0.894982, 0.095260, 0.008475, 0.001029]),
        (0.3, 1, [0.50205, 0.25243, 0.11303, 0.05329]),
        (0.075, 0.5, [0.14394, 0.12819, 0.10804, 0.08814]),
    ],
)
def test_reference_eigenvalues(length, nu, published):
    np.testing.assert_allclose(line_modes(length, Matern(nu), 4).eigenvalues, published, atol=1e-5)


@pytest.mark.parametrize(("length", "count"), [(0.075, 100), (1, 5), (0.005, 30), (50, 10)])
def test_galerkin_modes_match_the_analytic_ones(length, count):
    x = np.linspace(0, 1, 50)
    exact, computed = exponential_modes(length, count), galerkin_modes(length, Matern(0.5), count)
    np.testing.assert_allclose(computed.eigenvalues, exact.eigenvalues, rtol=1e-9)
    np.testing.assert_allclose(computed.functions(x, count), exact.functions(x, count), atol=1e-8)
