"""What the environment says about how this process was started. Imports nothing heavy."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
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
_NOT_SRUN = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "PALS_RANKID", "ALPS_APP_PE")
# The variables that tie a process to a launch. An MPI library that sees them tries to join that launch.
_TIES = re.compile(
    r"""
    PMI_ | PMIX_(?!MCA_|INSTALL_PREFIX) | PALS_ | ALPS_APP_                  # process managers
    | HYDI_ | MPI_LOCAL(NRANKS|RANKID) | MPIR_CVAR_CH3_INTERFACE_HOSTNAME | MV2_COMM_   # MPICH and its kin
    | OMPI_(COMM_WORLD_|APP_CTX_|NUM_APP_CTX|UNIVERSE_SIZE|WORLD_|FIRST_RANKS|FILE_LOCATION|ARGV|COMMAND)
    | OMPI_MCA_(ess|pmix$|initial_wdir|num_procs|cpu_type|mpi_oversubscribe|shmem_RUNTIME_QUERY_hint)
    | OMPI_MCA_orte_(app_num|bound_at_launch|ess_|launch$|node_regex|num_|precondition_|\w+_uri|\w+_session_dir)
    | PRTE_LAUNCHED
    | SLURM_(STEP|PROCID|LOCALID|GTIDS|TASK_PID|SRUN_COMM_|LAUNCH_NODE_|PTY_|PMI|CPU_BIND)
    """,
    re.VERBOSE,
)
# With these, an mpirun of Open MPI or MPICH stays on its node, and does not ask SLURM for the nodes that we occupy.
_ON_THIS_NODE = {f"{runtime}_MCA_{part}": "^slurm" for runtime in ("OMPI", "PRTE") for part in ("ras", "plm")}
_ON_THIS_NODE["HYDRA_RMK"] = "user"

_our_settings: set[str] = set()  # the variables that we have set, and the user has not


def _started_by_srun() -> bool:
    return "SLURM_STEP_ID" in os.environ and not any(name in os.environ for name in _NOT_SRUN)


def _typed_in_a_step() -> bool:
    """Return whether this command was typed into the shell of `srun --pty`, so that the other tasks do not run it.

    Only the first task of such a step has a terminal, and its shell gives each command a process group of its own.
    """
    if not (_started_by_srun() and "SLURM_PTY_PORT" in os.environ):
        return False
    try:
        os.close(os.open(os.ctermid(), os.O_RDONLY))
    except OSError:
        return False
    return str(os.getpgrp()) != os.environ.get("SLURM_TASK_PID")


def _ranks_without_size() -> list[str]:
    return [] if _typed_in_a_step() else [os.environ[name] for name in _RANK_ONLY if name in os.environ]


def launched() -> tuple[str, int, int] | None:
    """Return the name of the variable with the launcher's size, that size and this rank, or None without a launcher."""
    for size, rank in () if _typed_in_a_step() else _LAUNCHERS:
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
            return size, int(os.environ[size]), int(os.environ[rank])
    return None


def wants_mpi() -> bool:
    """Return whether to use MPI. Starting it takes a good part of a second, so a lone process does without."""
    launcher = launched()
    several = launcher[1] > 1 if launcher else bool(_ranks_without_size())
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
    return next(iter(_ranks_without_size()), "0") == "0"


def users_environment() -> dict[str, str]:
    """Return the environment for a program that we start: the user's, less what ties a process to our launch."""
    kept = {name: value for name, value in os.environ.items() if not _TIES.match(name)}
    kept = {name: value for name, value in kept.items() if name not in _our_settings or value != "1"}
    return (_ON_THIS_NODE if "SLURM_JOB_ID" in kept else {}) | kept


@contextmanager
def outside_a_lone_step() -> Iterator[None]:
    """Hide SLURM's job step inside the block, if this process is alone in it. MPI then starts as in a plain shell.

    Otherwise MPI would wait for the step's other tasks, or abort because srun was not given the right --mpi.
    """
    is_alone = _typed_in_a_step() or (_started_by_srun() and os.environ.get("SLURM_STEP_NUM_TASKS") == "1")
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if is_alone and _TIES.match(name)}
    try:
        yield
    finally:
        os.environ.update(hidden)


def default_to_one_thread() -> None:
    """Keep BLAS from starting threads, unless the user has set their number. NumPy must not be imported yet."""
    if not any(name in os.environ for name in _THREAD_SETTINGS):
        os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))
        _our_settings.update(_THREAD_SETTINGS)


def one_thread_unless_asked() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread in a `with` block, unless the user has set the number. NumPy may be imported already."""
    if any(name in os.environ for name in _THREAD_SETTINGS):
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)
