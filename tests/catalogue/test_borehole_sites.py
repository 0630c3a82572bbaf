"""Boreholes against the box and the field of a study: places, units, values that cannot fit, and `miqmc check`."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import box_field, problem_of

from miqmc_mpi import InputError
from miqmc_mpi.catalogue.reading import read_study

FIELD = {
    "length": 400,
    "mean_log10": 1,
    "std_log10": 0.5,
    "terms": 8,
    "boreholes": "holes.csv",
    "noise_log10": 0.1,
}
HOLES = [(400, 300, 12), (1100, 800, 7), (1700, 200, 15), (900, 500, 9), (1900, 900, 11)]
MAP = {"origin": [500_000, 5_600_000]}


def csv(header="x,y,k", place=lambda x, y: (x, y), more=""):
    return "\n".join([header, *(",".join(map(str, (*place(x, y), k))) for x, y, k in HOLES), more])


def on_map(x, y):
    return x + 500_000, y + 5_600_000


def study_of(text, model=None, zone=(), **field):
    Path("holes.csv").write_text(text)
    box = {"dim": 2, "size": [2000, 1000]} | (model or {})
    return read_study({"model": box, "field": FIELD | field, "zone": list(zone), "quantity": {}})


def built(*arguments, **keys):
    """Return the field's mean at some points, the warnings and the fingernotes."""
    family, notes = box_field(study := study_of(*arguments, **keys))
    field = family.first
    points = np.outer(study.per_axis(study.model.size), [0.1, 0.5, 0.9])
    field.on_points(points, np.zeros(1))(np.zeros((1, field.terms)), 0, out := np.empty((1, 3, 8)))
    return out[0, :, 0], " ".join(notes.warnings), notes


def test_map_coordinates_and_factors_give_the_same_field():
    mean, warnings, notes = built(csv())
    in_km = csv("East km,North km,k", lambda x, y: np.divide(on_map(x, y), 1000))
    moved, more_warnings, _ = built(in_km, MAP, borehole_factors={"X": 1000, "y": 1000})
    np.testing.assert_allclose(moved, mean, atol=1e-8)
    assert not warnings and not more_warnings and not notes.scheme


def test_a_row_of_means_changes_nothing_but_the_scheme():
    mean, warnings, notes = built(csv(more="1200,540,10.8"))
    assert mean.tolist() == built(csv())[0].tolist()
    assert "1 with totals or means (row 7)" in warnings and notes.scheme == {"borehole rows": 2}


def test_a_hole_outside_informs_the_field_without_a_warning():
    mean, warnings, _ = built(csv(more="2100,900,30"))
    assert abs(mean - built(csv())[0]).max() > 0.01 and not warnings


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (
            csv(more="5,5,\n6,6,"),
            {},
            r"2 row\(s\) of the borehole file are skipped: 2 with an empty value \(rows 7-8",
        ),
        (csv(more="-999,-999,3"), {}, r"1 with a no-data value such as -999 \(row 7\)"),
        (
            csv(place=on_map, more="0,0,3"),
            {"model": MAP},
            r"1 too far from the box to inform the field \(row 7\)",
        ),
        (csv(place=lambda x, y: (x / 1e3, y / 1e3)), {}, "one corner.* x = 1000, y = 1000"),
        (csv(place=lambda x, y: (8 + x / 1e5, 50 + y / 1e5)), {}, "one corner.* longitude and latitude"),
        (csv(place=lambda x, y: (x * 0.3048, y * 0.3048)), {}, "one corner.* x = 3.28"),
        (csv(place=lambda x, y: (x / 0.3048, y / 0.3048)), {}, r"outside the box \(rows 3-6\).* x = 0.3048"),
        (
            csv(place=lambda x, y: (8 + x / 1e5, 50 + y / 1e5)),
            {"model": {"origin": [8, 50], "size": [0.02, 0.01]}, "length": 0.004},
            "look like longitude and latitude",
        ),
        (csv(more="100,900,999"), {}, "k = 999 in row 7"),
        (csv(place=lambda x, y: (y, x)), {}, "outside the box.* swapped"),
        (csv("x (ft),y (ft),k"), {}, "'x .ft.' is in ft"),
        (csv("x,y,K_ft/d"), {}, "'K_ft/d' has lengths in ft"),
        (csv("x,y,K (10^-5 m/s)"), {}, "power of ten"),
        (csv("x,y,logK"), {"borehole_columns": {"k": "logK"}}, "is read as k itself"),
        (csv("x,y,T"), {"borehole_columns": {"k": "T"}, "model": {"thickness": 20}}, "is a transmissivity"),
        (csv("x,y,z,k", lambda x, y: (x, y, x / 100)), {}, "'z' is not used, since the model is 2-D"),
        (csv(), {"borehole_factors": {"k": 1e-5}}, "Check the units of 'k'"),
        (csv(more="400,310,9000"), {}, "row 7 fits the field and the other rows badly"),
        (csv(), {"zone": [{"box": [[0, 500], [0, 1000]], "variance": 0}]}, "row 2 have no effect"),
        (csv(place=lambda x, y: (x, 1000 + y)), {}, "no borehole lies in the box"),
    ],
)
def test_doubtful_files_are_warned_of(text, keys, message):
    assert re.search(message, built(text, **keys)[1])


def test_a_factor_of_1_confirms_a_unit():
    assert not built(csv("x (ft),y (ft),k (ft/d)"), borehole_factors={"x": 1, "y": 1, "k": 1})[1]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (
            csv("x (km),y (km),k", lambda x, y: (x / 1e3, y / 1e3)),
            {},
            "corner.* says km.* x = 1000, y = 1000",
        ),
        (csv("x,y,k\nkm,km,m/d", lambda x, y: (x / 1e3, y / 1e3)), {}, "corner.* says km"),
        (
            csv("x_km,y_km,k", lambda x, y: np.divide(on_map(x, y), 1e3)),
            {"model": MAP},
            "no borehole.* says km",
        ),
        (csv(place=on_map), {}, "no borehole lies in the box: they have x from 500400.* model.origin"),
        (csv(), {"model": MAP}, "measured from the box's corner"),
        (csv(place=lambda x, y: on_map(x, y)[::-1]), {"model": MAP}, "swapped"),
        (csv("Lon,Lat,k", lambda x, y: (8 + x / 1e5, 50 + y / 1e5)), {}, "'Lon' is in degrees"),
        (csv(place=lambda x, y: (8 + x / 1e5, 50 + y / 1e5)), {"model": MAP}, "longitude and latitude"),
        (
            csv("x,y,z,k", lambda x, y: (x, y, 9e3)),
            {"model": {"dim": 3, "size": [2e3, 1e3, 1e4], "origin": [0, 0, -1e4]}},
            "z = -1",
        ),
        (csv(), {"noise_log10": None}, "row 2: has no noise"),
        (csv(more="400,300,13"), {"noise_log10": 0}, "row 7: differs from row 2 at the same place"),
    ],
)
def test_files_that_cannot_be_meant_are_refused(text, keys, message):
    with pytest.raises(InputError, match=f"field.boreholes: .*holes.csv: .*{message}"):
        built(text, **keys)


@pytest.mark.parametrize("covariance", ["matern", "gaussian"])
def test_close_exact_holes_are_refused_with_a_noise_that_does(covariance):
    text = csv(more="401,300,40")
    with pytest.raises(InputError, match="row 2 and row 7 are 1 apart") as refusal:
        built(text, noise_log10=0, covariance=covariance)
    noise = float(re.search(r"noise_log10 = ([\d.]+) would do", str(refusal.value))[1])
    mean, warnings, _ = built(text, noise_log10=noise, covariance=covariance)
    assert noise <= 0.2 and abs(mean).max() < 2 and not warnings


def test_a_rough_field_can_pass_through_close_exact_holes():
    assert abs(built(csv(more="401,300,40"), noise_log10=0, covariance="exponential")[0]).max() < 2


def test_check_shows_the_columns_factors_and_rows():
    text = csv("E km,N km,T\nkm,km,m2/d", lambda x, y: (x / 1e3, y / 1e3), "1,1,\n2.1,0.5,8\n0.4,0.3,11")
    study = study_of(
        text, borehole_columns={"x": "E km", "y": "N km", "k": "T"}, borehole_factors={"x": 1e3, "y": 1e3}
    )
    labels, lines = map(list, zip(*problem_of(study).describe(), strict=True))
    assert lines[labels.index("boreholes") : labels.index("quantity")] == [
        "7 used, at 6 place(s): rows 3-7, 9-10",
        "1 of them outside the box: row 9",
        "1 skipped, with units: row 2",
        "1 skipped, with an empty value: row 8",
        "x is the column 'E km' times 1000: 400 to 2100",
        "y is the column 'N km' times 1000: 200 to 900",
        "k is the column 'T': k from 7 to 15, median 11",
        "noise_log10 is the study's 0.1 in 7 row(s)",
    ]
