"""Generating vectors as text, in the formats that their authors publish.

One component per line; two columns, of dimension and component; or the dimension, the number of points and
then the components. A # begins a comment.
"""

import re
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from .text import read_text


def _is_component(word: str) -> bool:
    return word.isascii() and word.isdecimal() and len(word) < 20 and 0 < int(word) < 2**62


def _rows(path: Path, lines: list[str]) -> list[tuple[int, list[int]]]:
    """Return the number and the values of each line that has any."""
    rows = []
    for number, line in enumerate(lines, start=1):
        words = re.findall(r'[^\s,;"]+', line.split("#")[0])
        if not all(map(_is_component, words)):
            start = line.strip()[:60]
            raise InputError(f"{path}: line {number}: should hold positive whole numbers, but is {start!r}")
        if words:
            rows.append((number, list(map(int, words))))
    if not rows:
        raise InputError(f"{path}: line {len(lines)}: the file ends without a component")
    for number, row in rows:
        if len(row) != len(rows[0][1]) or len(row) > 2:
            expected = "two numbers" if len(rows[0][1]) == 2 else "one number"
            raise InputError(f"{path}: line {number}: should hold {expected}, but has {len(row)}")
    return rows


def _has_header(lines: list[str], values: list[int]) -> bool:
    """Whether the first two `values` are the dimension and the number of points, and not components.

    A bare vector begins with 1. So does the header of a vector of one component, which the count of values gives away.
    """
    if any(line.strip().lower() == "# lattice" for line in lines[:1]):
        return True
    if values[0] == 1:
        return len(values) == 3 and values[2] == 1 and values[1] > 1
    return len(values) < 3 or values[2] == 1 or len(values) == values[0] + 2


def _behind_header(path: Path, values: list[int], places: list[int]) -> tuple[list[int], int, list[int]]:
    """Do as `read_lattice` for values that begin with the dimension and the points. `places` has their lines."""
    dimension, components, lines = values[0], values[2:], places[2:]
    announced = f"the {dimension} components that line {places[0]} announces"
    if len(components) < dimension:
        raise InputError(f"{path}: line {places[-1]}: the file ends after {len(components)} of {announced}")
    if len(components) > dimension:
        raise InputError(f"{path}: line {lines[dimension]}: is past {announced}")
    for line, component in zip(lines, components, strict=True):
        if component >= values[1]:
            limit = f"the {values[1]} points of line {places[1]}"
            raise InputError(f"{path}: line {line}: {component} is not less than {limit}")
    return components, values[1], lines


def read_lattice(path: Path) -> tuple[list[int], int | None, list[int]]:
    """Return the components, the number of points if the file gives it, and each component's line."""
    lines = read_text(path).strip("\0").rstrip().split("\n")
    rows = _rows(path, lines)
    places, values = [number for number, _ in rows], [row[-1] for _, row in rows]
    if len(rows[0][1]) == 2:
        for expected, (number, row) in enumerate(rows, start=1):
            if row[0] != expected:
                raise InputError(f"{path}: line {number}: should be for dimension {expected}, not {row[0]}")
    elif _has_header([line for line in lines if line.strip()], values):
        return _behind_header(path, values, places)
    return values, None, places


def lattice_text(vector: Sequence[int], points: int, comments: Sequence[str]) -> str:
    """Return the text of a file for a generating vector, in the format with a header.

    Examples
    --------
    >>> lattice_text([1, 5], 13, ["Fibonacci"]).splitlines()
    ['# lattice', '# Fibonacci', '2 # dimensions', '13 # points', '1', '5']
    """
    header = ["# lattice", *(f"# {' '.join(comment.split())}" for comment in comments)]
    return "\n".join([*header, f"{len(vector)} # dimensions", f"{points} # points", *map(str, vector)]) + "\n"
