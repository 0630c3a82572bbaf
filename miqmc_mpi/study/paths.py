"""The files that a study names. Their paths are relative to the study file, or else to the working folder."""

import contextlib
import os
import shlex
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .examples import FOLDER
from .functions import IN_FILE

_SHIPPED = "example:"
EXCHANGE_FILES = ("inputs.txt", "outputs.txt")  # in an external program's scratch folder
BUILT_IN_LATTICES = ("default", "fitted")


def located(name: str) -> Path:
    """Return the path of a file that a study names, which may be a shipped one."""
    return FOLDER / name.removeprefix(_SHIPPED) if name.startswith(_SHIPPED) else Path(name)


@dataclass(frozen=True)
class PathKeys:
    """The keys whose values are paths of `files`, and those that may name `functions` as "file.py:name"."""

    files: Collection[str]
    functions: Collection[str]

    def anchored(self, value: Any, folder: str, key: str = "") -> Any:
        """Return a copy of some tables in which every path is absolute. So is each word of a command that is a file."""
        if key == "command" and isinstance(value, str):
            with contextlib.suppress(ValueError):  # which the schema reports
                return self.anchored(shlex.split(value), folder, "word")
            return value
        key = "word" if key == "command" else key
        if isinstance(value, dict) and key != "config":
            return {name: self.anchored(entry, folder, name) for name, entry in value.items()}
        if isinstance(value, list | tuple):
            return [self.anchored(entry, folder, key) for entry in value]
        if not isinstance(value, str | os.PathLike):
            return value
        text = os.fspath(value)
        if key == "lattice" and text.lower() in BUILT_IN_LATTICES:
            return text.lower()
        is_file = key == "word" and text not in EXCHANGE_FILES and os.path.isfile(os.path.join(folder, text))
        if not (is_file or key in self.files or key in self.functions and IN_FILE.fullmatch(text)):
            return value
        if text.startswith(_SHIPPED):
            return text
        return os.path.abspath(os.path.join(folder, os.path.expanduser(text)))
