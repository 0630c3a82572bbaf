"""`miqmc check`: prints a study as the program has understood it, and its first round."""

import argparse
import logging

from ...parallel.world import World
from ...results.table import grid_text, table
from ...running.preparation import prepare
from ..arguments import settings_of
from ..printing import say


def main(arguments: argparse.Namespace) -> int:
    with World() as world:
        problem = prepare(arguments.study, settings_of(arguments), world, compiled=False)
    for warning in problem.warnings if world.rank == 0 else ():
        logging.warning(warning)
    rows = []
    for index, points in problem.method.first_round().items():
        grid, samples = problem.sampler.resolution(index), points * problem.sampler.shifts
        megabytes = f"{(grid.memory + grid.replicated) / 1e6:,.1f}"
        rows.append([" ".join(map(str, index)), grid_text(grid.grid), grid.solver, str(samples), megabytes])
    description = [f"{label:10} {text}" for label, text in problem.describe()]
    first_round = table(["index", "grid", "solver", "samples", "MB"], rows)
    say("\n".join([*description, "", "The study is valid. Its first round:", "", first_round]))
    return 0
