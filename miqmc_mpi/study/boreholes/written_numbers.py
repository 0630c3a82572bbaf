"""Numbers in the cells of a table, as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[.,' ])\d{3}((?P=group)\d{3})*([.,]\d+)?")
# Fortran's 1.5D-4, and 1.5 x 10^-4 with or without the caret
_OTHER_EXPONENT = re.compile(r"(?<=[\d.])(d(?=[+-]\d+$)| ?[x*×·] ?10(\^(?=[+-]?\d+$)|(?=-\d+$)))")


def plain(cell: str) -> str:
    """Return a cell in lower case, with the ASCII forms of its signs and its exponent. The others here take such cells.

    Examples
    --------
    >>> plain("1.5 x 10^-4"), plain("1.5D-4")
    ('1.5e-4', '1.5e-4')
    """
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'")
    return _OTHER_EXPONENT.sub("e", cell.lower().strip())


def is_number(cell: str) -> bool:
    """Whether a plain cell is a number with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))


def decimal_mark(cells: Iterable[tuple[int, str]], separator: str) -> str:
    """Return the decimal mark of a file, going by the cells that can be read in one way only.

    `cells` are pairs of a line number and a plain cell. Raises ValueError if they disagree, or if none settles a
    doubtful one such as "1,234".
    """
    clear: dict[str, tuple[int, str]] = {}
    doubtful = None
    for line, cell in cells:
        if _MAYBE_THOUSANDS.fullmatch(cell):
            if doubtful is None and ("," in cell or separator == ";"):
                doubtful = line, cell
        elif (marks := re.findall("[.,]", cell)) and (_NUMBER.fullmatch(cell) or {".", ","} == set(marks)):
            clear.setdefault(marks[-1], (line, cell))
    if len(clear) == 2:
        (_, one), (line, other) = sorted(clear.values())
        raise ValueError(f"row {line}: {other!r} has another decimal mark than {one!r}")
    if doubtful and not clear:
        line, cell = doubtful
        raise ValueError(f"row {line}: {cell!r} may have decimals or thousands; write it another way")
    return next(iter(clear), ".")


def number(cell: str, mark: str) -> float:
    """Return the value of a plain cell with this decimal mark, or NaN if it is no number.

    Examples
    --------
    >>> number("1.234,5", ","), number("1,234", ".")
    (1234.5, 1234.0)
    """
    if (grouped := _GROUPED.fullmatch(cell)) and grouped["group"] != mark:
        cell = cell.replace(grouped["group"], "")
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan


def rounding(cell: str, mark: str) -> float:
    """Return half a unit in the last digit of a plain cell that is a number."""
    digits, _, exponent = cell.partition("e")
    decimals = len(digits.partition(mark)[2])
    return 0.5 * float(f"1e{int(exponent or 0) - decimals}")
