"""The Python interface."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .catalogue.schema import Study
from .errors import InputError
from .parallel.launch import one_thread_unless_asked
from .parallel.world import World
from .results.result import Result


def run(
    study: str | os.PathLike[str] | Mapping[str, Any] | Study,
    comm: Any = None,
    *,
    settings: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Estimate the means of a study's quantities to its tolerance.

    Under MPI every rank of `comm` calls this, and every rank gets the result or the error.

    Parameters
    ----------
    study
        The path of a study file, the name of a shipped example, a Study, or its tables as a dict.
    comm
        An mpi4py communicator. By default, all ranks that the launcher started.
    settings
        Changes to the study, such as ``{"estimator.tolerance": 1e-3}``.
    out
        The result file. If it holds this study, the run continues from there.
    overwrite
        Start afresh, whatever `out` holds.
    progress
        Report on standard error while running.

    Raises
    ------
    InputError
        The study or `out` is wrong. Nothing has been sampled or changed.
    RunError
        A sample failed, or `out` could no longer be written.
    """
    from .running.preparation import prepare

    with World(comm) as world:
        problem = prepare(study, settings or {}, world)

        from .running.loop import estimate

        with one_thread_unless_asked():
            return estimate(problem, world, out, overwrite, progress)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result file, also while its run is going on. Raises InputError if it is not one."""
    from .results.file import read

    return read(path)[0]


def figures(result: Result) -> dict[str, Any]:
    """Return the Matplotlib figures of the report by name, as far as the result has something to show."""
    from .reporting.page import all_figures

    return all_figures(result)


def report(
    result: Result,
    out: str | os.PathLike[str],
    *,
    title: str = "miqmc",
    files: str | os.PathLike[str] | None = None,
    format: str = "png",
) -> None:
    """Write one self-contained HTML page. With a folder `files`, also each figure in that `format`, and each table."""
    from .reporting.page import html, write_files

    if Path(out).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: the name of a report should end in .html")
    drawn = figures(result)
    try:
        Path(out).write_text(html(result, drawn, title), encoding="utf-8")
        if files is not None:
            write_files(result, drawn, Path(files), format)
    except OSError as error:
        raise InputError(f"{error.filename or out}: cannot be written: {error.strerror}") from None
