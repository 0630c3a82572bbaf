import csv
import os
import re
import shutil
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import lognormal
import numpy as np
import pytest
from support import ROOT, execute, keys, miqmc

import miqmc_mpi
from miqmc_mpi.reporting.advice import advice

NAMES = ['<b>&"', "=1+1", r"$\frac$ 水"]
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    quantities = [
        {"name": NAMES[0]},
        {"name": NAMES[1], "kind": "outflow"},
        {"name": NAMES[2], "kind": "field"},
    ]
    miqmc_mpi.run(
        "smooth-3d", settings={"quantity": quantities, "estimator.tolerance": 0.01}, out=folder / "r.h5"
    )
    done = miqmc("report", folder / "r.h5", "--files", folder / "files")
    assert (done.returncode, done.stderr) == (0, "")
    return folder


@pytest.mark.system_packages
@pytest.mark.skipif(not CHROMIUM and os.environ.get("CI") != "true", reason="needs Chromium")
def test_the_page_in_a_browser(folder):
    """A frame around the page reports what the browser made of it."""
    Path("frame.html").write_text(
        f'<iframe src="{(folder / "r.html").as_uri()}" onload="const page = this.contentDocument;'
        "document.body.textContent = 'widths ' + [...page.images].map(i => i.naturalWidth) + ' bold ' +"
        "page.querySelectorAll('b').length + ' name ' + page.querySelector('#answer td').firstChild.data\"></iframe>"
    )
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update "
    flags += f"disable-sync allow-file-access-from-files dump-dom user-data-dir={Path('profile').resolve()}"
    flags += " no-sandbox" * (os.geteuid() == 0)
    done = execute(
        [CHROMIUM, *(f"--{flag}" for flag in flags.split()), Path("frame.html").resolve().as_uri()]
    )
    assert f"widths {','.join(['1200'] * 8)} bold 0 name {NAMES[0]}" in "".join(Page(done.stdout).texts)


def test_the_page_is_self_contained_and_names_stay_text(folder):
    page = Page((folder / "r.html").read_text())
    assert set(NAMES) <= set(page.texts) and not {"b", "script", "link"} & {tag for tag, _ in page.tags}
    assert all(own["src"].startswith("data:") for _, own in page.tags if "src" in own)
    assert [own["id"] for tag, own in page.tags if tag == "img"][:2] == ["coefficient", "distributions"]


def test_figures_and_tables_come_singly_and_no_name_is_a_formula(folder):
    assert len(list(folder.glob("files/*.png"))) == len(list(folder.glob("files/*.csv"))) == 8
    with open(folder / "files/answer.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["quantity"] for row in rows] == [NAMES[0], "'=1+1", NAMES[2]]
    assert float(rows[1]["mean"]) == miqmc_mpi.load(folder / "r.h5").quantities["=1+1"].mean


def test_a_partial_run_and_one_without_an_estimate():
    partial = miqmc_mpi.load(ROOT / "tests/results/version-1.h5")
    miqmc_mpi.report(partial, "partial.html")
    assert "has not met its tolerance" in Path("partial.html").read_text()
    with pytest.raises(miqmc_mpi.RunError):
        miqmc_mpi.run(lognormal.study(function=lambda *_: 1 / 0), out="failed.h5")
    miqmc_mpi.report(miqmc_mpi.load("failed.h5"), "none.html")
    assert "no estimate yet" in Path("none.html").read_text()


@pytest.mark.parametrize("study", ["heat-exchanger", "layered", "affine-square", "well-field"])
def test_every_kind_of_study_has_a_sample_of_its_field(study):
    result = miqmc_mpi.run(study, settings=keys(estimator={"max_seconds": 0.01, "relative_tolerance": 0.3}))
    sample = miqmc_mpi.figures(result)["coefficient"].axes[0].collections[0].get_array()
    assert np.isfinite(sample).all() and sample.std() > 0


def test_warnings_in_plain_words():
    def text(function, **model):
        result = miqmc_mpi.run(lognormal.study(function=function, estimator={"tolerance": 0.02}, **model))
        return " ".join(advice(result)), result

    nothing, result = text(lambda index, x: x[:, 0] + 4.0 ** -index[0] + 4.0 ** -index[1])
    assert not nothing
    assert "heavy tail" in text(lambda _, x: np.exp(1.2 * x[:, 0]))[0]
    assert "settles slowly" in text(lambda index, x: x[:, 0] + 0.2 * 0.7 ** index[0], order=0.5)[0]
    assert re.search("truncated.*38%", " ".join(advice(replace(result, variance_kept=0.62))))


def test_a_bad_target_or_a_missing_library_is_named(folder):
    assert "should end in .html" in miqmc("report", folder / "r.h5", "--out", folder / "r.h5").stderr
    done = miqmc("report", folder / "r.h5", fault="no-matplotlib")
    assert done.returncode == 2 and "pip install matplotlib" in done.stderr


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_quantity_that_is_always_0_has_no_bar_in_the_budget():
    quantities = [{"kind": "pressure", "name": name, "at": [x]} for name, x in (("wall", 0), ("middle", 0.5))]
    result = miqmc_mpi.run({"model": {"dim": 1, "source": 1}, "field": {"terms": 4}, "quantity": quantities})
    wall, middle = miqmc_mpi.figures(result)["budget"].axes[0].containers[0]
    assert result.quantities["wall"].tolerance == 0 and not wall.get_width() > 0 and middle.get_width() > 0


def test_the_map_of_a_box_runs_no_function_of_its_faces_or_sources():
    Path("inlet.py").write_text("open('imported', 'w').close()\n\ndef head(x):\n    return 1 + x[1]\n")
    model = {"dim": 2, "source": "inlet.py:head"}
    boundary = {"name": "west", "kind": "head", "value": "inlet.py:head"}
    result = miqmc_mpi.run({"model": model, "field": {"terms": 4}, "boundary": boundary, "quantity": {}})
    Path("imported").unlink()
    Path("inlet.py").write_text(
        Path("inlet.py").read_text() + "# changed, so that it would be imported anew\n"
    )
    assert "coefficient" in miqmc_mpi.figures(result) and not Path("imported").exists()
