"""`miqmc export` writes a result's whole field as a VTK file."""

import argparse
from pathlib import Path

from ...errors import InputError
from ...parallel import launch
from ...results.file import read
from ...results.vtk import write_vtu
from ..printing import say


def main(arguments: argparse.Namespace) -> int:
    file = arguments.file
    fields = read(file)[0].fields
    if not fields:
        raise InputError(f'{file}: has no whole field; that takes a [[quantity]] with kind = "field"')
    if (name := arguments.quantity or next(iter(fields))) not in fields:
        names = ", ".join(map(repr, fields))
        raise InputError(f"--quantity: {name!r} is not a whole field; the file has {names}")
    out = Path(arguments.out or Path(file).with_suffix(".vtu"))
    if out.suffix.lower() != ".vtu" or out.resolve() == Path(file).resolve():
        raise InputError(f"--out: {out} should be another file, whose name ends in .vtu")
    try:
        if launch.is_first_rank():
            write_vtu(fields[name], out)
    except OSError as error:
        raise InputError(f"--out: {out} cannot be written: {error.strerror}") from None
    say(f"Wrote {name!r} at {len(fields[name].points):,} points to {out}")
    return 0
