"""Modifiers pass on what the field inside them can do."""

import numpy as np
import pytest

from miqmc_mpi.fields.circulant.field import Circulant
from miqmc_mpi.fields.covariance import Matern
from miqmc_mpi.fields.karhunen_loeve.separable import SeparableKL
from miqmc_mpi.fields.modifiers.boreholes.conditioned_grid import ConditionedGrid
from miqmc_mpi.fields.modifiers.boreholes.conditioning import ConditionedExpansion
from miqmc_mpi.fields.modifiers.boreholes.measurements import Measurements
from miqmc_mpi.fields.modifiers.zones import Zone, Zoned, Zones
from miqmc_mpi.fields.protocol import Cells
from miqmc_mpi.fields.stationary import Correlation
from miqmc_mpi.simd.arrays import LANES

SIZE, CORRELATION = (2.0, 1.0), Correlation((0.5, 0.4), Matern(1.5), True)
ZONES = Zones([Zone([(0, 2), (0, 1)], 0.0, 1.0), Zone([(1, 2), (0, 0.5)], 2.0, 0.5)])
HOLES = Measurements(np.array([[0.3, 1.4], [0.6, 0.2]]), np.array([1.0, -0.5]), np.full(2, 0.1), CORRELATION)
FREE = SeparableKL(SIZE, CORRELATION.lengths, CORRELATION.covariance, 1.0, 40)
SITE = Zoned(ConditionedExpansion(FREE, HOLES), ZONES, True)


def cells_of(counts):
    return Cells(counts, counts, (0, 1), slice(None))


def values(on_places, count):
    on_places(np.random.default_rng(0).normal(size=(LANES, 40)), 0, out := np.empty((1, count, LANES)))
    return out


def test_zones_and_boreholes_give_points_the_values_of_cells():
    cells = cells_of((4, 2))
    on_points = values(SITE.on_points(cells.points(SIZE), np.zeros(1)), 8)
    np.testing.assert_allclose(on_points, values(SITE.on_cells(cells), 8), atol=1e-12)
    assert SITE.terms == len(SITE.amplitudes) == SITE.cost_on_points(8).inputs == 40
    assert SITE.cost_on_points(8).seconds > FREE.cost_on_points(8).seconds


def test_zones_and_boreholes_keep_the_resolved_modes():
    def gap(counts):
        whole, resolved = (
            values(field.on_cells(cells_of(counts)), np.prod(counts))
            for field in (SITE, SITE.with_resolved_modes())
        )
        return abs(whole - resolved).max()

    assert gap((16, 16)) < 1e-12 and gap((2, 2)) > 0.1


def test_a_field_on_grids_says_what_it_lacks():
    free = Circulant(SIZE, CORRELATION, 1.0)
    field = Zoned(ConditionedGrid(free, HOLES, SIZE), ZONES, True)
    assert Zoned(free, ZONES, True).in_slabs and not field.in_slabs and not field.truncated
    with pytest.raises(NotImplementedError, match="only on grids"):
        field.cost_on_points(8)
