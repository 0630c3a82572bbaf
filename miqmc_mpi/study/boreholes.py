"""Reads measurements of k from a CSV file, as spreadsheets save it."""

import csv
import math
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from .text import read_text

MOST_ROWS = 2000
# The factor that turns a column into natural logs. A column "k" holds k itself.
_VALUES = {"k": None, "lnk": 1.0, "log10k": math.log(10)}
_NOISES = {"noiseln": 1.0, "noiselog10": math.log(10)}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[.,' ])\d{3}((?P=group)\d{3})*([.,]\d+)?")

Row = tuple[int, list[str]]  # its line in the file, and its cells


@dataclass(frozen=True, eq=False)
class Boreholes:
    rows: list[int]
    column: str  # the heading of the values
    points: np.ndarray  # (dim, n)
    values: np.ndarray  # ln k
    noise: np.ndarray  # standard deviations of ln k; NaN where the file gives none


def _heading(cell: str) -> str:
    """Drop the letter case, the punctuation and a unit in brackets."""
    text = unicodedata.normalize("NFKC", cell).lower()
    text = re.sub(r"(log_?10|log|ln)\s*\(\s*k\b", r"\1 k(", text)
    return re.sub(r"[^a-z0-9]", "", re.split(r"[(\[]", text)[0])


def _table(text: str) -> tuple[str, Row, list[Row]]:
    """Return the separator, the header and the rows below it."""
    for separator in ";\t,| ":
        reader = csv.reader(text.split("\n"), delimiter=separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error:
            continue
        for number, (_, cells) in enumerate(rows):
            if (
                "x" in map(_heading, cells)
                and len(cells) > 1
                and (separator != " " or "" not in map(_heading, cells))
            ):
                below = [row for row in rows[number + 1 :] if any(row[1]) and not row[1][0].startswith("#")]
                return separator, rows[number], [row for row in below if row[1] != cells]
    raise ValueError("has no header; it needs the columns x, y and so on, and one of k, log10_k and ln_k")


def _columns(header: Row, dim: int) -> tuple[dict[str, int], str]:
    """Return the places of the coordinates, the values and perhaps the noise, and the values' heading."""
    line, names = header[0], list(map(_heading, header[1]))
    values, noises = ([name for name in names if name in known] for known in (_VALUES, _NOISES))
    if vague := next((n for n in names if n in ("logk", "lgk") and not values or n == "noise"), None):
        choices = "noise_log10 or noise_ln" if vague == "noise" else "log10_k or ln_k"
        raise ValueError(
            f"row {line}: {header[1][names.index(vague)]!r} does not say which logarithm; call it {choices}"
        )
    if len(values) != 1 or len(noises) > 1:
        raise ValueError(
            f"row {line}: needs exactly one of the columns k, log10_k and ln_k, and at most one noise"
        )
    for name in "xyz"[:dim]:
        if names.count(name) != 1:
            raise ValueError(f"row {line}: needs one column {name}, since model.dim is {dim}")
    return {name: names.index(name) for name in (*"xyz"[:dim], *values, *noises)}, values[0]


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).lower().replace("\u2212", "-").replace("\u2019", "'").strip()


def _decimal_mark(cells: list[tuple[int, str]], separator: str) -> str:
    """Go by the numbers that can be read in one way only."""
    clear: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        if _NUMBER.fullmatch(cell) and not _MAYBE_THOUSANDS.fullmatch(cell) or {".", ","} <= set(cell):
            clear |= dict.fromkeys(re.findall("[.,]", cell)[-1:], (line, cell))
    if len(clear) == 2:
        (_, one), (line, other) = sorted(clear.values())
        raise ValueError(f"row {line}: {other!r} has another decimal mark than {one!r}")
    doubtful = [(line, cell) for line, cell in cells if _MAYBE_THOUSANDS.fullmatch(cell)]
    if not clear and (found := next((each for each in doubtful if "," in each[1] or separator == ";"), None)):
        raise ValueError(f"row {found[0]}: {found[1]!r} may have decimals or thousands; write it another way")
    return next(iter(clear), ".")


def _number(cell: str, mark: str) -> float:
    if (grouped := _GROUPED.fullmatch(cell)) and grouped["group"] != mark:
        cell = cell.replace(grouped["group"], "")
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan


def _read(text: str, dim: int) -> Boreholes:
    separator, header, rows = _table(text)
    places, kind = _columns(header, dim)
    if not 0 < len(rows) <= MOST_ROWS:
        raise ValueError(f"has {len(rows):,} measurements, and should have from 1 to {MOST_ROWS:,}")
    width = max(number for number, cell in enumerate(header[1]) if cell) + 1
    for line, cells in rows:
        if any(cells[width:]) or len(cells) <= max(
            place for name, place in places.items() if name not in _NOISES
        ):
            hint = "; are decimal commas mixed with commas between the cells?" * (
                separator == "," and len(cells) > width
            )
            raise ValueError(f"row {line}: has {len(cells)} cells, and the header has {width}{hint}")
        cells += [""] * (width - len(cells))
    mark = _decimal_mark(
        [(line, _plain(cells[k])) for line, cells in rows for k in places.values()], separator
    )
    table = np.full((dim + 2, len(rows)), math.nan)
    for row, (line, cells) in enumerate(rows):
        for column, (name, place) in enumerate(places.items()):
            value = table[column, row] = _number(_plain(cells[place]), mark)
            if not math.isfinite(value) and (cells[place] or name not in _NOISES):
                raise ValueError(
                    f"row {line}: {header[1][place]} should be a number, but is {cells[place]!r}"
                )
            if value <= 0 and name == "k" or value < 0 and name in _NOISES:
                hint = ". If it is a logarithm, call the column log10_k or ln_k" * (name == "k")
                raise ValueError(
                    f"row {line}: {header[1][place]} should be positive, but is {cells[place]}{hint}"
                )
    values = table[dim] * factor if (factor := _VALUES[kind]) else np.log(table[dim])
    noise = table[-1] * _NOISES.get(list(places)[-1], 1.0)
    return Boreholes([line for line, _ in rows], header[1][places[kind]], table[:dim], values, noise)


def read_boreholes(path: Path, dim: int) -> Boreholes:
    text = read_text(path)
    if text.startswith(("PK\x03\x04", "\ufffd\ufffd\x11")):
        raise InputError(f"{path}: is a spreadsheet's own file; save it as CSV")
    try:
        return _read(text, dim)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
