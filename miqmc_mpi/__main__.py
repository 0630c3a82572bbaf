"""Runs the command as `python -m miqmc_mpi`."""

import sys

from .cli.main import console

sys.exit(console())
