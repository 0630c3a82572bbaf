"""Checks the files that a command is to write, before it does any long work."""

import importlib.util
import os
import shlex
import sys
from pathlib import Path

from ..errors import InputError


def check_writable(path: str, folder_to_come: str = os.devnull) -> None:
    """Raise InputError unless a file can be written. Its folder may be one that the command will make."""
    folder = os.path.dirname(path) or "."
    made_later = os.path.normpath(folder) == os.path.normpath(folder_to_come)
    if os.path.isdir(path) or not (made_later or (os.path.isdir(folder) and os.access(folder, os.W_OK))):
        raise InputError(f"{path}: cannot be written")


def check_plot(path: str, folder_to_come: str = os.devnull) -> None:
    """Raise InputError unless the file of --plot can be drawn and written."""
    check_writable(path, folder_to_come)
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path}: should end in .png, .pdf or .svg")
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError(f"--plot needs matplotlib: {shlex.quote(sys.executable)} -m pip install matplotlib")
