import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from miqmc_mpi.fields.covariance import Matern
from miqmc_mpi.fields.karhunen_loeve.separable import ResolvedModes, SeparableKL
from miqmc_mpi.fields.protocol import Cells
from miqmc_mpi.simd.arrays import LANES

WHOLE = SeparableKL((1.0, 2.0, 0.5), (0.2, 0.2, 0.2), Matern(0.5), 1.5, 300)


@given(counts=st.tuples(*[st.sampled_from([1, 3, 4, 32])] * 3), order=st.permutations(range(3)))
def test_a_grid_gets_exactly_the_modes_with_fewer_zeros_than_it_has_cells(counts, order):
    field, cells = ResolvedModes(WHOLE), Cells(counts, counts, tuple(order), slice(None))
    inputs = np.random.default_rng(0).normal(size=(LANES, WHOLE.terms))
    found, expected = np.empty((2, 1, np.prod(counts), LANES))
    field.on_cells(cells)(inputs[:, : field.inputs(counts)], 0, found)
    WHOLE.on_cells(cells)(inputs * (WHOLE.modes < counts).all(axis=1), 0, expected)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_a_fine_grid_has_all_inputs_and_a_coarse_one_few():
    field = ResolvedModes(WHOLE)
    assert field.inputs((2, 2, 2)) < 60 and field.inputs((32, 32, 32)) == field.inputs(()) == 300
