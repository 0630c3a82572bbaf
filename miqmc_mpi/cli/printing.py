"""Prints the output of a command once, however many ranks run it."""

from typing import TextIO

from ..parallel.launch import is_first_rank


def say(text: str, file: TextIO | None = None) -> None:
    """Print a line on the first rank alone, by default to standard output."""
    if is_first_rank():
        print(text, file=file, flush=True)
