import ast
import graphlib
import re

import pytest
from support import ROOT

import miqmc_mpi

PACKAGE = ROOT / "miqmc_mpi"
MAY_IMPORT = {
    "simd": {"numba"},
    "study": set(),
    "estimator": set(),
    "points": {"estimator", "simd"},
    "fields": {"simd"},
    "parallel": {"estimator", "mpi4py"},
    "solvers": {"simd", "parallel", "petsc4py"},
    "models": {"estimator", "simd", "study", "parallel", "fields", "solvers"},
    "results": {"study", "estimator", "h5py"},
    "analyses": {"estimator", "simd", "points", "models", "results"},
    "sampling": {"estimator", "simd", "points", "models", "analyses"},
    "catalogue": {
        "study",
        "estimator",
        "simd",
        "points",
        "fields",
        "parallel",
        "solvers",
        "models",
        "analyses",
        "sampling",
    },
    "fitting": {"study", "simd", "fields", "catalogue"},
    "fitting/reml": {"simd", "fields", "fitting"},
}
WATCHED = {*MAY_IMPORT, "running", "measuring", "reporting", "cli", "numba", "mpi4py", "petsc4py", "h5py"}


def imports_of(path):
    """Yield all that a module imports, also late or for types alone. Our own modules come without the package."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = path.relative_to(PACKAGE).parts[: -node.level] if node.level else ()
            module = (*base, *(node.module.split(".") if node.module else ()))
            for alias in node.names:
                yield (*module, alias.name) if path_of((*module, alias.name)) else module


def path_of(module):
    base = PACKAGE.joinpath(*module)
    return next((path for path in (base / "__init__.py", base.with_suffix(".py")) if path.exists()), None)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    imported = {module[0] for path in (PACKAGE / folder).rglob("*.py") for module in imports_of(path)}
    assert imported and imported & WATCHED <= {folder, *MAY_IMPORT[folder]}


def test_imports_have_no_circle():
    graph = {
        path: set(filter(None, map(path_of, imports_of(path)))) - {path} for path in PACKAGE.rglob("*.py")
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_no_folder_has_too_many_modules():
    folders = {path.parent for top in (PACKAGE, ROOT / "tests") for path in top.rglob("*.py")}
    assert not [folder for folder in folders if len(list(folder.glob("*.py"))) > 14]
    assert sum(path.is_file() for path in (ROOT / "scripts").iterdir()) <= 10


def test_outside_the_catalogue_only_the_choice_of_a_solver_compares_a_kind_with_names():
    comparison = re.compile(
        r"(?<!dtype)\.(kind|meaning|discretisation|written_name) (==|!=|in|not in) [\"'(]"
    )
    paths = [path for path in PACKAGE.rglob("*.py") if comparison.search(path.read_text())]
    names = {path.relative_to(PACKAGE).as_posix() for path in paths}
    assert {name for name in names if not name.startswith("catalogue/")} == {"solvers/choice.py"}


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
