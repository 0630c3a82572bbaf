"""The report's words and rounded numbers."""

import math
import re
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import miqmc_mpi
from miqmc_mpi.catalogue.reading import read_study
from miqmc_mpi.catalogue.study import model_kind
from miqmc_mpi.catalogue.wording.assumptions import assumptions
from miqmc_mpi.catalogue.wording.questions import question
from miqmc_mpi.reporting.answers import answers
from miqmc_mpi.reporting.page import html
from miqmc_mpi.reporting.rounding import margin, per_cent, rounded
from miqmc_mpi.reporting.study import model_of
from miqmc_mpi.study.examples import example_names

# k is one lognormal number, so the outflow is k, and a particle takes 1 / k to cross.
STUDY = """# Will <i>it</i> flood? A test
[model]
dim = 2
boundary = "flow-cell"
[field]
variance = 0.25
length = 1e9
terms = 1
[[quantity]]
kind = "outflow"
[[quantity]]
name = "arrives"
kind = "capture"
start = [0, 0.5]
boundary = "east"
within = 0.8
[estimator]
tolerance = 0.003
"""


def numbers(text):
    text = text.translate(str.maketrans("−⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789", ",")).replace("\xa0×\xa010", "e")
    return [float(number) for number in re.findall(r"-?[\d.]+(?:e-?\d+)?", text)]


@given(st.floats(-1e6, 1e6), st.floats(1e-4, 1e3), st.integers(-30, 30))
def test_rounding_loses_little_and_never_shrinks_an_error(value, error, power):
    value, error = value * 10.0**power, error * 10.0**power
    assert abs(numbers(rounded(value, error))[0] - value) <= 0.2501 * error
    assert 0.9999 * error <= numbers(margin(error))[0] <= 1.5001 * error


@given(st.floats(0, 1), st.floats(1e-10, 0.4))
def test_a_chance_is_never_rounded_to_certainty(chance, error):
    text, within = per_cent(chance, error)
    low, high = numbers(within)
    assert low - 1e-9 <= 100 * max(chance - error, 0) and 100 * min(chance + error, 1) <= high + 1e-9
    assert "than" in text or 0 < numbers(text)[0] < 100


def test_the_spread_is_kept_apart_from_the_error():
    Path("study.toml").write_text(STUDY)
    result = miqmc_mpi.run("study.toml")
    flow, arrives = answers(result, model_of(result), {})
    assert numbers(flow.spread) == pytest.approx(stats.lognorm(0.5).ppf([0.05, 0.95]), rel=0.05)
    assert abs(numbers(flow.value)[0] - math.exp(0.125)) < 0.01 and numbers(flow.error)[0] <= 0.006
    assert numbers(arrives.value)[0] == pytest.approx(100 * stats.lognorm(0.5).sf(1.25), abs=1)
    assert list(result.distributions) == ["outflow"]

    page = html(result, {}, None)
    assert "<h1>Will &lt;i&gt;it&lt;/i&gt; flood?</h1>" in page and 'id="missed"' not in page
    assert "<h1>Mine</h1>" in html(result, {}, "Mine")
    worse = result.quantities | {"arrives": replace(result.quantities["arrives"], rmse=0.1)}
    page = html(replace(result, converged=False, stop_reason="signal", quantities=worse), {}, None)
    assert page.index('id="missed"') < page.index('id="answer"') and page.count("tolerance missed") == 1


def test_every_shipped_study_has_its_own_words():
    told = {}
    for name in example_names():
        model = model_kind(read_study(name))
        assert all("to be expected" not in question(quantity, model) for quantity in model.quantities)
        told[name] = " ".join(text for _, text in assumptions(model, None))
    assert "aquifer" not in told["heat-exchanger"] + told["smooth-3d"] and "Heat" in told["heat-exchanger"]
    assert "The porosity is between 0.2 and 0.3" in told["valley"] and "confined" in told["well-field"]
