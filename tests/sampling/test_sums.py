import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from miqmc_mpi.estimator.statistics import summarise
from miqmc_mpi.estimator.sums import Sums, node_size
from miqmc_mpi.sampling.node_sums import weighted_sums


def chunks(stop, stride, random):
    start = 0
    while start < stop:
        size = node_size(start, stop, 2 ** random.randrange(7), stride)
        yield start, size
        start += size


@given(points=st.integers(1, 70), stride=st.sampled_from([1, 4]), random=st.randoms(use_true_random=True))
def test_the_bits_do_not_depend_on_chunks_order_or_owners(points, stride, random):
    values = np.random.default_rng(points).lognormal(0, 8, (points * stride, 1))
    plain, owners = Sums(stride), [Sums(stride) for _ in range(3)]
    for number, value in enumerate(values):
        plain.add(number, 1, value)
    pieces = list(chunks(len(values), stride, random))
    random.shuffle(pieces)
    for start, size in pieces:
        node = weighted_sums(values[start : start + size, None, None], np.ones(size), 1)
        random.choice(owners).add(start, size, node[0, 0, 0])
    owners[2].update(owners[0])
    owners[1].update(owners[2])
    assert owners[1].nodes == plain.nodes
    assert len(plain.nodes) <= 2 * points.bit_length()
    assert list(plain.prefixes())[-1] == (points, pytest.approx(values.sum()))


@given(done=st.sets(st.integers(0, 39)), points=st.integers(0, 12))
def test_missing_samples_are_the_others(done, points):
    sums = Sums(4)
    for number in done:
        sums.add(number, 1, np.ones(1))
    assert [n for gap in sums.missing(points) for n in gap] == sorted(set(range(4 * points)) - done)


def sums_of(values):
    """From (points, shifts), at the origin."""
    sums = Sums(values.shape[1])
    for point, row in enumerate(values):
        sums.add(
            point * len(row), len(row), np.stack([row, row**2], axis=1)[:, :, None, None].repeat(2, axis=2)
        )
    return sums


def test_monte_carlo_statistics():
    values = np.random.default_rng(0).normal(3, 2, (7, 16))
    found = summarise((0,), sums_of(values), quasi=False)
    expected = [values.mean(), values.var(ddof=1), values.var(ddof=1) / 112, values.var(ddof=1)]
    np.testing.assert_allclose(
        np.ravel([found.mean, found.variance, found.error_variance, found.variance_difference]), expected
    )


def test_a_lattice_uses_whole_rules_and_the_variance_of_the_mean_of_its_shifts():
    values = np.random.default_rng(0).choice([-2.0, 2.0], size=16) * np.ones((7, 1))
    found = summarise((0,), sums_of(values), quasi=True)
    assert found.samples == 4 * 16
    assert found.error_variance == pytest.approx(values[0].var(ddof=1) / 16 * 15 / 13)


def test_the_variance_is_raised_where_one_shift_has_all_the_weight():
    values = np.eye(16)[:1]
    plain = values[0].var(ddof=1) / 16 * 15 / 13
    assert summarise((0,), sums_of(values), quasi=True).error_variance == pytest.approx(16 * plain)
