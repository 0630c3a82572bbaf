import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from miqmc_mpi.points.lattice import ShiftedLattice, default_vector
from miqmc_mpi.points.monte_carlo import MonteCarlo
from miqmc_mpi.points.normal import to_normal
from miqmc_mpi.points.scrambled import ScrambledSobol
from miqmc_mpi.points.sobol import ShiftedSobol

KINDS = [ShiftedLattice, ShiftedSobol, ScrambledSobol, MonteCarlo]


def draw(kind, dimension, points, shifts=4, seed=1, index=(0,)):
    """Return (dimension, points, shifts)."""
    values = kind(dimension, shifts, seed, index).uniform(points, range(shifts))
    return values.reshape(dimension, len(points), shifts).copy()


@pytest.mark.parametrize("kind", KINDS)
@given(
    dimension=st.integers(1, 9) | st.just(22_000),
    start=st.integers(0, 2**40),
    offset=st.integers(0, 4),
    shift=st.integers(0, 3),
)
def test_a_sample_is_the_same_in_any_chunk(kind, dimension, start, offset, shift):
    whole = draw(kind, dimension, range(start, start + 5))
    alone = kind(dimension, 4, 1, (0,)).uniform(
        range(start + offset, start + offset + 1), range(shift, shift + 1)
    )
    assert alone[:, 0].tolist() == whole[:, offset, shift].tolist()


@pytest.mark.parametrize("kind", KINDS)
def test_seeds_indices_and_shifts_are_independent(kind):
    streams = [draw(kind, 8000, range(1), seed=s, index=i)[:, 0].T for s in (1, 2) for i in [(0, 1), (1, 0)]]
    rows = np.concatenate(streams)
    assert len(np.unique(rows)) == rows.size
    assert abs(np.corrcoef(rows) - np.eye(len(rows))).max() < 5 / np.sqrt(8000)
    assert stats.kstest(rows.ravel(), "uniform").pvalue > 1e-4


@pytest.mark.parametrize("m", [0, 3, 10])
def test_the_first_points_are_the_lattice_rule(m):
    points = draw(ShiftedLattice, 5, range(2**m))[:, :, 0]
    numerators = np.rint((points - points[:, :1]) * 2**m).astype(int) % 2**m
    rule = np.outer(default_vector()[0][:5].astype(int), np.arange(2**m)) % 2**m
    assert sorted(numerators.T.tolist()) == sorted(rule.T.tolist())


@pytest.mark.parametrize("kind", [ShiftedLattice, ShiftedSobol])
@pytest.mark.parametrize("offset", [0, 2**64 - 1])
def test_points_on_the_edge_give_finite_inputs(kind, offset):
    points = kind(3, 2, 1, (0,))
    points._shifts._stored[:] = offset
    inputs = to_normal(points.uniform(range(4), range(2)))
    assert 8 < abs(inputs).max() < 8.3


def test_dimensions_past_the_vector_are_stratified_and_distinct():
    points = draw(ShiftedLattice, 5000, range(256), shifts=2)[3600:, :, 0]
    assert (np.sort((points * 256).astype(int)) == np.arange(256)).all()
    assert len(np.unique(np.rint((points[:, 255] - points[:, 0]) * 256) % 256)) > 100


def test_points_past_the_vector_go_on_refining():
    points = draw(ShiftedLattice, 2, range(2**21), shifts=1)[:, :, 0]
    assert (np.sort((points * 2**21).astype(int)) == np.arange(2**21)).all()


def unshifted_sobol(dimension, points):
    """Return 30 bits of each coordinate, as (points, dimension)."""
    first, rest = (draw(ShiftedSobol, dimension, each)[:, :, 0].T * 2**30 for each in (range(1), points))
    return first.astype(int) ^ rest.astype(int)


@pytest.mark.parametrize(("dimension", "m"), [(21_201, 7), (40, 16)])
def test_sobol_points_are_scipys(dimension, m):
    gray = np.arange(2**m) ^ np.arange(2**m) >> 1
    expected = stats.qmc.Sobol(dimension, scramble=False).random_base2(m) * 2**30
    assert (unshifted_sobol(dimension, range(2**m))[gray] == expected).all()


def test_a_late_sobol_point_is_scipys():
    number = 2**21 + 12345
    expected = stats.qmc.Sobol(100, scramble=False).fast_forward(number).random(1) * 2**30
    gray = number ^ number >> 1
    assert (unshifted_sobol(100, range(gray, gray + 1)) == expected).all()


def test_sobol_dimensions_past_the_table_are_stratified_and_distinct():
    points = unshifted_sobol(23_000, range(256))[:, 21_201:]
    assert (np.arange(256) == np.sort(points >> 22, axis=0).T).all()
    assert len(np.unique(points, axis=1).T) > 0.99 * points.shape[1]


@pytest.mark.parametrize("kind", KINDS)
def test_millions_of_dimensions_are_uniform_and_independent(kind):
    values = kind(3_000_000, 16, 1, (0,)).uniform(range(5, 6), range(2, 4))
    assert stats.kstest(values[::10, 0], "uniform").pvalue > 1e-4
    assert abs(np.corrcoef(*values.T)[0, 1]) < 5 / np.sqrt(len(values))
    assert abs(np.corrcoef(values[1:, 0], values[:-1, 0])[0, 1]) < 5 / np.sqrt(len(values))


@pytest.mark.parametrize("kind", [ShiftedLattice, ShiftedSobol])
def test_the_error_falls_almost_like_one_over_n(kind):
    weights = 1 / np.arange(1, 21)[:, None, None] ** 2
    values = np.prod(1 + weights * (draw(kind, 20, range(2**13), shifts=32) - 0.5), axis=0)
    errors = [np.sqrt(np.mean((values[: 2**m].mean(axis=0) - 1) ** 2)) for m in range(5, 14)]
    assert np.polyfit(range(5, 14), np.log2(errors), 1)[0] < -0.9
