"""`miqmc report` writes a result as an HTML page."""

import argparse
from pathlib import Path

from ...api import load, report
from ...parallel import launch
from ..printing import say


def main(arguments: argparse.Namespace) -> int:
    result = load(arguments.file)
    out = arguments.out or Path(arguments.file).with_suffix(".html")
    if launch.is_first_rank():
        report(result, out, title=arguments.title, files=arguments.files, format=arguments.format)
    say(f"Wrote {out}" + (f", and the figures and tables to {arguments.files}" if arguments.files else ""))
    return 0
