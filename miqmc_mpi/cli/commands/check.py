import argparse
import logging
import math
import shlex
from typing import TYPE_CHECKING, Any

from ...catalogue.consistency import field_tables
from ...catalogue.schema import FieldTable, QuantityTable
from ...parallel.world import World
from ...results.table import grid_text, table
from ...running.preparation import prepare
from ...study.distributions.laws import Law
from ...study.functions import described
from ..arguments import settings_of
from ..printing import say

if TYPE_CHECKING:
    from ...fields.family import FieldFamily
    from ...fields.protocol import Field
    from ...running.problem import Problem


def _function(given: Any) -> str:
    if isinstance(given, dict):
        return str(Law(given))
    return f"{given:g}" if isinstance(given, float) else str(described(given))


def _in_decades(mean: float, variance: float) -> str:
    return f"the median of k is {math.exp(mean):.3g}, and log10 k has a deviation of {variance**0.5 / math.log(10):.3g}"


def _terms_note(table: FieldTable, field: "FieldFamily[Field]", dim: int) -> str:
    first = field.first
    if table.kind == "circulant":
        return f"circulant embedding, with about {first.cost((1,) * dim).inputs:,} inputs per cell"
    if not first.truncated:
        return "not truncated: each grid has the whole variance"
    kept = first.variance_kept if field.orders else field.variance_kept
    note = f"{first.inputs(())} terms" + (f" keep {kept:.1%} of the variance" if kept else "")
    if field.orders:
        note += ", and each level " + ("doubles them" if table.terms == "adaptive" else "adds more")
    return note


def _field_lines(label: str, table: FieldTable, field: "FieldFamily[Field]", dim: int) -> list[str]:
    if table.psi is None:
        smoothness = f", smoothness {table.smoothness:g}" if table.covariance == "matern" else ""
        rotation = (
            f", rotated by {', '.join(map(_function, table.rotation))} degrees" if table.rotation else ""
        )
        ratio = f", anisotropy {_function(table.anisotropy)}" * (table.anisotropy != 1)
        law = (
            f"ln k is {'separable' if table.separable else 'Euclidean'} {table.covariance}{smoothness}, mean "
            f"{_function(table.mean)}, variance {_function(table.variance)}, "
            f"length {', '.join(map(_function, table.length))}{ratio}{rotation}"
        )
    else:
        law = f"k is {table.kind}, with a0 = {_function(table.a0)} and psi = {_function(table.psi)}"
    notes = [_terms_note(table, field, dim)]
    notes += [_in_decades(table.typical.mean, table.typical.variance)] * (table.psi is None)
    notes += [f"conditioned on {table.boreholes}"] * bool(table.boreholes)
    return [f"{label:10} {law}", *(f"{'':10} {note}" for note in notes)]


def _model_lines(problem: "Problem") -> list[str]:
    study, model = problem.study, problem.study.model
    if model.is_simulator:
        what = _function(model.function) if model.function else shlex.join(model.command or model.url or ())
        laws = ", ".join(map(_function, model.distribution))
        return [
            f"model      {what}, with {model.directions} direction(s)",
            f"inputs     {model.inputs}: {laws}",
        ]
    if model.mesh:
        sizes = [f"{problem.sampler.model.resolution(index).grid[0]:,}" for index in _mesh_indices(problem)]
        domain = (
            f"meshes of {', '.join(sizes)} nodes"
            if len(sizes) > 1
            else f"a mesh of {sizes[0]} nodes, refined"
        )
    else:
        size = " x ".join(f"{side:g}" for side in study.per_axis(model.size))
        faces = "sealed except as below" if study.boundary else model.boundary
        corner = ", ".join(f"{x:.12g}" for x in study.origin)
        place = f" from [{corner}]" * any(study.origin)
        domain = f"a box of {size}{place}, {faces}, {model.discretisation}"
    lines, tables = (
        [f"model      -div(k grad p) = {_function(model.source)} on {domain}"],
        field_tables(study),
    )
    if "field" in problem.fields:
        lines += _field_lines("field", study.field, problem.fields["field"], model.dim)
    if study.field.boreholes:
        from ...catalogue.fields.boreholes.description import borehole_lines

        lines += borehole_lines(study)
    for number, region in enumerate(study.region):
        known = "" if region.coefficient is None else f", k = {_function(region.coefficient)}"
        source = "" if region.source is None else f", source {_function(region.source)}"
        lines.append(f"region     {region.name}{known}{source}")
        if (key := f"region.{number}.field") in tables:
            lines += _field_lines("", tables[key], problem.fields[key], model.dim)
    for zone in study.zone:
        own = _in_decades(
            study.field.mean if zone.mean is None else zone.mean,
            study.field.variance if zone.variance is None else zone.variance,
        )
        lines.append(
            f"zone       {zone.name or 'at'} {' x '.join(str(list(pair)) for pair in study.box_of(zone))}: {own}"
        )
    for well in study.well:
        action = "takes out" if well.rate >= 0 else "injects"
        lines.append(f"well       {well.name or 'at'} {list(well.at)}: {action} {abs(well.rate):g}")
    if model.recharge:
        lines.append(f"recharge   {_function(model.recharge)}")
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
        "output": "of the simulator",
        "probability": f"that {table.of} is "
        + (f"below {table.below}" if table.above is None else f"above {table.above}"),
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
    first_round = table(["index", "grid", "solver", "samples", "MB"], rows)
    say("\n".join([*_description(problem), "", "The study is valid. Its first round:", "", first_round]))
    return 0
