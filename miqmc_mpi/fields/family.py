"""A field, or a family of expansions whose terms double along an index direction of their own."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from .expansion import Expansion
from .protocol import Field, FieldCost

F = TypeVar("F", bound=Field, covariant=True)
Inner = TypeVar("Inner", bound=Field)
Level = tuple[int, ...]  # empty for a fixed field
FASTEST_RATIO = (
    0.25  # of the bias from one level of terms to the next, that is believed; a grid's is the same
)
_PAST_ALL_TERMS = 64  # a level


class FieldFamily(Generic[F]):
    """A fixed field."""

    orders: tuple[float, ...] = ()  # by direction: the bias falls by at most 2^order per level
    resolving: Level = ()
    zone_widths: Sequence[float] = (math.inf,) * 3  # by axis, the cells that still see each of its zones
    truncation_warning: str | None = None  # what the user should know of terms that the program has fixed
    # Where the program sees to all the terms: builds the leading ones, for fitting a lattice rule
    fixed_expansion: Callable[[], Expansion] | None = None

    def __init__(self, first: F) -> None:
        self.first = first

    @property
    def variance_kept(self) -> float | None:
        return self.first.variance_kept

    @property
    def feature_size(self) -> Sequence[float]:
        return self.first.feature_size

    def at(self, level: Level) -> F:
        return self.first

    def cost_at(self, cost: FieldCost, level: Level) -> FieldCost:
        """Turn a cost of `first` into that at a level, without building the field there."""
        return cost

    def with_resolved_modes(self) -> "FieldFamily[Field]":
        """Return the family in which each grid gets only the modes that it resolves, if its fields can do that."""
        return ModifiedFamily(self, lambda field: field.with_resolved_modes())


class ConstantFamily(FieldFamily[Expansion]):
    """An expansion of variance 0, which loses nothing."""

    @property
    def variance_kept(self) -> float:
        return 1.0

    @property
    def feature_size(self) -> Sequence[float]:
        return [math.inf] * len(self.first.feature_size)

    def with_resolved_modes(self) -> FieldFamily[Field]:
        return self


class NestedExpansions(FieldFamily[Expansion]):
    """Each level has an expansion of its own, the same in every difference. They share their leading inputs.

    `ratio` is the factor by which a level cuts the variance that is left out. By default the first levels tell it.
    A level multiplies the terms by `growth`.
    """

    def __init__(
        self,
        build: Callable[[int], Expansion],
        first_terms: int,
        most_terms: int,
        ratio: float | None = None,
        growth: float = 2.0,
    ) -> None:
        @functools.cache
        def averaged(terms: int) -> Expansion:
            expansion = build(terms)
            expansion.averaged = True
            return expansion

        self._build, self._first_terms, self._most_terms, self._growth = (
            averaged,
            first_terms,
            most_terms,
            growth,
        )
        super().__init__(self._build(first_terms))
        # Until half the variance is in, each doubling can add more than the one before.
        level = 0
        while (self.at((level,)).variance_kept or 1.0) < 0.5 and self.terms(level + 3) <= most_terms:
            level += 1
        self.resolving = (level,)
        # The bias follows the variance that is left out, and the spectrum tells how fast that falls.
        self.ratio = tail_ratio(self.at((level + 1,)), self.at((level + 2,))) if ratio is None else ratio
        self.orders = (-math.log2(min(max(self.ratio / 1.2, FASTEST_RATIO), 0.8)),)

    @property
    def variance_kept(self) -> float | None:
        """All of it if the program chose to double them, and the field has a covariance."""
        return 1.0 if self.fixed_expansion and self.first.variance_kept is not None else None

    @property
    def feature_size(self) -> Sequence[float]:
        return self.at((self.resolving[0] + 2,)).feature_size

    def terms(self, level: int) -> int:
        return math.ceil(self._first_terms * self._growth ** min(level, _PAST_ALL_TERMS))

    def at(self, level: Level) -> Expansion:
        return self._build(self.terms(level[0]))

    def cost_at(self, cost: FieldCost, level: Level) -> FieldCost:
        factor = self.terms(level[0]) / self._first_terms
        inputs = round(factor * cost.inputs)
        return replace(
            cost,
            inputs=inputs,
            seconds=factor * cost.seconds if inputs <= self._most_terms else math.inf,
            memory=factor * cost.memory,
            setup=factor * cost.setup,
        )


def tail_ratio(coarse: Expansion, fine: Expansion) -> float:
    """Return the variance that `fine` leaves out over that which `coarse`, of half as many terms, does."""
    if coarse.variance_kept is not None and fine.variance_kept is not None:
        before, after = 1 - coarse.variance_kept, 1 - fine.variance_kept
    else:
        before, after = (
            float(np.sum(part**2))
            for part in np.split(fine.amplitudes, [coarse.terms // 2, coarse.terms])[1:]
        )
    return after / before if before > 1e-14 else 0.0


class ModifiedFamily(FieldFamily[F]):
    """Another family, with something done to each of its fields."""

    def __init__(self, inner: FieldFamily[Inner], change: Callable[[Inner], F]) -> None:
        self._inner: FieldFamily[Field] = inner
        self._at = functools.cache(lambda level: change(inner.at(level)))
        super().__init__(self._at((0,) * len(inner.orders)))
        self.orders, self.resolving, self.zone_widths = inner.orders, inner.resolving, inner.zone_widths
        self.truncation_warning, self.fixed_expansion = inner.truncation_warning, inner.fixed_expansion

    @property
    def variance_kept(self) -> float | None:
        return self._inner.variance_kept

    @property
    def feature_size(self) -> Sequence[float]:
        return self._inner.feature_size

    def at(self, level: Level) -> F:
        return self._at(level)

    def cost_at(self, cost: FieldCost, level: Level) -> FieldCost:
        return self._inner.cost_at(cost, level)


def merged_inputs(expansions: Sequence[Field]) -> list[np.ndarray]:
    """Return for each expansion the numbers of its inputs among all, such that larger terms come first."""
    envelopes = [np.maximum.accumulate(each.amplitudes[::-1])[::-1] for each in expansions]
    numbers = np.argsort(np.argsort(-np.concatenate([[], *envelopes]).astype(np.float32), kind="stable"))
    return np.split(numbers, np.cumsum([each.terms for each in expansions], dtype=int))[:-1]
