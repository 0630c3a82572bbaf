import math

import numpy as np
import pytest
from flows import SCHEMES, Solved, lognormal
from hypothesis import given
from hypothesis import strategies as st

from miqmc_mpi.models.tracking.particles import TrappedParticle

SIZE = (1.5, 0.8, 0.6)
CASES = [("finite-volume", 1), ("finite-volume", 2), ("finite-volume", 3), ("mixed-fe", 2)]


@pytest.mark.parametrize(("scheme", "dim"), CASES)
@given(
    cells=st.tuples(*[st.integers(2, 6)] * 3),
    place=st.tuples(*[st.sampled_from([0.0, 0.5, 1.0]) | st.floats(0, 1)] * 3),
)
def test_uniform_flow_from_anywhere_even_on_faces_and_corners(scheme, dim, cells, place):
    start = np.multiply(SIZE, place)[:dim]
    solved = Solved(scheme, np.full(cells[:dim], 2.0), SIZE[:dim], "flow-cell")
    assert solved.time(start, porosity=0.3) == pytest.approx(0.3 * (1.5 - start[0]) / (2 / 1.5), abs=1e-9)


def small_steps(solved, scheme, source, start, step=2e-5):
    """Follow the scheme's velocity by Euler's method, in steps of equal length."""
    axes, x, elapsed = solved.scheme.axes, np.array(start), 0.0
    size, h = (np.array([getattr(axis, name) for axis in axes]) for name in ("size", "width"))
    while ((x >= 0) & (x < size)).all():
        cell, offset = (x // h).astype(int), x % h
        low = np.array([each[tuple(cell)] for each in solved.velocities])
        high = np.array(
            [
                each[tuple(cell + unit)]
                for each, unit in zip(solved.velocities, np.eye(len(x), dtype=int), strict=True)
            ]
        )
        if scheme == "finite-volume":
            velocity = low + (high - low) * offset / h
        else:
            above = offset[1] / h[1] > offset[0] / h[0]
            from_low = np.array([above, not above])
            velocity = np.where(from_low, low + source / 2 * offset, high + source / 2 * (offset - h))
        time = step / np.linalg.norm(velocity)
        x, elapsed = x + time * velocity, elapsed + time
    return elapsed


@pytest.mark.parametrize(("scheme", "dim"), CASES)
@pytest.mark.parametrize(
    ("boundary", "source"), [("flow-cell", 0.0), ("flow-cell", -0.2), ("dirichlet", 1.5)]
)
def test_times_match_small_steps_through_the_same_velocities(scheme, dim, boundary, source):
    solved = Solved(scheme, lognormal((4, 6, 5)[:dim]), SIZE[:dim], boundary, source)
    start = (0.45, 0.33, 0.21)[:dim]
    assert solved.time(start) == pytest.approx(small_steps(solved, scheme, source, start, 1e-4), rel=3e-3)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_mean_time_by_flux_is_the_pore_volume_over_the_outflow(scheme):
    solved, shares = Solved(scheme, lognormal((7, 5)), SIZE[:2], "flow-cell"), (np.arange(400) + 0.5) / 400
    times = [np.mean([solved.time((0.0, (row + share) * 0.16)) for share in shares]) for row in range(5)]
    assert np.average(times, weights=solved.velocities[0][0]) == pytest.approx(
        1.5 * 0.8 / solved.outflow, rel=1e-3
    )


def test_a_source_speeds_a_particle_up_exponentially():
    solved = Solved("finite-volume", np.ones(7), (2.0,), "dirichlet", 3.0)
    assert solved.time((0.9,)) == pytest.approx(math.log(1 / 0.1) / 3)


@pytest.mark.parametrize(("scheme", "dim"), CASES)
def test_a_sink_traps_the_particle(scheme, dim):
    solved = Solved(scheme, np.ones((20,) * dim), (1.0,) * dim, "flow-cell", -5.0)
    with pytest.raises(TrappedParticle, match=r"never leaves .* near \[0\.[67]"):
        solved.time((0.0, 0.4, 0.4)[:dim])


@pytest.mark.parametrize("cells", [(4,), (5,), (12, 12), (5, 5, 5)])
def test_a_particle_at_a_point_of_rest_never_leaves(cells):
    solved = Solved("finite-volume", np.ones(cells), (1.0,) * len(cells), "dirichlet", 1.0)
    with pytest.raises(TrappedParticle):
        solved.time((0.5,) * len(cells))
