"""Reads the numbers that a program has printed, also in the forms that only Fortran writes."""

import re

_DIGITS = r"[+-]?(?:\d+\.\d*|\.\d+|\d+(?=[edq]))"  # of a number, before its exponent
# Fortran marks an exponent with E, D or Q, and drops that letter to make room for a third digit: 1.5-120.
_FORTRAN = re.compile(rf"(?P<digits>{_DIGITS})(?:[edq](?P<marked>[+-]?\d+)|(?P<bare>[+-]\d+)(?![\d.]))?")
_BLANK_FOR_PLUS = re.compile(r"(?<=[\d.][edq]) (?=\d\d)")  # 0.15E 01
_REPEATED = re.compile(r"([1-9]\d{0,3})\*([^*]+)")  # list-directed output writes equal neighbours as 3*1.5
# With fewer digits after it, a comma might separate two numbers, or thousands.
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d{4,}[^,.]*")


def read_numbers(text: str, count: int) -> list[float]:
    """Return the `count` numbers in a text.

    Raises
    ------
    ValueError
        With the cause, or without a message if the text itself shows what is wrong.

    Examples
    --------
    >>> read_numbers("1.5D+02, 2*0.25 1.0-120", 4)
    [150.0, 0.25, 0.25, 1e-120]
    """
    text = _BLANK_FOR_PLUS.sub("+", text.lower().replace("\N{MINUS SIGN}", "-"))
    words, between_spaces = re.findall(r"[^\s,;]+", text), re.findall(r"[^\s;]+", text)
    if len(between_spaces) == count and all(map(_DECIMAL_COMMA.fullmatch, between_spaces)):
        words = [word.replace(",", ".") for word in between_spaces]
    numbers = [number for word in words for number in _numbers_in(word)]
    if len(numbers) != count:
        raise ValueError(f"That is {len(numbers)} number(s)")
    return numbers


def _numbers_in(word: str) -> list[float]:
    if repeated := _REPEATED.fullmatch(word):
        return int(repeated[1]) * _numbers_in(repeated[2])
    if "*" in word:
        raise ValueError("Fortran prints stars for a number that does not fit its format; widen that")
    try:
        return [float(word)]
    except ValueError:
        pass
    numbers, place = [], 0
    while place < len(word):  # in fields of a fixed width, a sign may be all that separates two numbers
        if not (match := _FORTRAN.match(word, place)) or place and word[place] not in "+-":
            raise ValueError
        numbers.append(float(f"{match['digits']}e{match['marked'] or match['bare'] or 0}"))
        place = match.end()
    return numbers
