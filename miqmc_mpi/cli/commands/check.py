"""`miqmc check`: prints a study as the program has understood it, and its first round."""

import argparse
import logging
from typing import TYPE_CHECKING

from ...errors import InputError
from ...parallel.world import World
from ...results.table import grid_text, table
from ...running.preparation import prepare
from ..arguments import settings_of
from ..output_files import check_plot
from ..printing import say

if TYPE_CHECKING:
    from ...catalogue.problem import Problem


def _plot(problem: "Problem", path: str) -> None:
    from ...catalogue.wording.phrases import words_of
    from ...reporting.page import any_letters
    from ...reporting.site import SiteFigure

    if not problem.site_map:
        raise InputError(
            "--plot: there is no site to draw, since the model is a simulator or has one dimension"
        )
    try:
        with any_letters():
            SiteFigure(problem.site_map, words_of(problem.model_kind), for_checking=True).finished().savefig(
                path, dpi=120
            )
    except OSError as error:
        raise InputError(f"--plot: {path} cannot be written: {error.strerror}") from None


def main(arguments: argparse.Namespace) -> int:
    if arguments.plot is not None:
        check_plot(arguments.plot)
    with World() as world:
        problem = prepare(arguments.study, settings_of(arguments), world, compiled=False)
        if arguments.plot:
            world.on_root(lambda: _plot(problem, arguments.plot))
    for warning in problem.warnings if world.rank == 0 else ():
        logging.warning(warning)
    rows = []
    first_samples = problem.budget.first_samples(problem.method)
    for index, samples in first_samples.items():
        grid = problem.sampler.resolution(index)
        megabytes = f"{(grid.memory + grid.replicated) / 1e6:,.1f}"
        rows.append([" ".join(map(str, index)), grid_text(grid.grid), grid.solver, str(samples), megabytes])
    description = [f"{label:10} {text}" for label, text in problem.describe()]
    first_round = table(["index", "grid", "solver", "samples", "MB"], rows)
    say("\n".join([*description, "", "The study is valid. Its first round:", "", first_round]))
    if problem.model_kind.is_black_box and not problem.study.estimator.unbiased:
        calls, cost = problem.budget.total(first_samples)
        price = (
            "and measures their cost" if problem.model_kind.measures_growth else f"at a cost of {cost:,.8g}"
        )
        say(f"\nThat round takes {calls:,} calls, {price}.")
    if arguments.plot:
        say(f"\nDrew the site in {arguments.plot}")
    return 0
