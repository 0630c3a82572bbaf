"""The files that a study names. Their paths are relative to the study file, or else to the working folder."""

import contextlib
import os
import shlex
from pathlib import Path
from typing import Any

from .examples import FOLDER
from .functions import IN_FILE

_SHIPPED = "example:"
_FUNCTION_KEYS = ("source", "coefficient", "value", "a0", "psi", "recharge", "function", "cost")
EXCHANGE_FILES = ("inputs.txt", "outputs.txt")  # in an external program's scratch folder
BUILT_IN_LATTICES = ("default", "fitted")


def located(name: str) -> Path:
    return FOLDER / name.removeprefix(_SHIPPED) if name.startswith(_SHIPPED) else Path(name)


def anchored(value: Any, folder: str, key: str = "") -> Any:
    """Return a copy of some tables in which every path is absolute."""
    if key == "command" and isinstance(value, str):
        with contextlib.suppress(ValueError):  # which the schema reports
            return anchored(shlex.split(value), folder, "word")
        return value
    key = "word" if key == "command" else key
    if isinstance(value, dict) and key != "config":
        return {name: anchored(each, folder, name) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [anchored(each, folder, key) for each in value]
    if not isinstance(value, str | os.PathLike):
        return value
    text = os.fspath(value)
    if key == "lattice" and text.lower() in BUILT_IN_LATTICES:
        return text.lower()
    is_file = key == "word" and text not in EXCHANGE_FILES and os.path.isfile(os.path.join(folder, text))
    if (
        is_file
        or key in ("mesh", "lattice", "boreholes", "scratch")
        or key in _FUNCTION_KEYS
        and IN_FILE.fullmatch(text)
    ):
        return (
            text
            if text.startswith(_SHIPPED)
            else os.path.abspath(os.path.join(folder, os.path.expanduser(text)))
        )
    return value
