"""Where the particles of a site end, and when."""

import exact_wells
import numpy as np
import pytest
from models.site.strips import (
    CORNER,
    LENGTH,
    THICKNESS,
    WIDTH,
    K,
    across,
    placed,
    problem_of,
    rectangle,
    solved,
    strip,
)
from scipy import stats

import miqmc_mpi
from miqmc_mpi.models.tracking.particles import TrappedParticle

SPEED = K * 5 / LENGTH / 0.25


def captures(start, *ends):
    return [
        {"name": str(n), "kind": "capture", "start": placed(start)[0], **end} for n, end in enumerate(ends)
    ]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("start", [(200, 130), (0, 0), (700, WIDTH)])
def test_a_particle_in_a_uniform_flow_arrives_on_time(dim, start):
    time = (LENGTH - start[0]) / SPEED
    ends = [
        {"boundary": "lake", "within": time * 1.001},
        {"boundary": "lake", "within": time * 0.999},
        {"boundary": "hills"},
    ]
    quantity = [{"kind": "breakthrough-time", "start": placed(start)[0]}, *captures(start, *ends)]
    assert solved(strip(dim, quantity=quantity))[0] == pytest.approx([time, 1, 0, 0], rel=1e-5)


@pytest.mark.parametrize("dim", [2, 3])
def test_recharge_speeds_a_particle_up_exponentially(dim):
    study = strip(
        dim, model={"recharge": 4e-4}, quantity={"kind": "breakthrough-time", "start": placed((150, 170))[0]}
    )
    study["boundary"].pop(0)
    errors = solved(study, 0, 2)[:, 0] / (0.25 * THICKNESS / 4e-4 * np.log(LENGTH / 150)) - 1
    assert abs(errors[1]) < min(3e-3, abs(errors[0]))


def test_a_river_that_the_flow_passes_under_takes_its_share():
    river = {"name": "brook", "line": across(800), "stage": 21, "conductance": 0.1}
    flows = [{"name": name, "kind": "outflow", "boundary": name} for name in ("brook", "lake")]
    quantity = [*flows, *captures((100, 90), {"boundary": "brook"}, {"boundary": "lake"})]
    *taken, to_brook, to_lake = solved(strip(river=river, quantity=quantity))[0]
    assert 0.1 < to_brook < 0.5 and [to_brook, to_lake] == pytest.approx(taken / np.sum(taken))


@pytest.mark.parametrize(
    ("wells", "start"),
    [
        ([(637, 362, 200.0), (820, 140, 60.0)], [100, 392]),
        ([(637, 362, 4.0)], [100, 300]),
        ([(500, 300, 300.0, (0, 4))], [250, 250, 8]),
    ],
)
def test_travel_times_near_wells_are_those_of_the_images(wells, start):
    study = exact_wells.study(wells, start, dim=len(start))
    study["model"]["kind"], study["well"][0]["name"] = "site", "supply"
    study["quantity"].append({"kind": "capture", "start": start, "well": "supply"})
    time, is_caught = exact_wells.travel_time(wells, start)
    assert solved(study, 5 - len(start))[0] == pytest.approx([time, float(is_caught)], rel=0.01, abs=1e-3)


def test_a_weak_well_catches_as_much_water_as_it_pumps_on_the_coarsest_mesh():
    starts = 200 + 20 * (np.arange(400) / 399 - 0.5)
    quantity = [captures((100, y), {"well": "weak", "name": f"from {y}"})[0] for y in starts]
    shares = solved(strip(well={"name": "weak", "at": placed((600, 200))[0], "rate": 1}, quantity=quantity))[
        0
    ]
    assert shares.mean() * 20 * K * THICKNESS * 5 / LENGTH == pytest.approx(1, rel=0.02)


def test_a_particle_that_evaporates_has_no_time_and_ends_nowhere():
    study = strip(model={"recharge": -5e-3}, quantity=captures((500, 100), {"boundary": "outline"}))
    assert solved(study)[0, 0] == 0
    with pytest.raises(TrappedParticle, match="never leaves the site"):
        solved(study | {"quantity": {"kind": "breakthrough-time", "start": placed((500, 100))[0]}})


def test_a_capture_zone_holds_its_error_bars():
    """In a round aquifer, the zone is the circle that holds the pumped water, whatever k is."""
    circle = 400 * np.exp(2j * np.pi * np.arange(48) / 48)
    study = strip(
        model={
            "outline": CORNER + np.c_[circle.real, circle.imag],
            "porosity": {"distribution": "uniform", "low": 0.1, "high": 0.3},
        },
        boundary={"name": "outline", "kind": "head"},
        well={"name": "supply", "at": CORNER, "rate": {"distribution": "lognorm", "s": 0.4, "scale": 100}},
        quantity={
            "name": "zone",
            "kind": "capture-zone",
            "well": "supply",
            "within": 2000,
            "cells": 16,
            "tolerance": 0.03,
        },
    )
    result = miqmc_mpi.run(study)
    zone = result.fields["zone"]
    needed = np.pi * ((zone.points - CORNER) ** 2).sum(axis=1) * THICKNESS / 2000
    exact = stats.lognorm(0.4, scale=100).sf(np.outer(needed, np.linspace(0.1005, 0.2995, 200))).mean(axis=1)
    assert (
        result.converged and zone.rmse.max() <= 0.03 and np.count_nonzero((exact > 0.1) & (exact < 0.9)) > 30
    )
    assert zone.mean.min() >= 0 and zone.mean.max() <= 1
    assert (abs(zone.mean - exact) <= 4 * zone.rmse).all()


def test_the_plan_is_fine_where_a_capture_zone_ends():
    study = strip(
        model={"outline": rectangle(0, LENGTH, -600, 1000)},
        well={"name": "supply", "at": placed((500, 200))[0], "rate": 100},
        quantity={"kind": "capture-zone", "well": "supply", "cells": 4},
    )
    for table, x in zip(study["boundary"], (0, LENGTH), strict=True):
        table["line"] = placed((x, -600), (x, 1000))
    problem = problem_of(study).sampler.model.problem
    plan, distance = problem.plans[0], 100 / (2 * np.pi * K * THICKNESS * 5 / LENGTH)
    places = np.subtract(placed((500 + distance, 200), (500 - distance, 200)), problem.extent.origin)
    downstream, upstream = abs(plan.signed_volumes[plan.locate(places)[0]])
    assert downstream < upstream / 2
