import argparse
import logging
from typing import TYPE_CHECKING

from ..parallel.world import World
from ..results.table import as_text, grid_text, table
from ..running.preparation import prepare
from .main import say, settings_of

if TYPE_CHECKING:
    from ..running.problem import Problem


def _description(problem: "Problem") -> list[str]:
    study, tolerance = problem.study, problem.tolerance
    model, field, estimator = study.model, study.field, study.estimator
    size = " x ".join(f"{side:g}" for side in study.per_axis(model.size))
    lengths = ", ".join(f"{length:g}" for length in field.length)
    smoothness = f", smoothness {field.smoothness:g}" if field.covariance == "matern" else ""
    rotation = (
        f", rotated by {', '.join(f'{angle:g}' for angle in field.rotation)} degrees"
        if field.rotation
        else ""
    )
    inputs = problem.sampler.resolution((0,) * problem.sampler.directions).inputs
    generator = {
        "kl": f"{inputs} terms keep {problem.variance_kept:.1%} of the variance",
        "circulant": f"circulant embedding, with about {inputs:,} inputs on the coarsest grid",
    }
    lines = [
        f"model      -div(k grad p) = {model.source:g} on a box of {size}, {model.boundary}, {model.discretisation}",
        f"log k      {'separable' if field.separable else 'Euclidean'} {field.covariance}{smoothness}, "
        f"mean {field.mean:g}, variance {field.variance:g}, length {lengths}{rotation}",
        f"           {generator[field.kind]}",
    ]
    for quantity in study.quantity:
        place = {
            "pressure": f"at {list(quantity.at) if quantity.at else 'the centre'}",
            "mean-pressure": f"over {' x '.join(str(list(pair)) for pair in quantity.box or ()) or 'the whole box'}",
            "breakthrough-time": f"from {list(study.start_of(quantity))}, at a porosity of {model.porosity:g}",
            "outflow": "through the far end of the first axis",
        }
        lines.append(f"quantity   {quantity.label}: {quantity.kind} {place[quantity.kind]}")
    index_set = f", {estimator.index_set} index set" if estimator.multi_index else ""
    points = f", {estimator.points} with {estimator.shifts} shifts" if estimator.quasi else ""
    goal = f"{'relative ' if tolerance.relative else ''}tolerance {tolerance.value:g}"
    return [*lines, f"estimator  {estimator.method}{index_set}{points}, {goal}, seed {estimator.seed}"]


def main(arguments: argparse.Namespace) -> int:
    with World() as world:
        problem = prepare(arguments.study, settings_of(arguments), world, compiled=False)
    for warning in problem.warnings if world.rank == 0 else ():
        logging.warning(warning)
    rows = []
    for index, points in problem.method.first_round().items():
        grid = problem.sampler.resolution(index)
        samples = points * problem.sampler.shifts
        rows.append(
            [
                " ".join(map(str, index)),
                grid_text(grid.grid),
                grid.solver,
                f"{samples}",
                f"{(grid.memory + grid.replicated) / 1e6:,.1f}",
            ]
        )
    first_round = as_text(table(["index", "grid", "solver", "samples", "MB"], rows))
    say("\n".join([*_description(problem), "", "The study is valid. Its first round:", "", first_round]))
    return 0
