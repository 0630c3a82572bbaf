"""The CSV file that lists the calls which keep failing, and in which the user may supply their outputs."""

import csv
import math
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from ...errors import FailedCall, InputError
from ...estimator.indices import Index
from ...study.text import decoded

_CAUSE_CHARACTERS = 300


def write_failed(path: Path, calls: Sequence[FailedCall], outputs: Sequence[str]) -> None:
    """Write a row for each call, with an empty cell for each output. Raises OSError."""
    has_seeds, inputs = calls[0].seed is not None, [f"inputs.{n}" for n in range(len(calls[0].inputs))]
    temporary = path.with_name(f".{path.name}.tmp")
    with temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["call", "index", *outputs, "cause", *["seed"] * has_seeds, *inputs])
        for call in calls:
            cause = call.cause.partition("\n")[0][:_CAUSE_CHARACTERS]
            start = [call.key, " ".join(map(str, call.index)), *[""] * len(outputs)]
            writer.writerow([*start, cause, *[call.seed] * has_seeds, *map(repr, call.inputs)])
    os.replace(temporary, path)


def read_supplied(
    path: Path,
    outputs: Sequence[str],
    levels: Callable[[str], Index | None],
    per_output: Callable[[Index], int],
) -> Iterator[tuple[str, list[float]]]:
    """Yield the key and the flattened outputs of each row that the user has filled in. Raises InputError.

    `levels` gives the index of a call that has failed, and None for any other key. `per_output` gives the numbers
    that a cell must hold at an index.
    """
    try:
        lines = decoded(path.read_bytes()).splitlines()
        delimiter = next(
            (mark for mark in ";\t" if lines and mark in lines[0][:7]), ","
        )  # as a spreadsheet saves it
        header, *rows = list(csv.reader(lines, delimiter=delimiter)) or [[]]
    except (OSError, csv.Error) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if rows and header[: 2 + len(outputs)] != (columns := ["call", "index", *outputs]):
        raise InputError(f"{path}: its first columns should be {', '.join(columns)}")
    seen = set()
    for number, row in enumerate(rows, start=2):
        cells = (row + [""] * (2 + len(outputs)))[2 : 2 + len(outputs)]
        if not "".join(cells).strip():
            continue
        where, key = f"{path}: row {number}", row[0].strip()
        if (index := levels(key)) is None:
            raise InputError(f"{where}: {key!r} is not a call that has failed in this run")
        if key in seen or len(row) > len(header):
            raise InputError(
                f"{where}: " + ("repeats an earlier call" if key in seen else "has too many cells")
            )
        seen.add(key)
        cells = cells if delimiter == "," else [cell.replace(",", ".") for cell in cells]
        count = per_output(index)
        by_output = [_numbers(f"{where}: {name!r}", c, count) for name, c in zip(outputs, cells, strict=True)]
        yield key, [value for at_level in zip(*by_output, strict=True) for value in at_level]


def _numbers(where: str, cell: str, count: int) -> list[float]:
    try:
        numbers = list(map(float, cell.split()))
    except ValueError:
        numbers = []
    if len(numbers) != count or not all(map(math.isfinite, numbers)):
        wanted = (
            "a finite number"
            if count == 1
            else f"{count} finite numbers, one for each index up to the call's"
        )
        raise InputError(f"{where} should be {wanted}, but is {cell[:40]!r}")
    return numbers
