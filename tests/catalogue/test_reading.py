import codecs
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from miqmc_mpi import InputError, Study
from miqmc_mpi.catalogue.reading import read_study
from miqmc_mpi.catalogue.study import TABLES
from miqmc_mpi.running.preparation import setting_words
from miqmc_mpi.study.examples import example_names, example_text
from miqmc_mpi.study.settings import parse_setting

CLEAN = example_text("smooth-3d")


def read_bytes(data):
    Path("study.toml").write_bytes(data)
    return read_study("study.toml")


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-32"),
        ("# Matérn\n" + CLEAN).encode("cp1252"),
        CLEAN.replace(" = ", "\t=\t").encode(),
        CLEAN.upper().replace("CENTRE", "centre").replace("TRUE", "true").encode(),
        CLEAN.replace("index_set", "index-set").replace("finite-volume", "Finite Volume").encode(),
        CLEAN.replace('"matern"', '"Matérn"').replace("discretisation", "discretization").encode(),
        CLEAN.replace("[[quantity]]", "[quantity]").encode(),
    ],
    ids=range(13),
)
def test_files_as_people_save_them_read_like_a_clean_one(data):
    assert read_bytes(data) == read_study("smooth-3d")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("variance = 1", "varaince = 1", "field.varaince: unknown key; did you mean 'variance'"),
        ("[solver]", "[solvers]", "solvers: unknown key; did you mean 'solver'"),
        ("terms = 12", "terms = 12\nseed = 2", r"field.seed: unknown key; it belongs in \[estimator\]"),
        (
            "variance = 1.0",
            "variance = -1.0",
            "field.variance: should be greater than or equal to 0; found -1.0",
        ),
        ("variance = 1.0", "variance = nan", "field.variance: should be a finite number"),
        ("variance = 1.0", "variance = true", "field.variance: should be a number"),
        ("variance = 1.0", "variance = 1,0", "is not valid TOML.*line 22.*variance = 1,0"),
        ("variance = 1.0", "variance = 1.0\nVariance = 2.0", "variance: is given twice"),
        ("smoothness = 2.5", "smoothness = nan", "field.smoothness"),
        ("length = 1.0", "length = [1, 2]", "field.length: has 2 values"),
        ("length = 1.0", "length = 0", "field.length: should be greater"),
        ("terms = 12", "terms = 1.5", "field.terms: should be .*a whole number"),
        ("[0.5, 0.5, 0.5]", "[0.5, 1.5, 0.5]", "quantity.0.at: .* lies outside the box"),
        ("[0.5, 0.5, 0.5]", "[0.5, 0.5]", "quantity.0.at: has 2 coordinates"),
        ('"pressure"', '"outflow"', "quantity.0.at: does not work with quantity.0.kind = .outflow."),
        (
            '"pressure"\nat = [0.5, 0.5, 0.5]',
            '"mean-pressure"\nbox = [[0, 0, 0], [1, 1, 1]]',
            "quantity.0.box: should be one",
        ),
        ("[estimator]", '[[quantity]]\nname = "centre"\n[estimator]', "quantity.1.name: 'centre' is taken"),
        (
            'method = "auto"',
            'method = "miqcm"',
            "estimator.method: should be 'auto', 'misc', 'mlsc', 'miqmc'",
        ),
        ("seed = 1", "relative_tolerance = 0.1", "estimator.relative_tolerance: give either"),
        ("seed = 1", "weights = [1, 2, 2]", "estimator.weights: needs"),
        (
            'kind = "auto"',
            'petsc_options = "pc_type gamg"',
            "solver.petsc_options: 'pc_type' should follow an option",
        ),
    ],
)
def test_a_mistake_is_named_with_its_file_and_key(old, new, message):
    assert old in CLEAN
    with pytest.raises(InputError, match=f"^study.toml: {message}"):
        read_bytes(CLEAN.replace(old, new).encode())


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "quantity: is missing"),
        (b"\x89HDF\r\n", "is a result file"),
        (CLEAN.replace("centre", "tête").encode("cp1252"), "UTF-8"),
    ],
    ids=range(3),
)
def test_files_that_are_no_study(data, message):
    with pytest.raises(InputError, match=message):
        read_bytes(data)


def test_a_wrong_name_suggests_an_example():
    with pytest.raises(InputError, match="did you mean 'smooth-3d'"):
        read_study("smoth-3d")


def test_a_file_goes_before_an_example_of_its_name_but_a_folder_does_not():
    Path("smooth-3d").write_text(CLEAN.replace("seed = 1", "seed = 7"))
    Path("rough-3d").mkdir()
    assert (read_study("smooth-3d").estimator.seed, read_study("rough-3d").field.terms) == (7, 3500)


def test_settings():
    texts = [
        "Field.Covariance=gaussian",
        "model.cells=[2, 4, 8]",
        "quantity.centre.at=[0, 1, 0.5]",
        "estimator.relative_tolerance=1e-2",
    ]
    study = read_study("smooth-3d", dict(map(parse_setting, texts)))
    assert (study.field.covariance, study.model.cells, study.quantity[0].at) == (
        "gaussian",
        (2, 4, 8),
        (0, 1, 0.5),
    )
    assert (study.estimator.tolerance, study.estimator.relative_tolerance) == (None, 1e-2)


def test_settings_survive_a_command_line():
    settings = {
        "quantity": [{"name": 'a "b" $(c) é', "at": [0.5, 1e-7]}],
        "field.separable": False,
        "field.smoothness": float("inf"),
    }
    assert dict(map(parse_setting, setting_words(settings)[1::2])) == settings


@pytest.mark.parametrize("name", example_names())
def test_a_study_object_and_its_tables_read_as_themselves(name):
    study = read_study(name)
    assert read_study(study) == read_study(study.model_dump()) == Study(**study.model_dump()) == study


KEYS = [f"{table}.{key}" for table in Study.model_fields for key in TABLES[table].model_fields]
VALUES = st.recursive(
    st.integers() | st.floats() | st.text(max_size=4) | st.booleans(),
    lambda inner: st.lists(inner, max_size=3),
)


@pytest.mark.parametrize("key", [*KEYS, *Study.model_fields])
@given(value=VALUES)
def test_any_value_is_taken_or_refused_by_name(key, value):
    try:
        assert isinstance(read_study("smooth-3d", {key: value}), Study)
    except InputError as error:
        assert any(f": {table}" in str(error) for table in Study.model_fields)
