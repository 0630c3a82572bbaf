"""From the statistics of all indices to the estimate and its error."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from .error import exploration
from .error.bias import Extrapolation
from .error.black_box_bias import BlackBoxExtrapolation
from .error.blind_levels import BlindLevels, Standstill
from .error.rare_values import with_rare_values
from .index_sets import SingleGrid
from .indices import Index
from .method import Event, Method
from .statistics import Statistics, guard_variances
from .tolerance import Tolerance
from .units import Units

_TOLERANCES = (1e-100, 1e100)  # the range in the units of the sums, whose squares a float can hold
_SILENT_EVENT = 1e-9  # a probability whose differences are all below this has not seen the grids change


class Assessment:
    """The estimate and its error, in the units of the sums. Arrays have one entry per output."""

    def __init__(
        self,
        method: Method,
        tolerance: Tolerance,
        measured: Mapping[Index, Statistics],
        units: Units | None = None,
    ) -> None:
        self.method, self.measured, self.units = method, measured, units or Units.plain()
        self._tolerance, self._blind = tolerance, None
        self.statistics = guard_variances(measured, method.orders)
        if self.statistics:
            coarsest = self.statistics[(0,) * method.directions]
            if method.black_box:
                size = abs(self.units.value(coarsest.mean)) / self.units.factors(len(coarsest.mean))
                own = {index: measured[index] for index in self.statistics}
                self._blind = BlindLevels(own, size + np.sqrt(coarsest.variance))
            rough, events = (
                np.isin(range(len(coarsest.mean)), each) for each in (method.rough, method.indicators)
            )
            self.statistics = with_rare_values(self.statistics, method.orders, rough, events, self._blind)

    def of_other(self, measured: Mapping[Index, Statistics]) -> "Assessment":
        """Assess other outputs of the same samples."""
        return Assessment(
            replace(self.method, events=(), rough=(), black_box=False), Tolerance(1.0), measured
        )

    def _total(self, part: Callable[[Statistics], np.ndarray]) -> np.ndarray:
        return np.sum([part(each) for each in self.statistics.values()], axis=0)

    @cached_property
    def mean(self) -> np.ndarray:
        return self._total(lambda each: each.mean)

    @cached_property
    def standard_error(self) -> np.ndarray:
        return np.sqrt(self._total(lambda each: each.error_variance))

    @property
    def deviation(self) -> np.ndarray:
        return np.sqrt(np.maximum(self._total(lambda each: each.spread), 0))

    @cached_property
    def extrapolation(self) -> Extrapolation | None:
        method = self.method
        if isinstance(method.index_set, SingleGrid):
            return None
        if self._blind:
            return BlackBoxExtrapolation(self.statistics, method.orders, self._expected, self._blind)
        expected = self._expected if method.events else None
        return Extrapolation(self.statistics, method.orders, method.diagonal_ridge, expected)

    def _expected(self, index: Index) -> np.ndarray:
        """Return the least magnitude of a difference outside the set, where those inside may have vanished."""
        least = np.zeros_like(self.mean) + (self._blind.expected(index) if self._blind else 0.0)
        for event, density in self._silent_events:
            moved = density * self._plain_extrapolation.term(index).magnitude[event.of]
            least[event.output] = max(least[event.output], moved)
        return least

    @cached_property
    def _silent_events(self) -> list[tuple[Event, float]]:
        """The probabilities that no finer grid has changed so far, each with a density at its threshold.

        Finer grids may yet carry the output across the threshold. It is taken to be normal, and widened by its bias.
        """
        squares = sum(each.mean**2 + each.variance for index, each in self.measured.items() if any(index))
        found = []
        for event in self.method.events:
            if np.broadcast_to(squares, self.mean.shape)[event.output] < _SILENT_EVENT**2:
                width = math.hypot(self.deviation[event.of], self._plain_extrapolation.bias[event.of], 1e-150)
                distance = (self.units.value(self.mean)[event.of] - event.threshold) / self.units.scales[
                    event.of
                ]
                height = math.exp(-0.5 * (min(abs(distance), 30 * width) / width) ** 2)
                found.append((event, height / (math.sqrt(2 * math.pi) * width)))
        return found

    @cached_property
    def _plain_extrapolation(self) -> Extrapolation:
        return Extrapolation(self.statistics, self.method.orders, self.method.diagonal_ridge)

    @property
    def bias(self) -> np.ndarray:
        return self.extrapolation.bias if self.extrapolation else np.zeros_like(self.mean)

    @property
    def rmse(self) -> np.ndarray:
        return np.hypot(self.standard_error, self.bias)

    @property
    def tolerance(self) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.clip(self.users_tolerance / self.units.factors(len(self.mean)), *_TOLERANCES)

    @property
    def users_tolerance(self) -> np.ndarray:
        """In the user's units."""
        return self._tolerance.absolute(self.units.value(self.mean))

    @property
    def standstills(self) -> list[Standstill]:
        """Those that no mixed difference contradicts."""
        blind = self._blind
        return [each for each in blind.standstills if not blind.shows_in_mixed(each)] if blind else []

    @cached_property
    def constant_outputs(self) -> np.ndarray:
        """The numbers of an opaque model's own outputs that are the same in all samples at every index."""
        constant = np.flatnonzero(self._blind.constant) if self._blind else np.zeros(0, int)
        return np.setdiff1d(constant, self.method.indicators)

    @cached_property
    def needed_first(self) -> dict[Index, int]:
        """The points that must be there before the error can be judged at all."""
        method, have = self.method, {index: each.points for index, each in self.statistics.items()}
        if first := {index: n for index, n in method.first_round().items() if have.get(index, 0) < n}:
            return first
        if not self._blind:
            return {}
        levels = exploration.levels_to_look_at(method, self.statistics, self._blind, self.work)
        needed = {index: method.warm_up(index) for index in levels}
        if constant := len(self.constant_outputs):
            alone = constant + len(method.events) == len(self.mean)
            needed |= exploration.search_for_a_second_value(method, self.statistics, alone)
        if not needed and (self.rmse <= self.tolerance).all():
            return exploration.search_for_rare_events(method, self.statistics, self.work)
        return needed

    @property
    def converged(self) -> bool:
        return not self.needed_first and bool((self.rmse <= self.tolerance).all())

    @property
    def cautions(self) -> list[str]:
        """What the method itself has to say about the result."""
        return []

    @property
    def work(self) -> float:
        """The nominal seconds of all samples so far."""
        costs = (self.method.seconds(index) * each.samples for index, each in self.statistics.items())
        return sum(filter(math.isfinite, costs)) + sum(map(self.method.setup, self.statistics))
