import numpy as np
import pytest

from miqmc_mpi.points import cbc
from miqmc_mpi.points.lattice import default_vector


def test_published_merits():
    vector = cbc.construct([0.7] * 3, 8, 8)
    merits = [cbc.merit(vector[:s], 256, [0.7] * s) for s in (1, 2, 3)]
    assert merits == pytest.approx([3.51396e-5, 1.23717e-3, 2.39383e-2], rel=1e-5)


@pytest.mark.parametrize("fewest", [3, 7])
def test_each_component_is_the_best_by_brute_force(fewest):
    weights, sizes = [0.8 / j for j in range(1, 7)], [2**m for m in range(fewest, 8)]
    vector = list(cbc.construct(weights, fewest, 7))
    for s in range(2, 7):
        merits = {
            z: [cbc.merit([*vector[: s - 1], z], n, weights[:s]) for n in sizes] for z in range(1, 64, 2)
        }
        worst = {z: max(np.divide(each, np.min(list(merits.values()), axis=0))) for z, each in merits.items()}
        assert worst[vector[s - 1]] == pytest.approx(
            min(v for z, v in worst.items() if z not in vector[: s - 1])
        )


def test_the_shipped_vector_is_the_constructed_one():
    vector, points = default_vector()
    assert (len(set(vector)), points) == (3600, 2**20)
    weights = list(0.3 * np.arange(1, 7) ** -1.5)
    again = cbc.construct(weights, 4, 20)
    # The second component ties with its inverse, and rounding decides.
    assert cbc.merit(vector[:2], points, weights[:2]) == pytest.approx(
        cbc.merit(again[:2], points, weights[:2]), rel=1e-3
    )
    assert cbc.merit(vector[:6], points, weights) < 2 * cbc.merit(again, points, weights)
