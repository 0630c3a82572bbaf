"""A field, or a family of expansions whose terms double along an index direction of their own."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np

from .expansion import Expansion
from .protocol import Field, FieldCost

F = TypeVar("F", bound=Field, covariant=True)
Level = tuple[int, ...]  # empty for a fixed field


class Truncations(Generic[F]):
    """A fixed field."""

    orders: tuple[float, ...] = ()  # by direction: the bias falls by at most 2^order per level
    resolving: Level = ()
    widest: Sequence[float] = (math.inf,) * 3  # by axis, the cells that still see each of its zones

    def __init__(self, first: F) -> None:
        self.first = first

    @property
    def variance_kept(self) -> float | None:
        return self.first.variance_kept

    @property
    def detail(self) -> Sequence[float]:
        return self.first.detail

    def at(self, level: Level) -> F:
        return self.first

    def scaled(self, cost: FieldCost, level: Level) -> FieldCost:
        """Turn a cost of `first` into that at a level, without building the field there."""
        return cost


class Doubling(Truncations[Expansion]):
    """Each level has an expansion of its own, the same in every difference. They share their leading inputs."""

    def __init__(self, build: Callable[[int], Expansion], first_terms: int, most_terms: int) -> None:
        @functools.cache
        def averaged(terms: int) -> Expansion:
            expansion = build(terms)
            expansion.averaged = True
            return expansion

        self._build, self._first_terms, self._most_terms = averaged, first_terms, most_terms
        super().__init__(self._build(first_terms))
        # Until half the variance is in, each doubling can add more than the one before.
        level = 0
        while (self.at((level,)).variance_kept or 1.0) < 0.5 and first_terms * 2 ** (level + 3) <= most_terms:
            level += 1
        self.resolving = (level,)
        # The bias follows the variance that is left out, and the spectrum tells how fast that falls.
        coarse, fine = self.at((level + 1,)), self.at((level + 2,))
        if coarse.variance_kept is not None and fine.variance_kept is not None:
            before, after = 1 - coarse.variance_kept, 1 - fine.variance_kept
        else:
            before, after = (
                float(np.sum(part**2))
                for part in np.split(fine.amplitudes, [coarse.terms // 2, coarse.terms])[1:]
            )
        self.ratio = after / before if before > 1e-14 else 0.0
        self.orders = (-math.log2(min(max(self.ratio / 1.2, 0.25), 0.8)),)

    @property
    def variance_kept(self) -> None:
        return None

    @property
    def detail(self) -> Sequence[float]:
        return self.at((self.resolving[0] + 2,)).detail

    def at(self, level: Level) -> Expansion:
        return self._build(self._first_terms * 2 ** level[0])

    def scaled(self, cost: FieldCost, level: Level) -> FieldCost:
        factor = 2 ** level[0]
        seconds = factor * cost.seconds if factor * cost.inputs <= self._most_terms else math.inf
        return replace(
            cost,
            inputs=factor * cost.inputs,
            seconds=seconds,
            memory=factor * cost.memory,
            setup=factor * cost.setup,
        )


class Mapped(Truncations[F]):
    """Another family, with something done to each of its fields."""

    def __init__(self, inner: Truncations[Any], change: Callable[[Any], F]) -> None:
        self._inner, self._at = inner, functools.cache(lambda level: change(inner.at(level)))
        super().__init__(self._at((0,) * len(inner.orders)))
        self.orders, self.resolving = inner.orders, inner.resolving

    @property
    def variance_kept(self) -> float | None:
        return self._inner.variance_kept

    @property
    def detail(self) -> Sequence[float]:
        return self._inner.detail

    def at(self, level: Level) -> F:
        return self._at(level)

    def scaled(self, cost: FieldCost, level: Level) -> FieldCost:
        return self._inner.scaled(cost, level)


def merged_inputs(expansions: Sequence[Expansion]) -> list[np.ndarray]:
    """Return for each expansion the numbers of its inputs among all, such that larger terms come first."""
    envelopes = [np.maximum.accumulate(each.amplitudes[::-1])[::-1] for each in expansions]
    numbers = np.argsort(np.argsort(-np.concatenate([[], *envelopes]).astype(np.float32), kind="stable"))
    return np.split(numbers, np.cumsum([each.terms for each in expansions], dtype=int))[:-1]
