import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from scipy.spatial.transform import Rotation

from miqmc_mpi.fields.circulant.embedding import EmbeddingError, eigenvalues
from miqmc_mpi.fields.circulant.field import Circulant
from miqmc_mpi.fields.covariance import Matern
from miqmc_mpi.fields.protocol import Cells
from miqmc_mpi.fields.stationary import Correlation
from miqmc_mpi.simd.arrays import LANES, blocks_for


def values(field, counts, inputs, finest=None, order=None, planes=slice(None)):
    """Return (samples, *cells), with the axes in the given order."""
    order = order or tuple(range(len(counts)))
    shape = np.empty([counts[axis] for axis in order])[planes].shape
    out = np.full((blocks_for(len(inputs)), math.prod(shape), LANES), np.nan)
    field.on_cells(Cells(counts, finest or counts, order, planes))(inputs, 0, out)
    assert np.isfinite(out).all()
    return out.transpose(0, 2, 1).reshape(-1, *shape)[: len(inputs)]


def product_field(size, correlation, variance):
    return Circulant(size, correlation, variance).with_resolved_modes()


def modes(field, counts, finest=None):
    """Return the response to each input, as (inputs, cells)."""
    size = field.inputs(finest or counts)
    chunks = (np.eye(min(512, size - first), size, first) for first in range(0, size, 512))
    return np.concatenate([values(field, counts, chunk, finest) for chunk in chunks]).reshape(size, -1)


def matern(r, nu):
    if math.isinf(nu):
        return np.exp(-(r**2) / 2)
    x = np.maximum(np.sqrt(2 * nu) * r, 1e-30)
    return 2 ** (1 - nu) / special.gamma(nu) * x**nu * special.kv(nu, x)


def requested(size, counts, correlation):
    points = (np.indices(counts).reshape(len(counts), -1).T + 0.5) * np.divide(size, counts)
    angles = [*correlation.rotation, 0, 0, 0][:3]
    axes = Rotation.from_euler("ZYX", angles, degrees=True).as_matrix()[: len(size), : len(size)]
    lags = abs((points[:, None] - points) @ axes) / correlation.lengths
    if correlation.separable:
        return matern(lags, correlation.covariance.smoothness).prod(axis=-1)
    return matern(np.linalg.norm(lags, axis=-1), correlation.covariance.smoothness)


CASES = {
    "line": ((2.0,), (12,), Correlation((0.7,), Matern(0.5))),
    "smooth line": ((1.0,), (16,), Correlation((1.0,), Matern(2.5))),
    "separable": ((1.0, 2.0), (6, 8), Correlation((1.0, 0.3), Matern(0.5), True)),
    "Euclidean, padded": ((1.0, 1.0), (8, 8), Correlation((1.0, 1.0), Matern(0.5))),
    "Matérn": ((250.0, 50.0), (10, 4), Correlation((100.0, 5.0), Matern(1.5))),
    "Gaussian": ((1.0, 1.0), (6, 6), Correlation((0.5, 0.5), Matern(math.inf))),
    "rotated": ((1.0, 1.0), (8, 6), Correlation((0.5, 0.1), Matern(1.0), False, (30.0,))),
    "rotated product": ((1.0, 1.0), (6, 6), Correlation((0.5, 0.2), Matern(0.5), True, (-50.0,))),
    "cube": ((1.0, 1.0, 0.5), (4, 6, 2), Correlation((0.3, 0.3, 0.2), Matern(0.5))),
    "rotated cube": (
        (1.0, 1.0, 1.0),
        (4, 2, 4),
        Correlation((0.6, 0.3, 0.2), Matern(0.5), False, (20.0, 35.0, -60.0)),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_every_grid_of_a_difference_has_the_requested_covariance(case):
    """So each grid has one law, whichever difference it is in."""
    size, finest, correlation = CASES[case]
    field = Circulant(size, correlation, 4.0)
    for counts in itertools.product(*[(n, n // 2) for n in finest]):
        response = modes(field, counts, finest)
        np.testing.assert_allclose(
            response.T @ response, 4 * requested(size, counts, correlation), atol=2e-11, rtol=0
        )


@given(
    counts=st.lists(st.integers(1, 5), min_size=1, max_size=2).map(tuple),
    factors=st.tuples(st.integers(1, 2), st.integers(1, 2)),
    length=st.floats(0.01, 0.6),
    nu=st.sampled_from([0.3, 0.5, 1.5]),
    separable=st.booleans(),
    angle=st.sampled_from([0.0, 10.0, 90.0]),
)
def test_the_covariance_is_exact_on_any_small_grid(counts, factors, length, nu, separable, angle):
    dim = len(counts)
    correlation = Correlation((length, 0.2)[:dim], Matern(nu), separable, (angle,)[: dim - 1])
    finest = tuple(n * factor for n, factor in zip(counts, factors, strict=False))
    response = modes(Circulant((1.0,) * dim, correlation, 1.0), counts, finest)
    # Round-off in a rotated lag of 0 shows to the power 2 nu.
    slack = 1e-8 if separable and angle and nu < 0.5 else 1e-11
    np.testing.assert_allclose(
        response.T @ response, requested((1.0,) * dim, counts, correlation), atol=slack, rtol=0
    )


def test_coarse_cell_centres_lie_between_the_fine_ones():
    """On a smooth field the two then agree to second order. Half a cell's offset would give first order."""
    field = Circulant((1.0,), Correlation((0.3,), Matern(math.inf)), 1.0)
    gaps = []
    for n in (16, 32, 64):
        fine = modes(field, (n,))
        gaps.append(
            np.linalg.norm(modes(field, (n // 2,), (n,)) - (fine[:, ::2] + fine[:, 1::2]) / 2, axis=0).max()
        )
    np.testing.assert_allclose(np.divide(gaps[:-1], gaps[1:]), 4, rtol=0.05)


def test_the_first_inputs_matter_most():
    size, counts, correlation = (1.0, 1.0), (17, 17), Correlation((0.3, 0.3), Matern(0.5), True)
    response = modes(Circulant(size, correlation, 1.0), counts).reshape(-1, *counts)
    spectrum = eigenvalues(correlation, [1 / 17] * 2, counts, math.inf)
    assert len(response) == spectrum.size == 4 * 16**2
    # The grid is half a period, over which a squared wave averages to its eigenvalue.
    weights = np.r_[0.5, np.ones(15), 0.5] / 16
    np.testing.assert_allclose(response**2 @ weights @ weights, np.sort(spectrum.ravel())[::-1], rtol=1e-5)


def test_large_embeddings_use_every_input_once():
    field = Circulant((1.0, 1.0), Correlation((0.3, 0.3), Matern(0.5), True), 1.0)
    spectrum, numbers = field._embedding((129, 129))
    assert sorted(numbers.ravel()) == list(range(256**2))
    assert spectrum[numbers < 30_000].min() >= spectrum[numbers >= 30_000].max() * (1 - 1e-5)


def test_layout_slabs_and_neighbours_change_no_value():
    size, counts, correlation = CASES["cube"]
    field = Circulant(size, correlation, 1.0)
    inputs = np.random.default_rng(0).normal(size=(19, field.inputs(counts)))
    whole = values(field, counts, inputs)
    part = values(field, counts, inputs[3:4], order=(1, 2, 0), planes=slice(2, 5))
    assert (part == whole[3:4].transpose(0, 2, 3, 1)[:, 2:5]).all()


@pytest.mark.parametrize("nu", [100, math.inf])
def test_a_very_smooth_kernel_is_padded_until_only_round_off_is_negative(nu):
    spectrum = eigenvalues(Correlation((0.5, 0.5), Matern(nu)), [0.02] * 2, (50, 50), 1e7)
    lags = np.hypot(*np.indices((50, 50))) / 25
    found = np.fft.fft2(spectrum).real[:50, :50]
    assert spectrum.min() >= 0
    np.testing.assert_allclose(found, matern(lags, math.inf), atol=1e-11 if math.isinf(nu) else 3e-3, rtol=0)


def test_negative_eigenvalues_are_never_dropped_in_silence():
    with pytest.raises(EmbeddingError, match=r"50 x 50 cells .* negative eigenvalues.* \d\.\de-0\d"):
        eigenvalues(Correlation((1.0, 1.0), Matern(2.5)), [0.02] * 2, (50, 50), 20_000)


def test_blending_needs_a_fraction_of_the_papers_padding():
    """It has about 560,000 inputs for this case."""
    assert eigenvalues(Correlation((1.0, 1.0), Matern(0.5)), [1 / 65] * 2, (65, 65), 1e7).size < 60_000


@pytest.mark.parametrize("smoothness", [0.5, 1.5])
@pytest.mark.parametrize(
    ("counts", "finest"),
    [((5, 4), (5, 4)), ((4, 6), (8, 12)), ((2, 3, 4), (4, 3, 8)), ((1, 150), (1, 300))],
)
def test_a_product_field_has_the_exact_covariance_on_either_grid_of_a_difference(counts, finest, smoothness):
    size = (1.0, 2.0, 0.5)[: len(counts)]
    correlation = Correlation((0.3, 0.2, 0.1)[: len(counts)], Matern(smoothness), separable=True)
    field = product_field(size, correlation, 1.5)
    responses = modes(field, counts, finest)
    np.testing.assert_allclose(
        responses.T @ responses, 1.5 * requested(size, counts, correlation), atol=1e-10
    )
    assert (len(responses) == math.prod(finest)) == (max(finest) <= 256)


def test_a_product_field_follows_the_order_and_the_planes():
    correlation = Correlation((0.3, 0.2), Matern(0.5), separable=True)
    field = product_field((1, 2), correlation, 1)
    inputs = np.random.default_rng(0).normal(size=(3, 24))
    part = values(field, (4, 6), inputs, order=(1, 0), planes=slice(2, 5))
    np.testing.assert_allclose(part, values(field, (4, 6), inputs).transpose(0, 2, 1)[:, 2:5], atol=1e-13)
