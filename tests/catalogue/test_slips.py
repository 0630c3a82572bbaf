"""Numbers in quotes, misspelt words and absurd nesting."""

import functools
import math
from pathlib import Path

import pytest
from support import problem_of

from miqmc_mpi import InputError, run
from miqmc_mpi.catalogue.reading import read_study
from miqmc_mpi.cli.main import main
from miqmc_mpi.study.text import hint

DEEP = 50_000


def field_of(**keys):
    return read_study({"field": keys, "quantity": {}}).field


def test_numbers_in_quotes_are_read():
    assert field_of(terms="16").terms == field_of(terms=" 1.6e1").terms == 16
    field = field_of(mean_log10="-4", std_log10="0.5")
    assert (field.mean, field.variance) == pytest.approx((-4 * math.log(10), (0.5 * math.log(10)) ** 2))


@pytest.mark.parametrize(
    "keys", [{"terms": "16.5"}, {"terms": "0"}, {"terms": "nan"}, {"terms": [16]}, {"std_log10": 1e200}]
)
def test_what_is_no_such_number_is_refused(keys):
    with pytest.raises(InputError, match=f"field.{next(iter(keys))}: should be"):
        field_of(**keys)


@pytest.mark.parametrize(
    ("word", "meant"),
    [("thicknes", "thickness"), ("dmi", "dim"), ("thick", "thickness"), ("Sise", "size"), ("outline", None)],
)
def test_a_hint_comes_only_where_it_is_close(word, meant):
    assert hint(word, ["dim", "size", "thickness", "origin", "outputs"]) == (
        meant and f"did you mean {meant!r}?"
    )


@pytest.mark.parametrize(
    "text",
    [
        "a = " + "[" * DEEP + "]" * DEEP,
        "a = " + "{a = " * DEEP + "1" + "}" * DEEP,
        "a." * DEEP + "a = 1",
        "[" + '"a" . ' * DEEP + "a]",
        "model.size = " + "[" * 300 + "]" * 300,
    ],
    ids=["lists", "tables", "key", "header", "parsed"],
)
def test_deep_nesting_in_a_file_is_refused(text, capsys):
    Path("study.toml").write_text(text)
    assert main(["check", "study.toml"]) == 2
    assert "nested more than" in capsys.readouterr().err


def test_deep_nesting_is_refused_in_settings_and_dicts(capsys):
    assert main(["check", "smooth-3d", "--set", "model.size=" + "[" * DEEP + "]" * DEEP]) == 2
    assert "nested more than" in capsys.readouterr().err
    deep, circular = functools.reduce(lambda inner, _: [inner], range(DEEP), 1), {}
    circular["model"] = circular["field"] = circular
    for study, settings in (
        ({"model": {"size": deep}}, {}),
        (circular, {}),
        ("smooth-3d", {"model.size": deep}),
    ):
        with pytest.raises(InputError, match="nested more than"):
            run(study, settings=settings)


def test_a_petsc_option_that_is_not_used_earns_a_warning():
    options = "-pc_type gamg -mg_levels_ksp_max_it 2 -ksp_rtol 1e-9 -ksp_rtoll 1e-9"
    (warning,) = problem_of(solver={"petsc_options": options}).warnings
    assert "did not use -ksp_rtoll" in warning
