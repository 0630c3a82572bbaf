"""Reads text files as editors and Windows save them, and suggests the word that a user may have meant."""

import codecs
import difflib
import re
from collections.abc import Iterable
from pathlib import Path

from ..errors import InputError

_MOST_BYTES = 2**24  # of a study
MOST_DATA_BYTES = 2**28  # of a file of boreholes or shapes
_LEAST_LIKENESS = 0.75  # the share of letters that a word has in common with one that it misspells
_LONGEST_TITLE = 200
_NO_PROSE = re.compile(
    r"[!:\[]|-\*-|vim?:|[\w.]+\s*="
)  # begins a line for an editor, or a key that is switched off
_MARKS = {  # UTF-32's little-endian mark begins like UTF-16's
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def read_text(path: Path) -> str:
    """Return the text with plain line ends. Bytes that are not UTF-8 become U+FFFD, for the caller to judge."""
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if data.startswith(b"\x89HDF"):
        raise InputError(f"{path}: is a result file, not a study; `miqmc show` prints it")
    if len(data) > _MOST_BYTES:
        raise InputError(f"{path}: is larger than the limit of {_MOST_BYTES >> 20} MB")
    return decoded(data)


def read_data(path: Path) -> bytes:
    """Return what a file of data holds. Raises a ValueError that continues a sentence about the file."""
    try:
        with path.open("rb") as file:
            data = file.read(MOST_DATA_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}") from None
    if len(data) > MOST_DATA_BYTES:
        raise ValueError(f"is larger than the limit of {MOST_DATA_BYTES >> 20} MB")
    return data


def decoded(data: bytes) -> str:
    """Return bytes in UTF-8, UTF-16 or UTF-32 as text with plain line ends, and without a byte order mark."""
    encoding = next((name for name, marks in _MARKS.items() if data.startswith(marks)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def opening_comment(text: str) -> str:
    r"""Return the first line of prose among the comments with which a TOML text begins.

    Examples
    --------
    >>> opening_comment("#:schema s.json\n# -----\n# Will it flood?\n# More\n"), opening_comment("[model]\n# Late")
    ('Will it flood?', '')
    """
    for line in filter(None, map(str.strip, text.splitlines())):
        if not line.startswith("#"):
            break
        words = " ".join(line.lstrip("#").split())
        if any(map(str.isalpha, words)) and not _NO_PROSE.match(words):
            return "".join(filter(str.isprintable, words)).strip("#=*-_ ")[:_LONGEST_TITLE]
    return ""


def hint(word: str, known: Iterable[str]) -> str | None:
    """Return a question that names the known word which this one misspells or shortens, or None if there is none.

    Examples
    --------
    >>> hint("varaince", ["mean", "variance"])
    "did you mean 'variance'?"
    >>> suggestion("colour", ["mean", "variance"])
    'the choices are mean, variance'
    """
    by_folded = {name.lower(): name for name in known}
    word = word.lower()
    nearest = difflib.get_close_matches(word, by_folded, n=1, cutoff=_LEAST_LIKENESS) or [
        name for name in by_folded if sorted(name) == sorted(word) or len(word) > 2 and name.startswith(word)
    ]
    return f"did you mean {by_folded[nearest[0]]!r}?" if nearest else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a hint, or else the list of the known words."""
    known = list(known)
    return hint(word, known) or f"the choices are {', '.join(known)}"
