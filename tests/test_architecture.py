import ast

import pytest
from support import ROOT

import miqmc_mpi

MAY_IMPORT = {
    "simd": {"numba"},
    "study": set(),
    "estimator": set(),
    "points": {"simd"},
    "fields": {"simd"},
    "parallel": {"estimator", "mpi4py"},
    "solvers": {"simd", "parallel", "petsc4py"},
    "models": {"estimator", "simd", "fields", "solvers"},
    "simulators": {"study", "models", "parallel"},
    "results": {"estimator", "h5py"},
}
WATCHED = {*MAY_IMPORT, "running", "measuring", "reporting", "cli", "numba", "mpi4py", "petsc4py", "h5py"}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    imported = set()
    for path in (ROOT / "miqmc_mpi" / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level != 1 and node.module:
                imported.add(node.module.split(".")[0])
    assert imported and imported & WATCHED <= MAY_IMPORT[folder]


def test_the_public_names():
    assert dir(miqmc_mpi) == [
        "InputError",
        "RandomField",
        "Result",
        "RunError",
        "Study",
        "__version__",
        "figures",
        "load",
        "report",
        "run",
    ]
    assert all(getattr(miqmc_mpi, name) for name in dir(miqmc_mpi))
