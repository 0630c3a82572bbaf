"""`miqmc fit` estimates a field's parameters from a borehole file, and prints them as a `[field]` table."""

import argparse
import math
import sys
from collections.abc import Sequence

from ...errors import InputError, RunError
from ...fitting.fit import fit_file
from ...fitting.printing import as_json, as_toml
from ...parallel import launch
from ...study.values import as_number
from ..output_files import check_plot
from ..printing import say


def _pairs(flag: str, texts: Sequence[str], example: str) -> dict[str, str]:
    """Return the values of a repeated flag by role."""
    pairs = {}
    for text in texts:
        role, _, value = (part.strip() for part in text.partition("="))
        if not (role and value):
            raise InputError(f"{flag}: {text!r} should be like {example}")
        pairs[role] = value
    return pairs


def _factor(role: str, text: str) -> float:
    if (factor := as_number(text)) is None or not math.isfinite(factor):
        raise InputError(f"--factor {role}: should be a number, but is {text!r}")
    return factor


def main(arguments: argparse.Namespace) -> int:
    if not launch.is_first_rank():  # the work is that of one core
        return 0
    columns = _pairs("--column", arguments.column, "x=Easting")
    factors = {role: _factor(role, x) for role, x in _pairs("--factor", arguments.factor, "x=1000").items()}
    if arguments.plot:
        check_plot(arguments.plot)
    fit = fit_file(
        arguments.file, arguments.covariance, arguments.smoothness, arguments.dim, columns, factors
    )
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")  # as TOML has to be
    say(as_json(fit) if arguments.json else as_toml(fit))
    if arguments.plot:
        from ...fitting.plot import figure_of

        try:
            figure_of(fit).savefig(arguments.plot, dpi=150)
        except OSError as error:
            raise RunError(f"{arguments.plot}: cannot be written: {error.strerror}") from None
    return 0
