"""Reads TOML, and refuses tables or lists that are nested so deeply that walking them would overflow the stack."""

import re
import sys
from collections.abc import Mapping
from typing import Any

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MOST_DEPTH = 100
# The parser takes time and memory that grow with the square of the number of a key's parts.
_KEY_PART = r"""(?:[\w-]+|"[^"\n]{0,80}"|'[^'\n]{0,80}')"""
_LONG_KEY = re.compile(rf"(?<![\w-])(?:{_KEY_PART}[ \t]*\.[ \t]*){{{MOST_DEPTH}}}")


class TooDeep(ValueError):
    """Tables or lists are nested more than `MOST_DEPTH` deep."""

    def __init__(self) -> None:
        super().__init__(f"has tables or lists that are nested more than {MOST_DEPTH} deep")


def check_depth(value: Any) -> None:
    """Raise TooDeep if a value is nested too deeply, or is a table that holds itself."""
    waiting = [(value, 0)]
    while waiting:
        value, depth = waiting.pop()
        if depth > MOST_DEPTH:
            raise TooDeep
        if isinstance(value, Mapping | list | tuple):
            items = value.values() if isinstance(value, Mapping) else value
            waiting += [(item, depth + 1) for item in items]


def parse_toml(text: str) -> dict[str, Any]:
    """Return the tables of a TOML text. Raises TooDeep, or another ValueError if the text is no TOML."""
    if _LONG_KEY.search(text):
        raise TooDeep
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise TooDeep from None
    check_depth(tables)
    return tables
