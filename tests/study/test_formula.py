import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from miqmc_mpi.study.formula import parse_formula


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("j^-2 * sin(j * pi * x)", math.sin(3 * math.pi / 4) / 9),
        ("2 * -x^2 + 1/2", 0.375),
        ("  MAX(x, 1)\n + SQRT(J % 2)", 2),
        ("where(x < 0.5, 10, 20) + (x > 0) + (j >= 3)", 12),
        ("−π * exp(1) / e", -math.pi),
    ],
)
def test_values(text, value):
    assert parse_formula(text, "jx")({"j": 3.0, "x": 0.25}) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "open('made', 'w')",
        "__import__('os')",
        "x.real",
        "(lambda: 1)()",
        "[x][0]",
        "'a'",
        "y",
        "2x",
        "sin(x, 1)",
        "-" * 1900 + "1",
        "",
    ],
)
def test_anything_else_is_refused_and_not_run(text):
    with pytest.raises(ValueError, match="^(has|is|gives) "):
        parse_formula(text, "x")
    assert not Path("made").exists()


def test_a_tower_of_powers_takes_no_time():
    with np.errstate(over="ignore"):
        assert parse_formula("9^9^9^9", "")({}) == math.inf


@given(st.text("x12.+-*/^(), sinmax<[]'", max_size=12))
def test_any_text_gives_a_number_or_a_reason(text):
    try:
        formula = parse_formula(text, "x")
    except ValueError as error:
        assert str(error)
    else:
        with np.errstate(all="ignore"):
            assert np.ndim(formula({"x": 0.5})) == 0
