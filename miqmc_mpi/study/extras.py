"""Imports the libraries that only sites and maps need."""

import importlib
from typing import Any

from ..errors import InputError

_DISTRIBUTIONS = {"shapefile": "pyshp"}  # where pip knows a module by another name


def extra(module: str, purpose: str) -> Any:
    """Return a module of the extra "sites", or raise an InputError that says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        name = _DISTRIBUTIONS.get(module, module.partition(".")[0])
        raise InputError(f"{purpose} needs {name}; install it with: pip install 'miqmc[sites]'") from None
