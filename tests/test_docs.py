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
