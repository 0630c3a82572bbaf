import numba
import numpy as np

from miqmc_mpi.simd.arrays import LANES, Scratch, to_lanes
from miqmc_mpi.simd.elementary import exp, log
from miqmc_mpi.simd.lanes import load, store


def apply(function, values):
    @numba.njit
    def loop(rows):
        for row in range(len(rows)):
            store(rows, row, function(load(rows, row)))
        return rows

    return loop(np.array(values, dtype=float).reshape(-1, LANES)).ravel()


def test_exp_is_accurate_over_its_range_and_nan_beyond():
    x = np.concatenate(
        [np.linspace(-699, 699, 8000), np.linspace(-1, 1, 8000), [701, -701, np.nan, np.inf] * 2]
    )
    values = apply(exp, x)
    np.testing.assert_allclose(values[:-8], np.exp(x[:-8]), rtol=1e-15)
    assert np.isnan(values[-8:]).all()


def test_log_is_accurate_over_its_range():
    x = np.concatenate([np.logspace(-300, 300, 8000), np.linspace(0.5, 2, 8000)])
    np.testing.assert_allclose(apply(log, x), np.log(x), rtol=0, atol=1e-12)


def test_scratch_is_aligned_and_reused():
    scratch = Scratch()
    first = scratch.take(100, LANES)
    assert first.ctypes.data % 64 == 0
    assert np.shares_memory(first, scratch.take(7))


def test_spare_lanes_repeat_the_last_sample():
    assert to_lanes(np.array([[1, 10], [2, 20]])).tolist() == [[[1] + [2] * 7], [[10] + [20] * 7]]
