"""Reads measurements of the conductivity k from a CSV file, and records which rows it skips and why."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path

import numpy as np

from ...errors import InputError
from .header import AXES, NOISES, Heading, check_keys, find_columns
from .table import Row, Table, read_table
from .written_numbers import decimal_mark, is_number, number, plain, rounding

MOST_ROWS = 250_000
_LN_10 = math.log(10)
_LARGEST_LN_K = 100
_MISSING = re.compile(r"|[-–—.?/]+|#?n/?a|n\.a\.?|nan|null|none|missing|no ?data|unknown|not measured")
_LIMIT = re.compile(r"[<>≤≥].*|b\.?d\.?l\.?|n\.?d\.?|lo[dq]")
_NO_DATA = re.compile(r"-9{2,}(\.9*)?|9{4,}(\.9*)?|-32768\.")
_HUGE = 1e20  # and beyond, as the no-data values of rasters and models are
_SUMMARY = re.compile(
    r"((grand|sub|overall|geo|geom|geometric|arithmetic|harmonic)\W*)?"
    r"(totals?|sums?|means?|averages?|avg|median|min(imum)?|max(imum)?|count|variance|std?\W*dev\w*|std"
    r"|standard deviation|summe|gesamt|mittel(wert)?|moyenne|somme|promedio|media|totale)"
    r"(\W*|\W*\(.*|\W+(k|t|values?|of|over|all)\b.*)"
)
_MOST_SUMMARY_ROWS = 4  # at the end of a file, without a label
_FEWEST_SUMMARISED = 3  # rows, above one that is taken for their mean or their sum
_MIXED_COMMAS = "; are decimal commas mixed with commas between the cells?"


class Skip(Enum):
    """Why a row is not used."""

    COMMENT = "with a comment"
    COMMENTED_OUT = "with # before a measurement"
    UNITS = "with units"
    TEXT = "with text in place of numbers"
    NO_VALUE = "with an empty value"
    NO_PLACE = "with an empty coordinate"
    NO_DATA = "with a no-data value such as -999"
    SUMMARY = "with totals or means"
    TOO_FAR = "too far from the box to inform the field"


Skipped = dict[Skip, list[int]]  # the lines of the rows that are not used, by reason


@dataclass(frozen=True)
class Column:
    """A column that is used."""

    heading: Heading
    factor: float | None  # as the user gave it
    named: bool  # by the user

    @property
    def scale(self) -> float:
        return 1.0 if self.factor is None else self.factor


@dataclass(frozen=True, eq=False)
class Boreholes:
    """The measurements in a borehole file, with an entry for each row that is used."""

    columns: dict[str, Column]  # by role: the axes, the values and perhaps the noise
    unused_axes: list[str]  # the headings of further coordinates that differ from row to row
    rows: np.ndarray  # their lines in the file
    points: np.ndarray  # (dim, n), in the user's coordinates
    values: np.ndarray  # ln k
    noise: np.ndarray  # standard deviations of ln k; NaN where the file gives none
    skipped: Skipped

    @property
    def value_column(self) -> Column:
        return list(self.columns.values())[len(self.points)]

    def without(self, dropped: np.ndarray, why: Skip) -> "Boreholes":
        """Return the same measurements without those of the mask `dropped`, which are recorded as skipped."""
        if not dropped.any():
            return self
        lines = sorted(self.skipped.get(why, []) + self.rows[dropped].tolist())
        kept = {name: getattr(self, name)[..., ~dropped] for name in ("rows", "points", "values", "noise")}
        return replace(self, skipped=self.skipped | {why: lines}, **kept)


def rows_text(lines: Sequence[int], most: int = 5) -> str:
    """Return a text that names rising line numbers, with at most `most` runs of them.

    Examples
    --------
    >>> rows_text([3, 7, 8, 9, 12, 14], most=2)
    'rows 3, 7-9 and 2 more'
    """
    runs = np.split(np.asarray(lines), np.flatnonzero(np.diff(lines) != 1) + 1)
    shown = ", ".join(f"{run[0]}" if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs[:most])
    if more := sum(map(len, runs[most:])):
        shown += f" and {more:,} more"
    return f"rows {shown}" if len(lines) > 1 else f"row {shown}"


def skipped_text(skipped: Skipped) -> str:
    """Return a text that says how many rows were skipped for each reason, and which."""
    return "; ".join(f"{len(lines):,} {why.value} ({rows_text(lines)})" for why, lines in skipped.items())


def read_boreholes(
    path: Path, dim: int, named: Mapping[str, str] | None = None, factors: Mapping[str, float] | None = None
) -> Boreholes:
    """Return the measurements in a CSV file.

    Parameters
    ----------
    path : Path
    dim : int
        The number of coordinates.
    named, factors : mapping, optional
        The study's field.borehole_columns and field.borehole_factors: by role, a heading and a factor.

    Raises
    ------
    InputError
        With the key, the file and the row.
    """
    named, factors = named or {}, factors or {}
    try:
        check_keys(named, factors, dim)
    except ValueError as error:
        raise InputError(str(error)) from None
    try:
        return _read(read_table(path, named, dim), dim, named, factors)
    except ValueError as error:
        raise InputError(f"field.boreholes: {path}: {error}") from None


def _read(table: Table, dim: int, named: Mapping[str, str], factors: Mapping[str, float]) -> Boreholes:
    try:
        places = find_columns(table.headings, named, dim)
    except ValueError as error:
        raise ValueError(f"row {table.header_line}: {error}") from None
    if stray := set(factors) - {*places, "k"}:
        raise ValueError(f"has no column {min(stray)}, which field.borehole_factors names")
    if len(table.rows) > MOST_ROWS:
        raise ValueError(f"has {len(table.rows):,} rows, and the limit is {MOST_ROWS:,}")
    headings = {role: table.headings[place] for role, place in places.items()}
    rows, skipped = _measurement_rows(table, list(places.values()), dim)
    if Skip.UNITS in skipped:
        units = dict(table.rows)[skipped[Skip.UNITS][0]]
        for role, place in places.items():
            headings[role] = replace(headings[role], unit=f"{headings[role].unit} {units[place]}".strip())
    columns = {role: Column(headings[role], factors.get(role), role in named) for role in headings}
    if not rows:
        raise ValueError(_nothing_left(table, places, dim, skipped))

    cells = [(line, [plain(row[place]) for place in places.values()]) for line, row in rows]
    mark = decimal_mark(((line, cell) for line, row in cells for cell in row), table.separator)
    numbers = np.array([[number(cell, mark) for cell in row] for _, row in cells]).T
    no_data = np.array([_is_no_data(value) for value in numbers[dim].tolist()])
    for role, values in zip(places, numbers, strict=True):
        _check_column(role, headings[role].text, values, ~no_data, rows, places[role])

    scaled = numbers * np.array([[column.scale] for column in columns.values()])
    lines = np.array([line for line, _ in rows])
    logs = _natural_logs(list(places)[dim], np.where(no_data, 1.0, scaled[dim]), factors.get("k", 1.0))
    noise = _noise(list(places)[-1], scaled[-1])
    holes = Boreholes(columns, _unused_axes(table, places, rows), lines, scaled[:dim], logs, noise, skipped)
    summaries = _unlabelled_summaries(numbers[: dim + 1], rows, list(places.values())[: dim + 1], mark)
    holes = holes.without(no_data, Skip.NO_DATA).without(summaries[~no_data], Skip.SUMMARY)
    if not len(holes.rows):
        raise ValueError(f"has 0 measurements, after skipping {skipped_text(holes.skipped)}")
    if abs(holes.values[worst := abs(holes.values).argmax()]) > _LARGEST_LN_K:
        size, heading = f"10^{holes.values[worst] / _LN_10:.3g}", holes.value_column.heading.text
        raise ValueError(f"row {holes.rows[worst]}: k would be {size}; is {heading!r} right?")
    return holes


def _measurement_rows(table: Table, places: list[int], dim: int) -> tuple[list[Row], Skipped]:
    """Return the rows that claim a place and a value, padded to the header's width, and the others' lines."""
    width = max(number for number, heading in enumerate(table.headings) if heading.text) + 1
    labelled = {line for line, cells in table.rows if _has_summary_label(cells, places)}
    if len(labelled) > max(len(table.rows) / 2, _MOST_SUMMARY_ROWS):  # then the measurements are means
        labelled = set()
    rows: list[Row] = []
    skipped: Skipped = {}
    second_header = None
    for line, cells in table.rows:
        count = len(cells)
        cells += [""] * (width - count)
        needed = [plain(cells[place]) for place in places[: dim + 1]]
        why = _why_skipped(cells, needed, line in labelled, not rows and set(skipped) <= {Skip.COMMENT})
        if why not in (Skip.COMMENT, Skip.COMMENTED_OUT, Skip.TEXT, Skip.SUMMARY) and any(cells[width:]):
            hint = _MIXED_COMMAS if table.separator == "," else ""
            raise ValueError(f"row {line}: has {count} cells, and the header has {width}{hint}")
        if why is Skip.TEXT and rows and table.separator != " " and not any(map(_MISSING.fullmatch, needed)):
            second_header = second_header or line
        if why:
            skipped.setdefault(why, []).append(line)
        elif second_header:
            raise ValueError(
                f"row {second_header}: holds text in place of numbers, and more rows follow. If it starts a "
                "second table, give both the same columns and units"
            )
        else:
            rows.append((line, cells))
    return rows, skipped


def _has_summary_label(cells: list[str], places: list[int]) -> bool:
    """Whether a row is labelled as a total or a mean.

    Only cells to the left of the last column that is used count, since remarks to its right may say "mean of 3".
    """
    return any(_SUMMARY.fullmatch(cell.lower()) for cell in cells[: max(places)])


def _why_skipped(cells: list[str], needed: list[str], labelled: bool, first: bool) -> Skip | None:
    """Return why a row is no measurement, or None if it is one.

    `needed` has its coordinates and its value, as plain cells. `labelled` is whether it has a summary's label, and
    `first` whether only comments stand between it and the header.
    """
    if cells[0].startswith("#") and not _MISSING.fullmatch(cells[0].lower()):
        return Skip.COMMENTED_OUT if is_number(needed[-1]) else Skip.COMMENT
    if labelled:
        return Skip.SUMMARY
    missing = [bool(_MISSING.fullmatch(cell)) for cell in needed]
    if not any(map(is_number, needed)) and not all(missing) and not _starts_like_numbers(needed[:-1]):
        return Skip.UNITS if first else Skip.TEXT
    if missing[-1]:
        return Skip.NO_VALUE
    return Skip.NO_PLACE if any(missing) else None


def _starts_like_numbers(cells: list[str]) -> bool:
    """Whether all cells begin like numbers, as "12 m" and "48°10'" do. Those are refused later, with their cause."""
    return all(re.match(r"[+-]?[.,]?\d", cell) for cell in cells)


def _nothing_left(table: Table, places: Mapping[str, int], dim: int, skipped: Skipped) -> str:
    """Return the message for a file without measurements."""
    if not table.rows:
        return "has 0 measurements below its header"
    empty = [
        repr(table.headings[place].text)
        for place in list(places.values())[: dim + 1]
        if all(_MISSING.fullmatch(plain(cells[place])) for _, cells in table.rows)
    ]
    if empty:
        return f"has 0 measurements, since every row is empty under {' and '.join(empty)}"
    return f"has 0 measurements, after skipping {skipped_text(skipped)}"


def _is_no_data(value: float) -> bool:
    return abs(value) >= 99 and (abs(value) >= _HUGE or bool(_NO_DATA.fullmatch(repr(value).rstrip("0"))))


def _check_column(
    role: str, heading: str, values: np.ndarray, wanted: np.ndarray, rows: list[Row], place: int
) -> None:
    """Refuse the first cell that is wrong in the `wanted` rows."""
    wrong = ~np.isfinite(values) | (values <= 0) & (role == "k") | (values < 0) & (role in NOISES)
    for row in np.flatnonzero(wrong & wanted):
        line, cell, value = rows[row][0], rows[row][1][place], float(values[row])
        if role in NOISES and (_MISSING.fullmatch(plain(cell)) or _is_no_data(value)):
            continue
        if role not in (*AXES, *NOISES) and (_LIMIT.fullmatch(plain(cell)) or value == 0):
            what = "has no logarithm" if value == 0 else "is a limit, not a measurement"
            raise ValueError(
                f"row {line}: {heading} is {cell!r}, which {what}. Write a likely value, such as half the "
                "detection limit, with a larger noise in a column noise_log10, or empty the cell to skip the row"
            )
        if not math.isfinite(value):
            raise ValueError(f"row {line}: {heading} should be a number, but is {cell!r}")
        hint = ". If it is a logarithm, call the column log10_k or ln_k" if role == "k" else ""
        raise ValueError(f"row {line}: {heading} should be positive, but is {cell}{hint}")


def _natural_logs(role: str, values: np.ndarray, factor_of_k: float) -> np.ndarray:
    """Return ln k. The `values` have their column's factor already, and a factor of k adds to a logarithm."""
    if role == "k":
        return np.log(values)
    return values * (_LN_10 if role == "log10_k" else 1.0) + math.log(factor_of_k)


def _noise(role: str, values: np.ndarray) -> np.ndarray:
    """Return the standard deviations of ln k from the last column that is used, or NaN where there are none."""
    if role not in NOISES:
        return np.full(len(values), math.nan)
    return np.where(values < 0, math.nan, values * (_LN_10 if role == "noise_log10" else 1.0))


def _unused_axes(table: Table, places: Mapping[str, int], rows: list[Row]) -> list[str]:
    """Return the headings of further coordinates whose values differ from row to row."""
    return [
        heading.text
        for place, heading in enumerate(table.headings)
        if heading.role in AXES
        and heading.role not in places
        and place not in places.values()
        and len({cells[place] for _, cells in rows} - {""}) > 1
    ]


def _unlabelled_summaries(numbers: np.ndarray, rows: list[Row], places: list[int], mark: str) -> np.ndarray:
    """Return a mask of the last rows in which each of the `numbers` (columns, rows) sums up those above.

    A row with a name such as "B12" is a borehole, even if it lies at the centre of the others.
    """

    def sums_up(row: int, above: np.ndarray) -> bool:
        cells = rows[row][1]
        if any(re.search(r"\d", cell) and not is_number(plain(cell)) for cell in cells[: places[0]]):
            return False
        values = above[-1]
        typical = [np.median(values), *([np.exp(np.log(values).mean())] if values.min() > 0 else [])]
        fits = []
        for column, place in enumerate(places):
            choices = [above[column].mean(), above[column].sum(), *(typical if place == places[-1] else [])]
            slack = rounding(plain(cells[place]), mark) + 1e-9 * abs(numbers[column, row])
            fits.append(abs(np.subtract(choices, numbers[column, row])).min() <= slack)
        # Coarse rounding or equal values would make any row fit.
        return all(fits) and np.ptp(values) > 4 * slack

    is_summary = np.zeros(count := len(rows), bool)
    for first in range(max(_FEWEST_SUMMARISED, count - _MOST_SUMMARY_ROWS), count):
        is_summary[first:] = [sums_up(row, numbers[:, :first]) for row in range(first, count)]
        if is_summary[first:].all():
            break
        is_summary[:] = False
    return is_summary
