import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from miqmc_mpi.estimator.magnitudes import Shape
from miqmc_mpi.sampling.node_sums import count_magnitudes


def counted(values):
    values = np.array(values, float).reshape(-1, 1)
    return count_magnitudes(values, np.ones(len(values)), np.zeros(1))


def quantiles(count=2**16):
    return (np.arange(count) + 0.5) / count


@given(*[st.lists(st.floats(-1e300, 1e300) | st.just(0.0), min_size=1, max_size=20)] * 2)
def test_counts_add_up_to_those_of_all_samples(some, others):
    whole, added = counted(some + others), counted(others) + counted(some)
    assert added.samples == whole.samples and np.array_equal(added.counts, whole.counts)
    assert np.array_equal(added.largest, whole.largest)
    assert whole.counts.sum() == np.count_nonzero(some + others)
    assert whole.largest[0] <= max(map(abs, some + others)) <= max(1.25 * whole.largest[0], 1e-307)


@pytest.mark.parametrize("scale", [1e-250, 1, 1e250])
@pytest.mark.parametrize("power", [0.8, 1.5, 3])
def test_the_tail_index_of_a_power_law(power, scale):
    shape = Shape(counted(scale * quantiles() ** (-1 / power)), 1)
    assert shape.tail.index[0] == pytest.approx(power, rel=0.05)


def test_rare_jumps_have_their_height_as_amplitude_and_no_heavy_tail():
    shape = Shape(counted(quantiles() + 100 * (quantiles() > 0.999)), 1)
    assert shape.amplitude[0] == pytest.approx(101, rel=0.12) and shape.tail.index[0] > 2.5


def test_values_that_are_all_zero():
    shape = Shape(counted([0, 0, 0]), 2)
    assert (shape.amplitude[0], shape.nonzero[0], shape.tail.index[0]) == (0, 0, np.inf)
