"""Starts a subcommand, and turns errors into one message and an exit code."""

import argparse
import gc
import importlib
import logging
import os
import sys
import time
from collections.abc import Sequence
from typing import Any

from ..errors import InputError, RunError
from ..parallel import launch
from .arguments import build_parser


def say(text: str) -> None:
    """Print a result, once however many ranks there are."""
    if launch.speaks():
        print(text, flush=True)


def settings_of(arguments: argparse.Namespace) -> dict[str, Any]:
    from ..study.settings import parse_setting

    settings: dict[str, Any] = {}
    flags = (("estimator.tolerance", arguments.tol), ("estimator.seed", arguments.seed))
    for key, value in (*map(parse_setting, arguments.set), *flags):
        if value is not None:
            settings.pop(key, None)  # the last one given is applied last
            settings[key] = value
    return settings


def _fail(error: Exception, code: int) -> int:
    if launch.speaks():
        print(f"miqmc: error: {error}", file=sys.stderr, flush=True)
    return code


def _dispatch(argv: Sequence[str] | None) -> int:
    try:
        arguments = build_parser().parse_args(argv)
        return int(importlib.import_module(f".commands.{arguments.command}", __package__).main(arguments))
    except InputError as error:
        return _fail(error, 2)
    except RunError as error:
        return _fail(error, 1)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as in `miqmc show result.h5 | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def console() -> int:
    """The entry point of a process that does nothing else."""
    gc.set_threshold(200_000)  # importing Numba makes many objects and little garbage
    try:
        return main()
    finally:
        gc.freeze()  # which spares the collector's passes at exit


def main(argv: Sequence[str] | None = None) -> int:
    launch.default_to_one_thread()
    logging.basicConfig(format="miqmc: warning: %(message)s", level=logging.WARNING)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    launch.abort_on_uncaught_errors()
    code = _dispatch(argv)
    if code and not launch.speaks() and not launch.mpi_is_running():
        time.sleep(3)  # a launcher kills all ranks when one exits, perhaps before the first has said why
    return code
