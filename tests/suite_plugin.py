"""The pytest plugin of this suite, which setup.cfg loads.

Unlike tests/conftest.py, a plugin also applies to the doctests inside the package.
"""

import pytest


def pytest_ignore_collect(collection_path):
    """Pass over modules with neither tests nor doctests. Importing one can start MPI or run a program."""
    if collection_path.suffix == ".py" and not collection_path.name.startswith("test_"):
        return None if b">>> " in collection_path.read_bytes() else True
    return None


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
