"""Builds the model of a user's own simulator."""

import math
from typing import Any

from ...errors import InputError
from ...models.protocol import Index, Model
from ...models.simulators.external import Program
from ...models.simulators.function import Function, takes_comm
from ...models.simulators.model import Description, ReusingSimulatorModel, Simulator, SimulatorModel
from ...models.simulators.server import Server
from ...parallel.launch import launched
from ...study.distributions.laws import Law
from ...study.functions import python_function
from ..schema import Study


def build_simulator(study: Study) -> Model:
    table, team = study.model, study.solver.team or 1
    inputs = table.inputs or 0
    orders, growth = (each * (table.directions // len(each)) for each in (table.order, table.growth))
    function = python_function("model.function", table.function)
    if team > 1 and not (function and takes_comm(function)):
        raise InputError("solver.team: needs a Python function that has a parameter `comm`")

    def by_growth(index: Index) -> float:
        return math.prod(map(pow, growth, index))

    cost = python_function("model.cost", table.cost) or by_growth
    for law in (laws := list(map(Law, table.distribution))):
        law.check_available("model.distribution")
    about = Description(table.kind, table.outputs, laws, inputs, orders, cost, team)
    return (ReusingSimulatorModel if table.all_levels else SimulatorModel)(_simulator(study, function), about)


def _simulator(study: Study, function: Any) -> Simulator:
    table = study.model
    inputs, outputs = table.inputs or 0, len(table.outputs)
    if table.command:
        sizes = {"index": table.directions, "inputs": inputs}
        return Program(table.command, sizes, outputs, table.timeout, table.scratch)
    if table.url:
        url = table.url[(launched() or ("", 1, 0))[2] % len(table.url)]
        return Server(url, table.name, table.config, table.directions, (inputs, outputs), table.timeout)
    return Function(function, outputs, table.batched, table.all_levels, table.timeout)
