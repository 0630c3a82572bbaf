import argparse
import logging
from typing import TYPE_CHECKING, Any

from ..parallel.world import World
from ..results.table import as_text, grid_text, table
from ..running.preparation import prepare
from ..study.consistency import field_tables
from ..study.distributions import Law
from ..study.functions import described
from ..study.schema import FieldTable, QuantityTable
from .main import say, settings_of

if TYPE_CHECKING:
    from ..fields.protocol import Field
    from ..fields.truncations import Truncations
    from ..running.problem import Problem


def _function(given: Any) -> str:
    if isinstance(given, dict):
        return str(Law(given))
    return f"{given:g}" if isinstance(given, float) else str(described(given))


def _field_lines(label: str, table: FieldTable, field: "Truncations[Field]", dim: int) -> list[str]:
    kept = field.first.variance_kept
    inputs = field.first.cost((1,) * dim).inputs if table.kind == "circulant" else field.first.inputs(())
    if table.psi is None:
        smoothness = f", smoothness {table.smoothness:g}" if table.covariance == "matern" else ""
        rotation = (
            f", rotated by {', '.join(map(_function, table.rotation))} degrees" if table.rotation else ""
        )
        ratio = f", anisotropy {_function(table.anisotropy)}" * (table.anisotropy != 1)
        law = (
            f"log k is {'separable' if table.separable else 'Euclidean'} {table.covariance}{smoothness}, mean "
            f"{_function(table.mean)}, variance {_function(table.variance)}, "
            f"length {', '.join(map(_function, table.length))}{ratio}{rotation}"
        )
    else:
        law = f"k is {table.kind}, with a0 = {_function(table.a0)} and psi = {_function(table.psi)}"
    terms = f"{inputs} terms" + (f" keep {kept:.1%} of the variance" if kept else "")
    if table.kind == "circulant":
        terms = f"circulant embedding, with about {inputs:,} inputs per cell"
    return [f"{label:10} {law}", f"{'':10} {terms}{', and each level doubles them' * bool(field.orders)}"]


def _model_lines(problem: "Problem") -> list[str]:
    study, model = problem.study, problem.study.model
    if model.mesh:
        sizes = [f"{problem.sampler.model.resolution(index).grid[0]:,}" for index in _mesh_indices(problem)]
        domain = (
            f"meshes of {', '.join(sizes)} nodes"
            if len(sizes) > 1
            else f"a mesh of {sizes[0]} nodes, refined"
        )
    else:
        size = " x ".join(f"{side:g}" for side in study.per_axis(model.size))
        domain = f"a box of {size}, {model.boundary}, {model.discretisation}"
    lines, tables = (
        [f"model      -div(k grad p) = {_function(model.source)} on {domain}"],
        field_tables(study),
    )
    if "field" in problem.fields:
        lines += _field_lines("field", study.field, problem.fields["field"], model.dim)
    for number, region in enumerate(study.region):
        known = "" if region.coefficient is None else f", k = {_function(region.coefficient)}"
        source = "" if region.source is None else f", source {_function(region.source)}"
        lines.append(f"region     {region.name}{known}{source}")
        if (key := f"region.{number}.field") in tables:
            lines += _field_lines("", tables[key], problem.fields[key], model.dim)
    for each in study.boundary:
        transfer = f", transfer {each.transfer:g}" if each.transfer else ""
        lines.append(f"boundary   {each.name}: {each.kind}, value {_function(each.value)}{transfer}")
    return lines


def _mesh_indices(problem: "Problem") -> list[tuple[int, ...]]:
    others = (0,) * (problem.sampler.model.directions - 1)
    return [(level, *others) for level in range(len(problem.study.model.mesh or ()))]


def _place(problem: "Problem", table: QuantityTable) -> str:
    if table.meaning == "field":
        return f"at {len(problem.sampler.model.probes[table.label].points):,} points"
    study = problem.study
    box = " x ".join(str(list(pair)) for pair in table.box or ())
    return {
        "pressure": f"at {list(table.at) if table.at else 'the centre'}",
        "mean-pressure": f"over {table.region or box or 'the whole domain'}",
        "outflow": f"through {table.boundary or 'the far end of the first axis'}",
        "breakthrough-time": f"from {list(study.start_of(table))}, at a porosity of {study.model.porosity:g}",
    }[table.meaning]


def _description(problem: "Problem") -> list[str]:
    estimator, tolerance, lines = problem.study.estimator, problem.tolerance, _model_lines(problem)
    lines += [
        f"quantity   {each.label}: {each.kind} {_place(problem, each)}" for each in problem.study.quantity
    ]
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
