"""Starts a subcommand, and turns errors into one message and an exit code."""

import gc
import importlib
import logging
import os
import signal
import sys
import time
from collections.abc import Sequence

from ..errors import InputError, RunError
from ..parallel import launch
from .arguments import build_parser
from .printing import say


def _dispatch(argv: Sequence[str] | None) -> int:
    try:
        arguments = build_parser().parse_args(argv)
        return int(importlib.import_module(f".commands.{arguments.command}", __package__).main(arguments))
    except (InputError, RunError) as error:
        say(f"miqmc: error: {error}", sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT  # as a shell would
    except BrokenPipeError:  # as in `miqmc show result.h5 | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE


def console() -> int:
    """Run the command in a process that does nothing else, so that the garbage collector can be tuned for it."""
    gc.set_threshold(200_000)  # importing Numba makes many objects and little garbage
    try:
        return main()
    finally:
        gc.freeze()  # this spares the collector's passes at exit


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or with those of the process, and return its exit code."""
    launch.default_to_one_thread()
    logging.basicConfig(format="miqmc: warning: %(message)s", level=logging.WARNING)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    launch.abort_on_uncaught_errors()
    with launch.outside_a_lone_step():
        code = _dispatch(argv)
    if code and not launch.is_first_rank() and not launch.mpi_is_running():
        time.sleep(3)  # a launcher kills all ranks when one exits, perhaps before the first has said why
    return code
