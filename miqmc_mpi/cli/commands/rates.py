import argparse
import json
import math
from dataclasses import asdict

from ...parallel.world import World
from ...results.result import strict_json
from ...results.table import grid_text, table
from ...running.preparation import prepare
from ..arguments import settings_of
from ..printing import say


def _rate(value: float) -> str:
    return "unclear" if math.isnan(value) else f"{value:.2f}"


def main(arguments: argparse.Namespace) -> int:
    with World() as world:
        problem = prepare(arguments.study, settings_of(arguments), world)
        if problem.study.estimator.unbiased:  # the rates are those of the differences, one at a time
            problem = prepare(problem.study, {"estimator.index_set": "adaptive"}, world)

        from ...measuring.rates import measure_rates

        eightfold = problem.sampler.model.directions - problem.sampler.directions >= 2
        directions = measure_rates(
            problem, world, arguments.levels or (3 if eightfold else 4), arguments.samples
        )
    if arguments.json:
        say(json.dumps(strict_json({"directions": [asdict(each) for each in directions]})))
        return 0
    names = [table.label for table in problem.study.quantity]
    levels = [
        [name, each.direction, grid_text(v.grid), f"{v.samples:,}", f"{v.mean[name]:.2e}"]
        + [f"{number:.1e}" for number in (v.standard_error[name], v.std[name] ** 2, v.seconds)]
        for name in names
        for each in directions
        for v in each.levels
    ]
    rates = [
        [q, each.direction, *map(_rate, (each.alpha[q], each.beta[q], each.gamma))]
        for q in names
        for each in directions
    ]
    say(
        table(
            ["quantity", "direction", "grid", "samples", "mean", "error", "variance", "s / sample"],
            levels,
        )
    )
    say("\n" + table(["quantity", "direction", "alpha", "beta", "gamma"], rates))
    say("\nPer level, the mean falls by 2^alpha, the variance by 2^beta, and the cost grows by 2^gamma.")
    return 0
