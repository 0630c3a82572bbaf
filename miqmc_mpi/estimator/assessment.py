"""From the statistics of all indices to the estimate and its error."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from .bias import Extrapolation
from .blind_levels import LEVELS_WITHOUT_CHANGE, BlindLevels, Standstill
from .index_sets import SingleGrid
from .indices import Index, step
from .method import Event, Method
from .opaque_bias import OpaqueExtrapolation
from .rare_values import with_rare_values
from .statistics import Statistics, guard_variances
from .tolerance import Tolerance
from .units import Units

_TOLERANCES = (1e-100, 1e100)  # the range in the units of the sums, whose squares a float can hold
_SEARCH_GROWTH = 16  # of the samples in one round, while an output has been constant
_SEARCH_SHARE = 0.25  # the least work on the coarsest grid, over that on all others
_SEARCH_BESIDE_OTHERS = 2**12  # the most samples for a constant output if another one varies
_LOOK_AHEAD_COST = 8.0  # the most that one more level of a standstill may cost, over all work so far
_BLIND_LOOK_COST = 2.0  # the same, where no standstill has been seen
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
            if method.opaque:
                size = abs(self.units.value(coarsest.mean)) / self.units.factors(len(coarsest.mean))
                own = {index: measured[index] for index in self.statistics}
                self._blind = BlindLevels(own, size + np.sqrt(coarsest.variance))
            rough, events = (
                np.isin(range(len(coarsest.mean)), each) for each in (method.rough, method.indicators)
            )
            self.statistics = with_rare_values(self.statistics, method.orders, rough, events, self._blind)

    def of_other(self, measured: Mapping[Index, Statistics]) -> "Assessment":
        """Assess other outputs of the same samples."""
        return Assessment(replace(self.method, events=(), rough=(), opaque=False), Tolerance(1.0), measured)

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
            return OpaqueExtrapolation(self.statistics, method.orders, self._expected, self._blind)
        expected = self._expected if method.events else None
        return Extrapolation(self.statistics, method.orders, method.ridge, expected)

    def _expected(self, index: Index) -> np.ndarray:
        """Return the least magnitude of a difference outside the set, where those inside may have vanished."""
        least = np.zeros_like(self.mean) + (self._blind.expected(index) if self._blind else 0.0)
        if self._silent_events:
            # Finer grids may yet carry the watched output across the threshold.
            watched = self._plain_extrapolation
            for event in self._silent_events:
                width = max(math.hypot(self.deviation[event.of], watched.bias[event.of]), 1e-300)
                distance = (self.units.value(self.mean)[event.of] - event.threshold) / self.units.scales[
                    event.of
                ]
                density = math.exp(-0.5 * min(abs(distance) / width, 30) ** 2) / (
                    math.sqrt(2 * math.pi) * width
                )
                least[event.output] = max(
                    least[event.output], density * watched.term(index).magnitude[event.of]
                )
        return least

    @cached_property
    def _silent_events(self) -> list[Event]:
        squares = sum(each.mean**2 + each.variance for index, each in self.measured.items() if any(index))
        return [
            each for each in self.method.events if (squares + 0 * self.mean)[each.output] < _SILENT_EVENT**2
        ]

    @cached_property
    def _plain_extrapolation(self) -> Extrapolation:
        return Extrapolation(self.statistics, self.method.orders, self.method.ridge)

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
        return self._blind.standstills if self._blind else []

    @cached_property
    def constant_outputs(self) -> np.ndarray:
        """The numbers of an opaque model's own outputs that are the same in all samples at every index."""
        if not (self.method.opaque and self.statistics):
            return np.zeros(0, int)
        constant = np.all([each.variance == 0 for each in self.measured.values()], axis=0)
        return np.setdiff1d(np.flatnonzero(constant), self.method.indicators)

    @cached_property
    def needed_first(self) -> dict[Index, int]:
        """The points that must be there before the error can be judged at all."""
        method, have = self.method, {index: each.points for index, each in self.statistics.items()}
        if first := {index: n for index, n in method.first_round().items() if have.get(index, 0) < n}:
            return first
        if not method.opaque:
            return {}
        origin, points = (0,) * method.directions, self._points_for_rare_events()
        needed = {origin: min(points, _SEARCH_GROWTH * have[origin])} if have[origin] < points else {}
        return needed | {index: method.warm_up(index) for index in self._levels_to_look_at()}

    def _points_for_rare_events(self) -> int:
        """Only the coarsest grid can afford to look for an event that no sample has shown. Return its least points."""
        method, origin = self.method, (0,) * self.method.directions
        own_work = method.seconds(origin) * self.statistics[origin].samples
        samples = _SEARCH_SHARE * (self.work - own_work) / method.seconds(origin)
        samples = min(samples, method.search) if (self.rmse <= self.tolerance).all() else 0
        if constant := len(self.constant_outputs):
            alone = constant + len(method.events) == len(self.mean)
            samples = max(samples, method.search if alone else min(method.search, _SEARCH_BESIDE_OTHERS))
        return 2 ** math.ceil(math.log2(max(samples / method.shifts, 1)))

    def _levels_to_look_at(self) -> Iterator[Index]:
        """Yield the next level behind each standstill, and where merged directions could hide one."""
        method, origin = self.method, (0,) * self.method.directions
        wanted = [
            (step(origin, each.direction, each.last + 1), _LOOK_AHEAD_COST)
            for each in self.standstills
            if not each.is_settled and each.output not in method.indicators
        ]
        if method.merged and len(self.statistics) <= LEVELS_WITHOUT_CHANGE:
            wanted.append(((len(self.statistics),), _BLIND_LOOK_COST))
        for index, most in wanted:
            if method.warm_up_seconds(index) <= most * self.work:
                yield index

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
