"""The grammar of the command line. It imports nothing heavy, so that `--help` is quick."""

import argparse
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

from ..errors import InputError
from ..version import __version__

_REPEATED: dict[str, Any] = {"action": "append", "default": []}  # the options of a flag that may be repeated


class _Parser(argparse.ArgumentParser):
    """A parser that raises InputError, so that its errors are reported like all others."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def _whole(least: int, most: int) -> Callable[[str], int]:
    """Return a parser of a whole number in a range."""

    def parse(text: str) -> int:
        if not (text.strip().isdecimal() and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"{text!r} should be a whole number from {least} to {most}")
        return int(text)

    return parse


def _list_of(least: int, most: int) -> Callable[[str], tuple[int, ...]]:
    """Return a parser of such numbers with commas between them."""
    return lambda text: tuple(map(_whole(least, most), text.split(",")))


def _study_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("study", metavar="STUDY", help="a TOML file, or the name of a shipped example")
    command.add_argument("--tol", type=float, metavar="X", help="the absolute tolerance on the RMSE")
    command.add_argument("--seed", type=int, metavar="N")
    _setting_argument(command)


def _setting_argument(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--set", metavar="table.key=VALUE", help="change one key; may be repeated", **_REPEATED
    )


def _actions(command: argparse.ArgumentParser, **summaries: str) -> Iterator[argparse.ArgumentParser]:
    """Yield the parsers of a command's actions, which are given as name=summary."""
    actions = command.add_subparsers(dest="action", required=True, metavar="ACTION")
    for name, summary in summaries.items():
        yield actions.add_parser(name, help=summary, description=summary, allow_abbrev=False)


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < float("inf"):
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} should be a positive number")


def _probability(text: str) -> float:
    if _positive(text) >= 1:
        raise argparse.ArgumentTypeError(f"{text!r} should be between 0 and 1")
    return float(text)


def _scaling_arguments(scaling: argparse.ArgumentParser) -> None:
    run, measure, collect, predict = _actions(
        scaling,
        run="start one run per rank count, and report",
        measure="make one of those runs, on the ranks of this launch",
        collect="report on finished runs",
        predict="predict other rank counts, or a tighter tolerance, from one finished run",
    )
    for action in (run, measure):
        _study_arguments(action)
        action.add_argument("--weak", action="store_true", help="give each rank the work of the whole study")
        action.add_argument(
            "--dir", default="scaling", help="the folder for the result files (default: scaling)"
        )
    ranks = _list_of(1, 2**16)
    run.add_argument("--ranks", type=ranks, required=True, metavar="1,2,4")
    run.add_argument("--launcher", default="mpirun -n {ranks}", help="default: %(default)r")
    collect.add_argument("files", nargs="+", metavar="FILE.h5", help="result files, or folders of them")
    predict.add_argument("file", metavar="FILE.h5")
    predict.add_argument(
        "--ranks", type=ranks, default=[4**k for k in range(8)], metavar="1,2,4", help="default: to 16384"
    )
    predict.add_argument("--tol", type=_positive, metavar="X", help="extrapolate to this absolute tolerance")
    for action in (run, collect, predict):
        action.add_argument(
            "--latency", type=_positive, default=5e-6, metavar="S", help="of a message (default 5e-6)"
        )
        action.add_argument("--bandwidth", type=_positive, default=1e9, metavar="B/S", help="default 1e9")
        action.add_argument("--csv", metavar="FILE.csv")
        action.add_argument("--plot", metavar="FILE.png", help="or .pdf or .svg; needs matplotlib")


def _points(text: str) -> int:
    """Parse a number of points, which may be written like 2^20 or 2**20."""
    exponent = text.replace("**", "^").removeprefix("2^")
    return _whole(2, 2**28)(text if exponent == text else str(2 ** _whole(1, 28)(exponent)))


def _lattice_arguments(lattice: argparse.ArgumentParser) -> None:
    construct, rate = _actions(
        lattice,
        construct="construct a generating vector by fast CBC",
        rate="give the worst-case error of one",
    )
    rate.add_argument("file", metavar="FILE")
    construct.add_argument(
        "--embedded", action="store_true", help="for every power of two from 16 up, as a run needs"
    )
    construct.add_argument("--out", metavar="FILE")
    for action in (construct, rate):
        action.add_argument(
            "--points", type=_points, required=action is construct, metavar="N", help="such as 1021 or 2^20"
        )
        action.add_argument("--dimension", type=_whole(1, 100_000), metavar="S")
        choice = action.add_mutually_exclusive_group(required=True)
        choice.add_argument(
            "--weights", metavar="GAMMA", help="a number, a list, or a formula in j such as 'j^-2'"
        )
        choice.add_argument(
            "--affine", metavar="B", help="POD weights for b_j = max |psi_j| / min k, given likewise"
        )
        choice.add_argument("--lognormal", metavar="B", help="POD weights for b_j = max |psi_j|")
        choice.add_argument("--study", metavar="STUDY", help="POD weights for the study's fields")
        action.add_argument(
            "--order-ratios", metavar="R", help="Gamma(l) / Gamma(l - 1) of POD weights: 'l' gives l!"
        )
        action.add_argument(
            "--sobolev", action="store_true", help="--weights are those of the kernel B2, not 2 pi^2 B2"
        )
        action.add_argument(
            "--exponent", type=_positive, metavar="LAMBDA", help="default: the best for these points"
        )
        action.add_argument("--json", action="store_true")
        _setting_argument(action)
        action.set_defaults(tol=None, seed=None)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of all subcommands. Each has a module of its name in `cli.commands`."""
    parser = _Parser(
        prog="miqmc",
        description="The expected value of an output of a PDE with random coefficients, with an error bar.",
        epilog="Exit codes: 0 done, 1 the run failed, 2 bad input, 3 stopped short of the tolerance.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"miqmc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, study: bool = False, json: bool = False) -> Any:
        sentence = f"{summary[0].upper()}{summary[1:]}."
        added = commands.add_parser(name, help=summary, description=sentence, allow_abbrev=False)
        if study:
            _study_arguments(added)
        if json:
            added.add_argument("--json", action="store_true", help="print JSON instead of tables")
        return added

    run = command("run", "run a study, alone or under mpirun", study=True, json=True)
    run.add_argument(
        "--out", metavar="FILE.h5", help="save here, and continue from here if it holds this study"
    )
    run.add_argument("--overwrite", action="store_true", help="start afresh, whatever FILE.h5 holds")
    run.add_argument("--quiet", action="store_true", help="show no progress")

    command("check", "validate a study and say what would be solved", study=True)
    example = command("example", "list the shipped studies, or print one")
    example.add_argument("name", nargs="?", metavar="NAME")
    show = command("show", "print a result file, also during its run", json=True)
    show.add_argument("file", metavar="FILE.h5")
    show.add_argument(
        "--quantile", type=_probability, metavar="P", help="print this quantile instead", **_REPEATED
    )
    show.add_argument(
        "--above", type=float, metavar="X", help="print the probability of more than X", **_REPEATED
    )

    report = command("report", "write a result as one self-contained HTML page")
    report.add_argument("file", metavar="FILE.h5")
    report.add_argument("--out", metavar="FILE.html", help="default: beside the result")
    report.add_argument(
        "--files", metavar="FOLDER", help="also write each figure here, and each table as CSV"
    )
    report.add_argument("--format", choices=("png", "pdf", "svg"), default="png", help="of those figures")

    rates = command(
        "rates", "measure the decay of mean and variance, and the growth of cost", study=True, json=True
    )
    rates.add_argument(
        "--levels",
        type=_whole(2, 28),
        metavar="L",
        help="per direction (default 4; 3 for all at once in 3-D)",
    )
    rates.add_argument(
        "--samples", type=_whole(2, 2**40), metavar="N", help="per level (default: by its cost)"
    )

    sample = command("sample", "evaluate one sample alone, such as one that failed", study=True)
    sample.add_argument("--index", type=_list_of(0, 28), required=True, metavar="I,J,K")
    sample.add_argument("--shift", type=_whole(0, 1023), default=0, metavar="N")
    sample.add_argument("--point", type=_whole(0, 2**50), default=0, metavar="N")

    export = command("export", "write a result's whole field for ParaView")
    export.add_argument("file", metavar="FILE.h5")
    export.add_argument("--out", metavar="FILE.vtu", help="default: beside the result")
    export.add_argument("--quantity", metavar="NAME", help="default: the first whole field")

    _lattice_arguments(command("lattice", "construct or rate the generating vector of a lattice"))
    _scaling_arguments(command("scaling", "measure or predict how a study scales with the ranks"))
    command("doctor", "show the MPI, PETSc and HDF5 in use, and what is wrong with them")
    return parser


def settings_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the changes to the study that --set, --tol and --seed ask for, by key.

    Examples
    --------
    >>> settings_of(build_parser().parse_args(["run", "smooth-3d", "--set", "model.dim=2", "--tol", "1e-3"]))
    {'model.dim': 2, 'estimator.tolerance': 0.001}
    """
    from ..study.settings import parse_setting

    settings: dict[str, Any] = {}
    flags = (("estimator.tolerance", arguments.tol), ("estimator.seed", arguments.seed))
    for key, value in (*map(parse_setting, arguments.set), *flags):
        if value is not None:
            settings.pop(key, None)  # the last one given is applied last
            settings[key] = value
    return settings
