"""Upscaled grids have the law of the field's means over their cells, in every difference."""

import itertools

import numpy as np
import pytest
from field_laws import law_on
from scipy import integrate

from miqmc_mpi.fields.circulant.field import Circulant
from miqmc_mpi.fields.covariance import Matern
from miqmc_mpi.fields.protocol import Cells
from miqmc_mpi.fields.stationary import Correlation
from miqmc_mpi.fields.upscaling.cell_averages import CellAverages
from miqmc_mpi.simd.arrays import LANES, blocks_for, from_lanes


@pytest.mark.parametrize("width", [1e-3, 0.4, 30.0])
def test_the_means_on_a_line_have_the_closed_form(width):
    found = CellAverages((1.0,), Matern(0.5), widths=(width,)).on_lags([width * np.arange(5)])
    exact = (2 * np.sinh(width / 2) / width) ** 2 * np.exp(-width * np.arange(5))
    exact[0] = 2 * (width + np.expm1(-width)) / width**2
    np.testing.assert_allclose(found, exact, atol=1e-10)


@pytest.mark.parametrize("lag", [(0, 0), (1, 0), (1, 2)])
def test_the_means_in_a_plane_are_the_integrals_of_the_correlation(lag):
    widths, lengths = np.array([0.3, 0.5]), np.array([1.0, 0.25])

    def weighted(v, u):
        return (1 - abs(u)) * (1 - abs(v)) * np.exp(-np.hypot(*np.add(lag, (u, v)) * widths / lengths))

    halves = itertools.product([(-1, 0), (0, 1)], repeat=2)
    exact = sum(integrate.dblquad(weighted, *x, *y, epsabs=1e-9)[0] for x, y in halves)
    means = CellAverages(tuple(lengths), Matern(0.5), widths=tuple(widths))
    assert means.on_lags([width * np.arange(3) for width in widths])[lag] == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize(
    ("separable", "by_modes", "counts", "finest"),
    [
        (False, False, (3, 2), (6, 4)),
        (False, False, (3, 2), (3, 4)),
        (False, False, (2, 1, 2), (4, 2, 4)),
        (True, False, (3, 2), (6, 4)),
        (True, True, (3, 2), (6, 4)),
    ],
)
def test_a_grid_has_the_same_law_in_every_difference(separable, by_modes, counts, finest):
    size, lengths = (1.0, 0.8, 0.6)[: len(counts)], (0.3, 0.2, 0.25)[: len(counts)]
    correlation = Correlation(lengths, Matern(0.5), separable)
    plain = Circulant(size, correlation, 1.5)
    field = (plain.with_resolved_modes() if by_modes else plain).upscaled().field
    widths = np.divide(size, counts)
    by_lag = 1.5 * CellAverages.of(correlation, widths).on_lags(
        [h * np.arange(n) for h, n in zip(widths, counts, strict=True)]
    )
    places = np.indices(counts).reshape(len(counts), -1)
    exact = by_lag[tuple(abs(places[:, :, None] - places[:, None]))]
    np.testing.assert_allclose(law_on(field, counts)[1], exact, atol=1e-10)

    inputs = np.eye(field.inputs(finest))
    out = np.empty((blocks_for(len(inputs)), np.prod(counts), LANES))
    field.on_cells(Cells(counts, finest, tuple(range(len(counts))), slice(None)))(inputs, 0, out)
    modes = from_lanes(out, len(inputs))
    np.testing.assert_allclose(modes.T @ modes, exact, atol=1e-10)
