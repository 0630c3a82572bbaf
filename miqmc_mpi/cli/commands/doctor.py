"""`miqmc doctor` tries each library for real. Exit code 1 means that one is broken; a missing one is only noted."""

import argparse
import importlib
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from ...parallel import launch
from ...parallel.world import World, mpi_library
from ...version import __version__
from ..printing import say

_TRIAL = "from miqmc_mpi.parallel.world import World\nwith World() as w: print(f'size {w.size}')"
# For the trial alone: two ranks must start in a container and on one core.
_LENIENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def _mpi() -> str:
    if (library := mpi_library()) is None:
        return "none found, so runs are single processes. scripts/setup installs one"
    import mpi4py

    return f"{library}, mpi4py {mpi4py.__version__}"


def _launcher() -> str:
    if launch.launched():
        with World() as world:
            return f"started {world.size} rank(s) that see each other"
    search = os.pathsep.join([os.environ.get("PATH", ""), os.path.dirname(sys.executable)])
    if (path := shutil.which("mpirun", path=search) or shutil.which("mpiexec", path=search)) is None:
        return "no mpirun on the PATH. Under SLURM, try `srun -n 2 miqmc doctor`"
    command = [path, "-n", "2", sys.executable, "-c", _TRIAL]
    environment = launch.users_environment() | _LENIENT
    trial = subprocess.run(
        command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=60
    )
    if trial.stdout.count("size 2") != 2:
        input_errors = [line.partition("InputError: ")[2] for line in trial.stderr.splitlines()]
        cause = max(input_errors, default="") or trial.stderr.strip()[-400:]
        raise RuntimeError(f"{path} does not start one job of 2 ranks: {cause}")
    is_root = os.geteuid() == 0 and "OMPI_ALLOW_RUN_AS_ROOT" not in os.environ
    needs_flag = is_root and "Open MPI" in (mpi_library() or "")
    return f"{path} starts 2 ranks" + ("; as root, give it --allow-run-as-root" if needs_flag else "")


def _petsc() -> str:
    from ...solvers import petsc

    if not petsc.is_installed():
        return "not installed, so the batched solver takes every grid. scripts/setup installs it"
    petsc.check_options({})
    version = ".".join(map(str, petsc.start({}).Sys.getVersion()))
    return f"{version}, solves with {'BoomerAMG' if petsc.has_hypre() else 'GAMG (it has no hypre, which is faster)'}"


def _hdf5() -> str:
    import h5py

    return f"{h5py.version.hdf5_version}, h5py {h5py.__version__}"


def _kernels() -> str:
    """Compile all kernels of the package, so that later runs find them in the cache."""
    import numba
    import numpy

    from ...simd.compiler import cache_folder, cache_problem, compile_kernels

    package = Path(__file__).parents[2]
    for path in sorted(package.rglob("*.py")):
        if b"simd.compiler import" in path.read_bytes():  # a module registers its kernels when it is imported
            importlib.import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))
    compiled = f"{compile_kernels()} compiled by Numba {numba.__version__} with NumPy {numpy.__version__}"
    return (
        f"{compiled}; {problem}" if (problem := cache_problem()) else f"{compiled}, kept in {cache_folder()}"
    )


def _memory() -> str:
    with World() as world:
        return f"{world.memory_per_rank() / 1e9:.1f} GB for each of {world.size} rank(s)"


def main(arguments: argparse.Namespace) -> int:
    checks: dict[str, Callable[[], str]] = {
        "launcher": _launcher,  # before anything starts MPI, which a nested launcher could not survive
        "MPI": _mpi,
        "PETSc": _petsc,
        "HDF5": _hdf5,
        "kernels": _kernels,
        "memory": _memory,
    }
    say(f"miqmc     {__version__} on Python {sys.version.split()[0]} ({sys.executable})")
    broken = False
    for name, check in checks.items():
        try:
            say(f"{name:9} {check()}")
        except Exception as error:
            say(f"{name:9} PROBLEM: {error}")
            broken = True
    return int(broken)
