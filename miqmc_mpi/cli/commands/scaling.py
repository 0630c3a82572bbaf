"""`miqmc scaling` measures or predicts how a study scales with the ranks."""

import argparse
import os
import shlex
import subprocess
import sys
from pathlib import Path

from ...catalogue.auto import for_samples_alone
from ...catalogue.reading import read_study
from ...errors import InputError, RunError
from ...measuring import scaling, scaling_report
from ...parallel import launch
from ...parallel.world import World
from ...running.preparation import prepare, setting_words
from ..arguments import settings_of
from ..output_files import check_plot, check_writable
from ..printing import say


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Raise InputError now if --csv or --plot cannot be written, since the runs may take hours."""
    runs_folder = arguments.dir if arguments.action == "run" else os.devnull
    if arguments.csv:
        check_writable(arguments.csv, runs_folder)
    if arguments.plot:
        check_plot(arguments.plot, runs_folder)


def _launch_runs(arguments: argparse.Namespace) -> list[Path]:
    """Start `miqmc scaling measure` for each number of ranks in turn, and return the result files."""
    settings = settings_of(arguments)
    read_study(arguments.study, settings)
    if (launcher := launch.launched()) and launcher[1] > 1:
        raise InputError("`miqmc scaling run` starts the launcher itself; run it as one process")
    try:
        words = shlex.split(arguments.launcher)
    except ValueError as error:
        raise InputError(f"--launcher: {error}") from None
    if "{ranks}" not in arguments.launcher:
        raise InputError('--launcher: should have {ranks} in it, as in "srun -n {ranks}"')
    measure = [sys.executable, "-m", "miqmc_mpi", "scaling", "measure", *setting_words(settings)]
    measure += [f"--dir={arguments.dir}", *(["--weak"] if arguments.weak else []), "--", arguments.study]
    counts = sorted(set(arguments.ranks))
    for ranks in counts:
        command = [word.replace("{ranks}", str(ranks)) for word in words] + measure
        try:
            code = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=sys.stderr).returncode
        except OSError as error:
            raise InputError(f"--launcher: cannot start {words[0]}: {error.strerror}") from None
        if code:
            ending = f"the run on {ranks} rank(s) ended with code {code}"
            raise RunError(f"{ending}; finished runs are in {arguments.dir}")
    return [scaling.file_for(arguments.dir, arguments.weak, ranks) for ranks in counts]


def _measure(arguments: argparse.Namespace) -> int:
    with World() as world:
        problem = prepare(arguments.study, settings_of(arguments), world)
        if (
            arguments.weak and problem.study.estimator.collocation
        ):  # the nodes of a sparse rule cannot be multiplied
            problem = prepare(problem.study, for_samples_alone(problem.study.estimator), world)
        result = scaling.measure(problem, world, arguments.dir, arguments.weak)
    say(f"{result.ranks} rank(s): {result.seconds:.2f} s, stop reason {result.stop_reason}")
    return 0 if result.stop_reason in ("tolerance", "fixed-rounds") else 3


def main(arguments: argparse.Namespace) -> int:
    if arguments.action == "measure":
        return _measure(arguments)
    _check_outputs(arguments)
    if arguments.action == "predict":
        runs = [scaling.read_run(Path(arguments.file))]
        counts, tolerance = arguments.ranks, arguments.tol
        if tolerance and runs[0].weak:
            raise InputError("--tol: needs an ordinary run, not one of a weak-scaling study")
        if tolerance and runs[0].restart.stages:
            raise InputError("--tol: the random rounds of the unbiased estimator cannot be predicted")
    else:
        runs = scaling.collect(_launch_runs(arguments) if arguments.action == "run" else arguments.files)
        counts, tolerance = [run.result.ranks for run in runs], None

    from ...measuring.prediction import Network, Predictor

    first, rows = runs[0], []
    if arguments.action != "predict":
        rows = scaling_report.rows_of("measured", [run.times for run in runs], first.times, first.weak)
    predictor = Predictor(first, Network(arguments.latency, arguments.bandwidth), tolerance)
    base = predictor.times(first.result.ranks if rows else 1)
    predicted = [predictor.times(ranks) for ranks in sorted(set(counts))]
    rows += scaling_report.rows_of("predicted", predicted, base, first.weak)

    title = "Weak scaling" if first.weak else "Strong scaling"
    if tolerance:
        title += f", extrapolated to a tolerance of {tolerance:g}"
    say(f"{title}\n\n{scaling_report.as_table(rows)}\n")
    say(
        f"Predictions replay {first.path} with its measured costs, on equally fast ranks, with a latency of "
        f"{arguments.latency:g} s and {arguments.bandwidth:g} B/s. They are not measurements."
    )
    try:
        if arguments.csv:
            scaling_report.write_csv(rows, arguments.csv)
        if arguments.plot:
            scaling_report.write_plot(rows, title, arguments.plot)
    except OSError as error:
        raise RunError(f"{error.filename}: cannot be written: {error.strerror}") from None
    return 0
