import itertools

import numpy as np
import pytest
from flows import box
from hypothesis import given
from hypothesis import strategies as st
from references import CUBE_CENTRE
from support import field_values

from miqmc_mpi.fields.covariance import Matern
from miqmc_mpi.fields.expansion import TensorExpansion
from miqmc_mpi.fields.family import FieldFamily
from miqmc_mpi.fields.karhunen_loeve.separable import SeparableKL
from miqmc_mpi.models.box.darcy import Darcy
from miqmc_mpi.models.box.quantities import MeanPressure, Outflow
from miqmc_mpi.models.box.schemes.finite_volume import FiniteVolumes
from miqmc_mpi.solvers.choice import SolverSettings

SIZE = (1.0, 2.0, 0.5)


def darcy(cells, boundary, quantities, field=None, source=0.0, mean=0.0, kind="auto", size=SIZE):
    size = size[: len(cells)]
    field = field or SeparableKL(size, [0.5] * len(size), Matern(1.5), 1, 10)
    return Darcy(
        box(size, cells, boundary),
        FieldFamily(field),
        FiniteVolumes(mean, source),
        dict(enumerate(quantities)),
        SolverSettings(kind, 1e-12),
    )


class Ramp(TensorExpansion):
    """log k = the sum of the coordinates."""

    terms = 1

    def __init__(self, size):
        self.size = size

    def offsets_and_modes(self, points, spreads):
        return points.sum(axis=0), 0 * points[:1]

    def seconds(self, counts):
        return 0.0

    def at(self, coordinates, order, spreads):
        values = sum(np.meshgrid(*coordinates, indexing="ij")).transpose(order).reshape(-1, 1)
        return lambda inputs, first, out: np.copyto(out, values)


@pytest.mark.parametrize("kind", ["batched", "petsc"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_second_order_on_a_manufactured_solution(dim, kind):
    waves = np.pi / np.array(SIZE[:dim])

    def source(*x):
        sines = [np.sin(w * each) for w, each in zip(waves, x, strict=True)]
        slopes = sum(w / np.tan(w * each) for w, each in zip(waves, x, strict=True))
        return np.exp(sum(x)) * np.prod(sines, axis=0) * (sum(waves**2) - slopes)

    # p is the product of the sines. Neither the point nor the box lies on any grid's lines.
    at, low, high = (np.array(SIZE[:dim]) * share for share in (0.37, 0.21, 0.83))
    outflow = waves[0] * np.e * np.prod([w * (1 + np.exp(np.pi / w)) / (1 + w**2) for w in waves[1:]])
    means = (np.cos(waves * low) - np.cos(waves * high)) / (waves * (high - low))
    truth = [np.prod(np.sin(waves * at)), np.prod(means), outflow]
    model = darcy(
        [4] * dim,
        "dirichlet",
        [MeanPressure(at, at), MeanPressure(low, high), Outflow()],
        Ramp(SIZE[:dim]),
        source,
        kind=kind,
    )
    errors = [model.evaluate((level,) * dim, np.zeros((1, 1)))[0] - truth for level in (1, 2, 3)]
    np.testing.assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 2, atol=0.15)


def test_centre_pressure_of_the_uniform_cube():
    centre = MeanPressure([0.5] * 3, [0.5] * 3)
    model = darcy([4] * 3, "dirichlet", [centre], source=1.0, size=(1, 1, 1))
    coarse, fine = (model.evaluate((level,) * 3, np.zeros((1, 10)))[0, 0] for level in (3, 4))
    assert (4 * fine - coarse) / 3 == pytest.approx(CUBE_CENTRE, abs=2e-7)


@given(
    cells=st.lists(st.integers(1, 7), min_size=1, max_size=3),
    place=st.lists(st.floats(0, 1), min_size=3, max_size=3),
)
def test_a_uniform_flow_cell_is_exact_on_every_grid(cells, place):
    at = np.multiply(SIZE, place)[: len(cells)]
    model = darcy(cells, "flow-cell", [Outflow(), MeanPressure(at, at), MeanPressure(at / 2, at)], mean=-30.0)
    outflow, pressure, mean = model.evaluate((0,) * len(cells), np.zeros((1, 10)))[0]
    assert outflow == pytest.approx(np.exp(-30) * np.prod(SIZE[1 : len(cells)]), rel=1e-9, abs=0)
    assert (pressure, mean) == pytest.approx((1 - at[0], 1 - 0.75 * at[0]), abs=1e-8)


def plain_finite_volumes(k, boundary, source):
    """Return the pressure and the outflow, cell by cell from the definition."""
    h, numbers = np.divide(SIZE, k.shape), np.arange(k.size).reshape(k.shape)
    matrix, right_side = np.zeros((k.size, k.size)), np.full(k.size, source * h.prod())
    for cell, axis, side in itertools.product(np.ndindex(k.shape), range(3), (-1, 1)):
        other = tuple(np.add(cell, side * np.eye(3, dtype=int)[axis]))
        ratio, row = h.prod() / h[axis] ** 2, numbers[cell]
        if 0 <= other[axis] < k.shape[axis]:
            matrix[row, [row, numbers[other]]] += np.array([1, -1]) * ratio * 2 / (1 / k[cell] + 1 / k[other])
        elif boundary == "dirichlet" or axis == 0:
            matrix[row, row] += 2 * ratio * k[cell]
            right_side[row] += 2 * ratio * k[cell] * (boundary == "flow-cell" and side < 0)
    p = np.linalg.solve(matrix, right_side).reshape(k.shape)
    return p, (2 * h.prod() / h[0] ** 2 * k[-1] * p[-1]).sum()


@pytest.mark.parametrize("kind", ["batched", "petsc"])
@pytest.mark.parametrize("boundary", ["dirichlet", "flow-cell"])
@pytest.mark.parametrize("index", [(0, 0, 0), (0, 2, 1), (1, 0, 2)])
def test_random_samples_match_a_plain_implementation(index, boundary, kind):
    centre = np.divide(SIZE, 2)
    model = darcy(
        [4, 2, 2], boundary, [MeanPressure(centre, centre), Outflow()], source=1.5, mean=0.3, kind=kind
    )
    inputs = np.random.default_rng(0).normal(size=(11, 10))
    grid = model.resolution(index).grid
    fields = field_values(
        model.field.first,
        [(np.arange(n) + 0.5) * side / n for n, side in zip(grid, SIZE, strict=True)],
        inputs,
    )
    for field, outputs in zip(fields, model.evaluate(index, inputs), strict=True):
        p, outflow = plain_finite_volumes(np.exp(0.3 + field), boundary, 1.5)
        middle = p[tuple(slice(n // 2 - 1, n // 2 + 1) for n in grid)].mean()
        np.testing.assert_allclose(outputs, [middle, outflow], rtol=1e-9)
