"""`miqmc fit` as users call it."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from generated.boreholes import draw, write
from support import miqmc, problem_of

from miqmc_mpi.cli.main import main

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

FIELD = {"mean_log10": 1.0, "std_log10": 0.4, "noise_log10": 0.1, "smoothness": 1.5, "length": 300}
POINTS = 1000 * np.random.default_rng(0).random((24, 2))
VALUES = draw(FIELD, POINTS, np.random.default_rng(1))


def file_of(header, *columns, name="holes.csv"):
    rows = (",".join(map(str, row)) for row in np.column_stack(columns).tolist())
    Path(name).write_text("\n".join([header, *rows]), encoding="utf-8")
    return name


@pytest.fixture
def fit(capsys):
    def call(*words):
        assert main(["fit", *words, "--covariance", "exponential", "--json"]) == 0, capsys.readouterr().err
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return call


def accepted(table):
    model = {"dim": 2, "size": [1000, 1000], "boundary": "flow-cell"}
    return problem_of({"model": model, "field": table | {"terms": 8}, "quantity": [{"kind": "outflow"}]})


def test_the_shipped_boreholes_give_their_truth_once_under_mpi_and_a_plot():
    done = miqmc("fit", "example:valley.csv", "--plot", "fit.svg", ranks=2)
    assert done.returncode == 0 and not done.stderr
    table = tomllib.loads(done.stdout)["field"]  # which refuses a second [field]
    assert (table["separable"], table["boreholes"]) == (False, "example:valley.csv")
    truth = {"length": 400, "mean_log10": 1.2, "std_log10": 0.35, "noise_log10": 0.1, "smoothness": 1.5}
    assert {key: table[key] for key in truth} == pytest.approx(truth, rel=0.3)
    assert "Variogram" in Path("fit.svg").read_text()


def test_odd_names_stay_text_and_the_table_is_that_of_the_json(fit, capsys):
    name = file_of("o\\st,nörd,Wert \x7f", POINTS, 10**VALUES, name='my "holes" 𝑘.csv')
    words = [name, "--column", "x=o\\st", "--column", "y=nörd", "--column", "k=Wert \x7f", "--factor", "k=10"]
    table = fit(*words)["field"]
    assert main(["fit", *words, "--covariance", "Exponential"]) == 0
    assert tomllib.loads(capsys.readouterr().out) == {"field": table}
    assert table["mean_log10"] == pytest.approx(
        fit(write("plain.csv", POINTS, VALUES))["field"]["mean_log10"] + 1
    )
    assert not accepted(table).warnings[1:]


def test_a_transmissivity_in_kilometres_gets_the_keys_that_a_study_needs(fit):
    table = fit(file_of("East km,North km,T m2/d", POINTS / 1000, 10**VALUES))["field"]
    assert (table["borehole_columns"], table["borehole_factors"]) == ({"k": "T m2/d"}, {"x": 1000, "y": 1000})
    assert table["length"] == fit(write("plain.csv", POINTS, VALUES))["field"]["length"]
    accepted(table)


@pytest.mark.parametrize(
    ("points", "values"),
    [
        (np.tile(POINTS, (2, 1)), np.tile(VALUES, 2)),
        (np.tile(POINTS, (2, 1)), np.append(VALUES, VALUES + 1e-3)),
        (POINTS, POINTS @ [1e-3, 2e-3]),
        (POINTS, np.eye(24)[0]),
    ],
    ids=["copies", "repeats", "a plane", "one odd value"],
)
def test_a_study_accepts_the_table_of_awkward_data(points, values, capsys):
    assert main(["fit", write("holes.csv", points, values)]) == 0
    accepted(tomllib.loads(capsys.readouterr().out)["field"])


@pytest.mark.parametrize(
    ("header", "extra", "words", "dim"),
    [
        ("x,y,z,k", np.arange(24.0), [], 3),
        ("x,y,z,k", np.arange(24.0), ["--dim", "2"], 2),
        ("x,y,z,k", np.arange(24.0), ["--column", "x=x", "--column", "y=z"], 2),
        ("x,y,z,k", np.full(24, 5.0), [], 2),
        ("x,y,z,k", np.append([1, 2], np.full(22, np.nan)), [], 2),
        ("x,a,b,k", np.arange(24.0), ["--dim", "1"], 1),
    ],
)
def test_the_dimension(header, extra, words, dim, fit):
    assert fit(file_of(header, POINTS, extra, 10**VALUES), *words)["dim"] == dim


def test_slips_in_the_places_are_skipped_or_named(fit):
    points = POINTS + 5e5
    points[3], points[7] = -9999, 0
    answer = fit(write("holes.csv", points, VALUES))
    assert answer["rows"] == 23 and "Check the coordinates in row 9" in " ".join(answer["notes"])
    assert "longitude" in " ".join(fit(write("holes.csv", 48 + POINTS / 1e4, VALUES))["notes"])


CLOSE = np.vstack([POINTS, POINTS[0] + 1e-3]), np.append(VALUES, VALUES[0] + 0.5), np.zeros(25)


@pytest.mark.parametrize(
    ("header", "columns", "words", "cause"),
    [
        ("x,y,ln_k", (POINTS[:9], VALUES[:9]), [], "needs at least 10 places"),
        ("x,y,ln_k", (POINTS[np.arange(24) % 3], VALUES), [], "24 measurement(s) at 3 place(s)"),
        ("x,y,k", (POINTS, np.full(24, 3.3)), [], "k = 3.3 in every row"),
        ("x,y,log10_k", (POINTS, np.arange(24.0)), [], "Is the column k itself"),
        ("lon,lat,ln_k", (48 + POINTS / 1e4, VALUES), [], "'lon' is in degrees, but a fit needs lengths"),
        ("x (km),y (m),ln_k", (POINTS, VALUES), [], "has x in km and y in m"),
        ("x,Nordwert,ln_k", (POINTS, VALUES), [], '--column y="..." says which'),
        (
            "x,y,ln_k,noise_ln",
            (POINTS[np.arange(24) % 12], VALUES, 0 * VALUES),
            [],
            "row 14: differs from row 2",
        ),
        ("x,y,log10_k,noise_ln", CLOSE, ["--covariance", "gaussian"], "row 2 and row 26 are"),
        ("x,y,ln_k", (POINTS, VALUES), ["--covariance", "sperical"], "spherical"),
        ("x,y,ln_k", (POINTS, VALUES), ["--smoothness", "0"], "--smoothness: should be greater"),
        ("x,y,ln_k", (POINTS, VALUES), ["--covariance=gaussian", "--smoothness=1"], "has no effect"),
        ("x,y,ln_k", (POINTS, VALUES), ["--column", "k"], "should be like x=Easting"),
        ("x,y,ln_k", (POINTS, VALUES), ["--column", "k=K2"], "has no columns 'K2', which --column k names"),
        ("x,y,ln_k", (POINTS, VALUES), ["--factor", "x=nan"], "--factor x: should be a number"),
        ("x,y,ln_k", (POINTS, VALUES), ["--factor", "z=2", "--dim", "2"], "--factor z: is no axis"),
        ("x,y,ln_k", (POINTS, VALUES), ["--plot", "fit.doc"], "should end in .png"),
    ],
)
def test_refusals_name_the_cause(header, columns, words, cause, capsys):
    assert main(["fit", file_of(header, *columns), *words]) == 2
    printed = capsys.readouterr()
    assert cause in printed.err and not printed.out and "field.borehole" not in printed.err
