"""Where particles end on a box, against exact flows."""

import exact_wells
import numpy as np
import pytest
from flows import K, heads, outputs
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from support import problem_of

import miqmc_mpi


def capture_study(wells, quantities, dim=2, **options):
    """The wells are called "0", "1" and so on. The quantities are captures unless they name a kind."""
    study = exact_wells.study(wells, None, dim, **options)
    study["well"] = [well | {"name": str(number)} for number, well in enumerate(study["well"])]
    named = [{"name": f"q{number}", "kind": "capture"} | keys for number, keys in enumerate(quantities)]
    return study | {"quantity": named}


def ends(study, level):
    return problem_of(study).sampler.model.evaluate((level,) * study["model"]["dim"], np.zeros((1, 1)))[0]


ENDS = {
    "weak well": ([(637, 362, 2.5)], [100, 363], "0"),
    "near miss": ([(637, 362, 2.5)], [100, 368], "east"),
    "past an injection": ([(637, 362, -20), (900, 50, 1)], [100, 363], "east"),
    "first of two close wells": ([(637, 362, 2.5), (640, 366, 2.5)], [100, 361], "0"),
    "second of two close wells": ([(637, 362, 2.5), (640, 366, 2.5)], [100, 367], "1"),
    "after an idle well": ([(300, 362, 0), (637, 362, 2.5)], [100, 363], "1"),
    "just behind a well": ([(637, 362, 2.5)], [638.5, 362.1], "0"),
    "beyond its point of rest": ([(637, 362, 2.5)], [638.7, 362.1], "east"),
    "in a well": ([(637, 362, 2.5)], [637, 362], "0"),
    "on a sealed side": ([(637, 40, 60)], [100, 0], "0"),
    "upstream": ([(100, 300, -900), (900, 50, 1)], [60, 310], "west"),
    "into a screen": ([(637, 362, 1, (0, 3.3))], [100, 362.5, 2], "0"),
    "from a sealed top to a deep screen": ([(637, 362, 20, (2, 4.3))], [100, 365], "0"),
    "lower of nested screens": ([(637, 362, 1, (6, 10)), (637, 362, 1, (0, 4))], [100, 362.5, 2], "1"),
    "upper of nested screens": ([(637, 362, 1, (0, 4)), (637, 362, 1, (6, 10))], [100, 362.5], "1"),
}


@pytest.mark.parametrize(("wells", "start", "end"), ENDS.values(), ids=ENDS)
def test_a_particle_ends_in_one_place_on_every_grid(wells, start, end):
    places = [{"well": str(number)} for number, well in enumerate(wells) if well[2] > 0]
    places += [{"boundary": name} for name in ("west", "east", "outline")]
    study = capture_study(wells, [place | {"start": start} for place in places], len(wells[0]) - 1)
    names = [end, "outline"] if end.isalpha() else [end]
    for level in range(2):
        assert ends(study, level).tolist() == [next(iter(place.values())) in names for place in places]


def test_the_time_limit_is_that_of_the_exact_path():
    wells, start = [(637, 362, 2.5)], [100, 363]
    time = exact_wells.travel_time(wells, start)[0]
    limits = [{"well": "0", "start": start, "within": time * factor} for factor in (0.995, 1.005)]
    assert ends(capture_study(wells, limits), 0).tolist() == [0, 1]


@pytest.mark.parametrize(("rate", "found"), [(0.01, [0, 1]), (0.2, [1, 0])])
def test_on_a_line_a_well_catches_only_where_the_flow_turns(rate, found):
    asked = [{"kind": "capture", "start": 100} | end for end in ({"well": "w"}, {"boundary": "east"})]
    tables = {"boundary": heads(west=25, east=20), "well": [{"name": "w", "at": 637, "rate": rate}]}
    assert outputs(0, {"dim": 1, "size": 1000, "cells": 10}, asked, **tables).tolist() == found


def test_a_trapped_particle_ends_nowhere():
    asked = [{"kind": "capture", "start": [0.3, 0.4], "boundary": "outline"}]
    assert [outputs(1, {"dim": 2, "source": source}, asked)[0] for source in (-1, 1)] == [0, 1]


@pytest.mark.parametrize("seed", range(3))
def test_a_run_gives_the_probability_of_arriving_in_time(seed):
    """In uniform flow the time is inversely proportional to k, which is one lognormal number here."""
    time = 900 * exact_wells.POROSITY / (K * 5 / 1000)
    study = capture_study([], [{"boundary": "east", "start": [100, 300], "within": 1.5 * time}])
    study["field"] = {"mean": np.log(K), "variance": 0.49, "length": 1e9, "terms": 1}
    found = miqmc_mpi.run(study | {"estimator": {"tolerance": 0.005, "seed": seed}}).quantities["q0"]
    assert abs(found.mean - special.ndtr(np.log(1.5) / 0.7)) < 3 * found.rmse < 0.015


@pytest.mark.parametrize("dim", [2, 3])
def test_a_zone_has_the_area_whose_water_the_well_takes(dim):
    """In 2-D that is the water that it pumps within the time. In 3-D it is the land whose recharge it takes."""
    zone = {"kind": "capture-zone", "well": "0", "cells": [60, 40]} | ({"within": 900} if dim == 2 else {})
    study = capture_study([(437, 312, 200)], [zone], dim, recharge=0.004 * (dim == 3))
    area = 200 / 0.004 if dim == 3 else 200 * 900 / (exact_wells.POROSITY * exact_wells.THICKNESS)
    assert ends(study, 0).sum() * 1000 * 600 / (60 * 40) == pytest.approx(area, rel=0.04)


def test_a_zone_reports_the_points_from_which_its_particles_start():
    study = capture_study([(5637, 362, 100)], [{"kind": "capture-zone", "well": "0", "cells": [7, 9]}])
    study["model"]["origin"] = [5000, 0]
    points = problem_of(study).sampler.model.probes["q0"].points
    assert (points > [5000, 0]).all() and (points < [6000, 600]).all()
    singly = study | {
        "quantity": [{"name": str(at), "kind": "capture", "well": "0", "start": at} for at in points.tolist()]
    }
    assert ends(study, 1).tolist() == ends(singly, 1).tolist() and ends(study, 1).any()


@settings(max_examples=10)
@given(
    places=st.lists(st.tuples(st.integers(0, 1000), st.integers(0, 600)), min_size=1, max_size=3, unique=True)
)
def test_in_a_random_field_every_particle_has_one_end(places):
    zones = [{"well": str(number)} for number in range(len(places))] + [{"boundary": "outline"}]
    study = capture_study(
        [(*at, 80) for at in places], [{"kind": "capture-zone", "cells": 6} | end for end in zones]
    )
    model = problem_of(study | {"field": {"length": 200, "variance": 2, "terms": 20}}).sampler.model
    found = model.evaluate((0, 0), np.random.default_rng(0).normal(size=(9, 20)))
    assert (found.reshape(9, len(zones), -1).sum(axis=1) == 1).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"boundary": "north"}, "quantity.0.boundary: no water leaves through 'north'"),
        ({"boundary": "river"}, "quantity.0.boundary: 'river' is no face"),
        ({"well": "3"}, "quantity.0.well: there is no well '3'"),
        ({"well": "1"}, "quantity.0.well: '1' is in the same place as well.2"),
        ({"well": "0", "start": [100, 601]}, "quantity.0.start"),
    ],
)
def test_a_capture_that_cannot_be_meant_is_refused(keys, message):
    study = capture_study([(637, 362, 5), (50, 60, 1), (50, 60, 2)], [{"start": [100, 300]} | keys])
    with pytest.raises(miqmc_mpi.InputError, match=message):
        problem_of(study)


def test_a_capture_zone_along_a_line_is_reported_as_a_curve():
    zone = {
        "name": "zone",
        "kind": "capture-zone",
        "boundary": "east",
        "within": 0.5,
        "cells": 8,
        "tolerance": 0.1,
    }
    study = {"model": {"dim": 1, "boundary": "flow-cell"}, "field": {"terms": 2}, "quantity": zone}
    result = miqmc_mpi.run(study)
    (curve,) = miqmc_mpi.figures(result)["fields"].axes[0].lines
    assert np.array_equal(curve.get_ydata(), result.fields["zone"].mean) and np.ptp(curve.get_ydata()) > 0.5
    miqmc_mpi.report(result, "zone.html")
