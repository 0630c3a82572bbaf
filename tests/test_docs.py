import json
import re
import sys
from pathlib import Path

import pytest
from support import ROOT, execute, miqmc

from miqmc_mpi import Study
from miqmc_mpi.catalogue.study import TABLES

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCKS = [
    pytest.param(*block, id=f"{page.name}-{number}")
    for page in PAGES
    for number, block in enumerate(
        re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text(), re.S | re.M)
    )
]


@pytest.mark.parametrize(("language", "text"), BLOCKS)
def test_every_example_runs(language, text):
    Path("example").write_text(text)
    if language == "toml":
        done = miqmc("run", "example")
    else:
        done = execute(["bash", "-e", "example"] if language == "sh" else [sys.executable, "example"])
    assert done.returncode == 0, done.stderr
    assert done.stdout


# Stands in for saving the page's two files in the package, and for its line in the list of quantities.
WITH_EXTENSION = """
import os, sys
from miqmc_mpi.catalogue import quantities
from miqmc_mpi.cli.main import main
from miqmc_mpi.models import box

box.__path__.append(os.path.abspath("numerics"))
quantities.__path__.append(os.path.abspath("kind"))
quantities.QUANTITIES += quantities.Kinds("kind", quantities.__name__, ["head_difference.HeadDifference"])
sys.exit(main(sys.argv[1:]))
"""


def test_the_example_of_an_extension_gives_its_answer():
    numerics, kind, study = re.findall(
        r"^```(?:py|ini)\n(.*?)^```", (ROOT / "docs/extending.md").read_text(), re.S | re.M
    )
    for folder, text in (("numerics", numerics), ("kind", kind)):
        Path(folder).mkdir()
        Path(folder, "head_difference.py").write_text(text)
    Path("study.toml").write_text(study)
    done = execute([sys.executable, "-c", WITH_EXTENSION, "run", "study.toml", "--json"])
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["quantities"]["head-difference"]["mean"] == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize("table", Study.model_fields)
def test_the_reference_has_exactly_the_keys(table):
    section = re.search(rf"^## `\[+{table}\]+`(.*?)^## ", (ROOT / "docs/study.md").read_text(), re.S | re.M)[
        1
    ]
    assert set(re.findall(r"^\| `(\w+)`", section, re.M)) == set(TABLES[table].model_fields)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
        target = page.parent / path
        assert target.exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}" in re.sub(
            r"[`\[\]]", "", target.read_text().lower()
        )
