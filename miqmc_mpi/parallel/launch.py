"""What the environment says about how this process was started. Imports nothing heavy."""

import os
import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any

# The variables for (size, rank), innermost launcher first: mpirun inside a SLURM job has SLURM's too.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_RANK_ONLY = ("PMIX_RANK", "PMI_RANK", "PALS_RANKID", "ALPS_APP_PE")  # of launchers that give no size
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


def launched() -> tuple[str, int, int] | None:
    """Return the name of the variable with the launcher's size, that size and this rank, or None without a launcher."""
    for size, rank in _LAUNCHERS:
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
            return size, int(os.environ[size]), int(os.environ[rank])
    return None


def wants_mpi() -> bool:
    """Return whether to use MPI. Starting it takes a good part of a second, so a lone process does without."""
    launcher = launched()
    several = launcher[1] > 1 if launcher else any(name in os.environ for name in _RANK_ONLY)
    return several or mpi_is_running()


def mpi_is_running() -> bool:
    module = sys.modules.get("mpi4py.MPI")
    return module is not None and module.Is_initialized() and not module.Is_finalized()


def self_communicator() -> Any:
    """Return the communicator of this rank alone, or None if MPI is not running."""
    return sys.modules["mpi4py.MPI"].COMM_SELF if mpi_is_running() else None


def abort_on_uncaught_errors() -> None:
    """Make an uncaught error end all ranks. A rank that dies of a bug would leave the others waiting for ever."""

    def report_and_abort(*error: Any) -> None:
        sys.__excepthook__(*error)
        if mpi_is_running() and (world := sys.modules["mpi4py.MPI"].COMM_WORLD).size > 1:
            world.Abort(1)

    sys.excepthook = report_and_abort


def is_first_rank() -> bool:
    """Return whether this process is the one that prints and writes for all. It does not start MPI to find out."""
    if launcher := launched():
        return launcher[2] == 0
    return next((os.environ[name] for name in _RANK_ONLY if name in os.environ), "0") == "0"


def default_to_one_thread() -> None:
    """Keep BLAS from starting threads, unless the user has set their number. NumPy must not be imported yet."""
    if not any(name in os.environ for name in _THREAD_SETTINGS):
        os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))


def one_thread_unless_asked() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread in a `with` block, unless the user has set the number. NumPy may be imported already."""
    if any(name in os.environ for name in _THREAD_SETTINGS):
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)
