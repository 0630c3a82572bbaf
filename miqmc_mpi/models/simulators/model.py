"""The model around any simulator: the laws of its inputs, and what each index is taken to cost."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ...study.distributions.laws import Law
from ..protocol import Index, Probes, Resolution, Team

# (index, inputs, team) -> (samples, outputs), or (samples, *levels, outputs) if it gives all levels
Simulator = Callable[[Index, np.ndarray, Team | None], np.ndarray]

_SECONDS = 1e-4  # at the origin. The same for all kinds of simulator, so that they get the same samples
_MOST_LEVELS = 28


@dataclass(frozen=True)
class Description:
    kind: str
    outputs: tuple[str, ...]
    laws: Sequence[Law]  # one for all inputs, or one for each
    inputs: int
    orders: tuple[float, ...]
    cost: Callable[[Index], Any]  # in any unit
    team: int


class SimulatorModel:
    retries = 0
    probes: Mapping[str, Probes] = {}

    def __init__(self, simulator: Simulator, description: Description) -> None:
        self._simulator, self._about = simulator, description
        self.outputs, self.orders = description.outputs, description.orders
        self.directions = len(self.orders)
        self.resolving = (0,) * self.directions
        self._cost = functools.cache(self._checked_cost)
        if math.isinf(self._cost(self.resolving)):
            raise InputError("model.cost: should be finite at the coarsest index")

    def _checked_cost(self, index: Index) -> float:
        try:
            cost = float(self._about.cost(index)) if max(index) <= _MOST_LEVELS else math.inf
        except Exception as error:
            raise InputError(f"model.cost: failed at {index}: {type(error).__name__}: {error}") from error
        if not cost > 0:
            raise InputError(f"model.cost: should be positive, but is {cost} at {index}")
        return cost

    def resolution(self, index: Index) -> Resolution:
        about, seconds = self._about, _SECONDS * self._cost(index) / self._cost(self.resolving)
        label = about.kind if math.isfinite(seconds) else ""
        return Resolution(index, label, seconds, inputs=about.inputs, most_ranks=about.team, guessed=True)

    def inputs(self, index: Index) -> int:
        return self._about.inputs

    def uniform_inputs(self, index: Index) -> np.ndarray:
        return np.flatnonzero(
            np.broadcast_to([not law.is_normal for law in self._about.laws], self._about.inputs)
        )

    def _simulate(self, index: Index, inputs: np.ndarray, team: Team | None) -> np.ndarray:
        """The simulator gets a new array, which it may change or keep."""
        if len(laws := self._about.laws) == 1:
            return self._simulator(index, laws[0].of_natural(inputs), team)
        return self._simulator(index, np.array(list(map(Law.of_natural, laws, inputs.T))).T, team)

    def evaluate(self, index: Index, inputs: np.ndarray, team: Team | None, finest: Index) -> np.ndarray:
        return self._simulate(index, inputs, team).reshape(len(inputs), -1, len(self.outputs))[:, -1]

    def destroy(self) -> None:
        pass


class ReusingSimulatorModel(SimulatorModel):
    """For a simulator that gives its outputs at all levels up to an index."""

    def box_resolution(self, low: Index, high: Index) -> Resolution:
        return self.resolution(high)

    def evaluate_box(self, low: Index, high: Index, inputs: np.ndarray, team: Team | None) -> np.ndarray:
        values = self._simulate(high, inputs, team)[(slice(None), *(slice(level, None) for level in low))]
        return values.reshape(len(inputs), -1, len(self.outputs))
