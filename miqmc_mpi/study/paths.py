"""The files that a study names. Their paths are relative to the study file, or else to the working folder."""

import os
from pathlib import Path
from typing import Any

from .examples import FOLDER
from .functions import IN_FILE

_SHIPPED = "example:"
_FUNCTION_KEYS = ("source", "coefficient", "value", "a0", "psi")
BUILT_IN_LATTICES = ("default", "fitted")


def located(name: str) -> Path:
    return FOLDER / name.removeprefix(_SHIPPED) if name.startswith(_SHIPPED) else Path(name)


def anchored(value: Any, folder: str, key: str = "") -> Any:
    """Return a copy of some tables in which every path is absolute."""
    if isinstance(value, dict):
        return {name: anchored(each, folder, name) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [anchored(each, folder, key) for each in value]
    if not isinstance(value, str | os.PathLike):
        return value
    text = os.fspath(value)
    if key == "lattice" and text.lower() in BUILT_IN_LATTICES:
        return text.lower()
    if key in ("mesh", "lattice") or key in _FUNCTION_KEYS and IN_FILE.fullmatch(text):
        return (
            text
            if text.startswith(_SHIPPED)
            else os.path.abspath(os.path.join(folder, os.path.expanduser(text)))
        )
    return value
