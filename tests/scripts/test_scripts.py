"""The scripts reach into the package, so a rename can break them unseen."""

import importlib.util
import os
import runpy
import sys
from unittest import mock

import pytest
from support import ROOT, execute

FILES = sorted(path for path in (ROOT / "scripts").rglob("*") if path.is_file() and path.suffix != ".pyc")
# Neither the peers of the benchmark nor Gmsh and FloPy are installed for the tests. A mock stands in for each.
OPTIONAL = ("qmcpy", "pyamg", "Tasmanian", "gmsh", "flopy", "gstools")


def name_of(path):
    return str(path.relative_to(ROOT / "scripts"))


@pytest.mark.parametrize("path", [path for path in FILES if path.suffix == ".py"], ids=name_of)
def test_a_python_script_imports_and_explains_itself(path, monkeypatch, capsys):
    for name in OPTIONAL:
        if importlib.util.find_spec(name) is None:
            monkeypatch.setitem(sys.modules, name, mock.MagicMock())
    monkeypatch.syspath_prepend(path.parent)
    monkeypatch.setattr(sys, "argv", [str(path), "--help"])
    with mock.patch.dict(os.environ):  # the benchmarks set the number of BLAS threads
        summary = runpy.run_path(str(path))["__doc__"].splitlines()[0]
        if '__name__ == "__main__"' in path.read_text():
            with pytest.raises(SystemExit, match="0"):
                runpy.run_path(str(path), run_name="__main__")
            assert summary in capsys.readouterr().out


@pytest.mark.parametrize("path", [path for path in FILES if path.suffix not in (".py", ".toml")], ids=name_of)
def test_a_shell_script_parses(path):
    done = execute(["bash", "-n", path])
    assert done.returncode == 0, done.stderr
