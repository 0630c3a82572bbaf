"""From what the user gave to a Problem on every rank."""

import contextlib
import ctypes
import json
import logging
import os
import shlex
import shutil
import sys
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from ..catalogue.auto import earlier_choices, open_keys
from ..catalogue.identity import plain_tables
from ..catalogue.reading import Source, read_study, source_name, title_of
from ..errors import InputError, RunError
from ..parallel.launch import mpi_is_running
from ..parallel.world import World, mpi, mpi_library
from ..study.distributions.laws import as_table
from ..study.distributions.own_laws import is_law_object
from ..study.nesting import MOST_DEPTH

if TYPE_CHECKING:
    from ..catalogue.problem import Problem


def prepare(
    source: Source,
    settings: Mapping[str, Any],
    world: World,
    compiled: bool = True,
    continued: str | os.PathLike[str] | None = None,
) -> "Problem":
    """Return the study with its parts built, alike on every rank. This is collective.

    Bad input is found before Numba is imported, where it can be. With `compiled`, the kernels are ready too.
    If the result file `continued` exists, `method = "auto"` makes the choices that are stored in it.
    """
    # Only rank 0 reads a file. Tables may hold Python objects, which cannot be sent.
    from_file = isinstance(source, str | os.PathLike) and not _has_objects(settings)
    on_readers = world.on_root if from_file else world.everywhere
    study = on_readers(lambda: read_study(source, settings))
    earlier: dict[str, Any] = {}
    if continued is not None and open_keys(study.estimator):
        earlier = earlier_choices(study.estimator, world.on_root(lambda: _saved_estimator(continued)))
        # If they do not suit this study, the file holds another one, which the checkpoints report.
        with contextlib.suppress(InputError):
            study = on_readers(lambda: read_study(source, {**settings, **earlier})) if earlier else study

    from threadpoolctl import threadpool_limits

    from ..catalogue.problem import Machine, build_problem
    from ..simd.compiler import cache_problem, compile_kernels

    machine = Machine(world.size, world.memory_per_rank())

    def build() -> "Problem":
        try:
            with threadpool_limits(1):  # the last bits of the modes depend on the number of threads
                return build_problem(study, machine)
        except InputError as error:
            raise InputError(f"{source_name(source)}: {error}") from None

    problem = world.everywhere(build)
    problem.notes.title = world.on_root(lambda: title_of(source))
    words = setting_words({**settings, **earlier})
    problem.sampler.replay = shlex.join(["miqmc", "sample", source_name(source), *words])
    if world.size == 1 and not _has_mpi():
        problem.notes.warn("found no MPI library, so this runs as one process")
    if compiled:
        world.on_root(compile_kernels)  # the others then find them in the cache
        world.everywhere(compile_kernels)
        if world.rank == 0 and (warning := cache_problem()):
            logging.getLogger("miqmc").warning(warning)
    return problem


@contextlib.contextmanager
def keeping_petsc_world(world: World) -> Iterator[None]:
    """Leave PETSc on all ranks after the block, as the host program expects. This is collective.

    A rank starts PETSc on its own when it first needs it, which makes PETSC_COMM_WORLD that one rank.
    """
    was_started = "petsc4py.PETSc" in sys.modules
    try:
        yield
    except (InputError, RunError):  # all ranks raise these together
        _restore_petsc_world(world, was_started)
        raise
    _restore_petsc_world(world, was_started)


def _restore_petsc_world(world: World, was_started: bool) -> None:
    if not mpi_is_running() or (everyone := mpi().COMM_WORLD).size == 1:
        return
    # Simulators do without the solvers, which take long to import.
    petsc = sys.modules.get(f"{__package__.rpartition('.')[0]}.solvers.petsc")
    narrowed = petsc is not None and petsc.world_is_narrowed()
    if world.size < everyone.size:  # the other ranks cannot be reached
        if narrowed and not was_started and world.rank == 0:
            logging.getLogger("miqmc").warning(
                "this run has started PETSc on only some of the ranks, so PETSc.COMM_WORLD is one rank. "
                "If your program uses PETSc too, import petsc4py.PETSc before the run"
            )
    elif world.comm.allreduce(narrowed, op=max):
        from ..solvers.petsc import widen_world

        handle = ctypes.string_at(mpi()._addressof(everyone), mpi()._sizeof(everyone))
        widen_world(handle, everyone.rank, everyone.size)


def _saved_estimator(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the `[estimator]` table of a result file, or an empty one if it cannot be read."""
    from ..results.file import read

    try:
        return dict(read(path)[0].study["estimator"]) if os.path.isfile(path) else {}
    except InputError:
        return {}


def _has_objects(value: Any, depth: int = 0) -> bool:
    """Whether a value holds a Python function or distribution. One nested too deeply counts, and is refused later."""
    inner = value.values() if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else ()
    if depth > MOST_DEPTH or callable(value) or is_law_object(value):
        return True
    return any(_has_objects(item, depth + 1) for item in inner)


def _has_mpi() -> bool:
    try:
        import mpi4py  # noqa: F401
    except ImportError:
        return False
    return any(map(shutil.which, ("mpirun", "mpiexec"))) or mpi_library() is not None


def _as_toml(value: Any) -> str:
    value = plain_tables(as_table(value)) if is_law_object(value) else value
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {_as_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_as_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def setting_words(settings: Mapping[str, Any]) -> list[str]:
    """Return the command-line arguments that give these settings."""
    return [word for key, value in settings.items() for word in ("--set", f"{key}={_as_toml(value)}")]
