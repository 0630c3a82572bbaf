"""Families of fields: one fixed field, or expansions whose terms grow along an index direction of their own."""

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Generic, TypeVar

import numpy as np

from .expansion import Expansion
from .protocol import Field, FieldCost, Lengths

F = TypeVar("F", bound=Field, covariant=True)
Inner = TypeVar("Inner", bound=Field)
Level = tuple[int, ...]  # empty for a fixed field
FASTEST_RATIO = 0.25  # the quickest fall of the bias per level of terms that is believed, as for a grid
_SLOWEST_RATIO = 0.8  # the cap on that lower bound of the bias's ratio, for spectra that hardly fall
_RATIO_MARGIN = 1.2  # the bias may fall so much faster than the variance that is left out
# Cells that are this many half waves wide hide the terms of the next level. At the second width their differences
# vanish. Thin layers change the flow the most, and for them the first width already made the bias 1.5 times too small.
_HIDING_IN_LAYERS, _HIDING = 1.9, 6.0
_LAYERED = 4.0  # the cells' width in half waves along one axis, over that along another
_PAST_ALL_TERMS = 64  # a level whose terms no expansion can have; the cap avoids an overflow


class FieldFamily(Generic[F]):
    """The fields of a model, one for each level along the index direction of the terms.

    This base class has no such direction, so its one field is `first`, at the level ().

    Attributes
    ----------
    orders
        For each direction of its own, the order p such that the bias falls by at most 2^p per level.
    resolving
        The first level whose differences tell anything of the bias.
    has_ridge
        Whether finer grids see ever more of the field, so that the largest differences lie along the diagonal.
    zone_widths
        Per axis, the width of the narrowest zone, which is the widest cell that still sees every zone.
    truncation_warning
        What the user should know of a number of terms that the program has fixed.
    fixed_expansion
        Set where the program, not the user, sees to all the terms. It builds the leading ones, to which a
        lattice rule can be fitted.
    """

    orders: tuple[float, ...] = ()
    resolving: Level = ()
    zone_widths: Sequence[float] = (math.inf,) * 3
    truncation_warning: str | None = None
    fixed_expansion: Callable[[], Expansion] | None = None

    def __init__(self, first: F) -> None:
        self.first = first
        self.has_ridge = not first.truncated

    @cached_property
    def variance_kept(self) -> float | None:
        """The share of the covariance's variance that the estimate covers, or None if it cannot be told."""
        return self.first.variance_kept

    @cached_property
    def feature_size(self) -> Sequence[float]:
        """Per axis, the distance beyond which neighbouring values are nearly independent."""
        return self.first.feature_size

    def at(self, level: Level) -> F:
        """Return the field at a level."""
        return self.first

    def cost_at(self, cost: FieldCost, level: Level) -> FieldCost:
        """Turn a cost of `first` into that of the field at a level, without building that field."""
        return cost

    def with_resolved_modes(self) -> "FieldFamily[Field]":
        """Return the family in which each grid gets only the modes that it resolves, if its fields can do that."""
        return ModifiedFamily(self, lambda field: field.with_resolved_modes())


class ConstantFamily(FieldFamily[Expansion]):
    """An expansion of variance 0, whose truncation loses nothing and which has no features to resolve."""

    def __init__(self, first: Expansion) -> None:
        super().__init__(first)
        self.variance_kept, self.feature_size = 1.0, [math.inf] * len(first.size)

    def with_resolved_modes(self) -> FieldFamily[Field]:
        return self


class NestedExpansions(FieldFamily[Expansion]):
    """Expansions whose number of terms grows from level to level, and which share their leading inputs.

    A level has the same expansion in every difference, so the differences telescope.

    Parameters
    ----------
    build
        Maps a number of terms to the expansion.
    first_terms
        The terms of level 0.
    most_terms
        Levels with more terms than this are out of reach.
    ratio
        The factor by which a level cuts the variance that is left out. By default the first levels tell it.
    growth
        The factor by which a level multiplies the terms.
    """

    def __init__(
        self,
        build: Callable[[int], Expansion],
        first_terms: int,
        most_terms: int,
        ratio: float | None = None,
        growth: float = 2.0,
    ) -> None:
        @cache
        def averaged(terms: int) -> Expansion:
            expansion = build(terms)
            expansion.averaged = True
            return expansion

        self._build = averaged
        self._first_terms, self._most_terms, self._growth = first_terms, most_terms, growth
        super().__init__(self._build(first_terms))
        # Until half the variance is in, each doubling can add more than the one before.
        level = 0
        while (self.at((level,)).variance_kept or 1.0) < 0.5 and self.terms(level + 3) <= most_terms:
            level += 1
        self.resolving = (level,)
        # The bias follows the variance that is left out, and the spectrum tells how fast that falls.
        self.ratio = tail_ratio(self.at((level + 1,)), self.at((level + 2,))) if ratio is None else ratio
        self.orders = (-math.log2(min(max(self.ratio / _RATIO_MARGIN, FASTEST_RATIO), _SLOWEST_RATIO)),)

    @cached_property
    def variance_kept(self) -> float | None:
        """All the variance, if the program chose to let the terms grow and the field has a covariance."""
        return 1.0 if self.fixed_expansion and self.first.variance_kept is not None else None

    @cached_property
    def feature_size(self) -> Sequence[float]:
        return self.at((self.resolving[0] + 2,)).feature_size

    def reveal_next_terms(self, widths: Lengths, along_all_axes: bool) -> None:
        """Make the first round see the next level's terms, if its cells would average them away.

        Their differences would then vanish, although finer grids need those terms. Such grids go on seeing ever more
        terms, as they do with a field that is not truncated.

        Parameters
        ----------
        widths
            Those of the coarsest cells, by axis.
        along_all_axes
            Whether the model can refine only all axes at once.
        """
        level = self.resolving[0] + 1
        waves = self.at((level,)).shortest_waves
        in_waves = np.minimum(widths, self.feature_size) / waves
        if in_waves.max() > (_HIDING_IN_LAYERS if in_waves.max() > _LAYERED * in_waves.min() else _HIDING):
            self.resolving, self.has_ridge = (level,), True
            self.feature_size = [min(waves)] * len(waves) if along_all_axes else waves

    def terms(self, level: int) -> int:
        return math.ceil(self._first_terms * self._growth ** min(level, _PAST_ALL_TERMS))

    def at(self, level: Level) -> Expansion:
        return self._build(self.terms(level[0]))

    def cost_at(self, cost: FieldCost, level: Level) -> FieldCost:
        factor = self.terms(level[0]) / self._first_terms
        inputs = round(factor * cost.inputs)
        seconds = factor * cost.seconds if inputs <= self._most_terms else math.inf
        return FieldCost(inputs, seconds, cost.memory_per_sample, factor * cost.memory, factor * cost.setup)


def tail_ratio(coarse: Expansion, fine: Expansion) -> float:
    """Return the variance that `fine` leaves out, over that which `coarse` leaves out with half as many terms.

    Without a covariance, the ratio is that of the variances which the last two doublings of the terms have added.
    """
    if coarse.variance_kept is not None and fine.variance_kept is not None:
        before, after = 1 - coarse.variance_kept, 1 - fine.variance_kept
    else:
        parts = np.split(fine.amplitudes, [coarse.terms // 2, coarse.terms])[1:]
        before, after = (float(np.sum(part**2)) for part in parts)
    return after / before if before > 1e-14 else 0.0


class ModifiedFamily(FieldFamily[F]):
    """The family `inner`, with the function `change` applied to each of its fields."""

    def __init__(self, inner: FieldFamily[Inner], change: Callable[[Inner], F]) -> None:
        self._inner: FieldFamily[Field] = inner
        self._at = cache(lambda level: change(inner.at(level)))
        super().__init__(self._at((0,) * len(inner.orders)))
        self.orders, self.resolving, self.zone_widths = inner.orders, inner.resolving, inner.zone_widths
        self.truncation_warning, self.fixed_expansion = inner.truncation_warning, inner.fixed_expansion
        self.variance_kept, self.feature_size = inner.variance_kept, inner.feature_size
        self.has_ridge = inner.has_ridge

    def at(self, level: Level) -> F:
        return self._at(level)

    def cost_at(self, cost: FieldCost, level: Level) -> FieldCost:
        return self._inner.cost_at(cost, level)


def merged_inputs(fields: Sequence[Field]) -> list[np.ndarray]:
    """Return for each truncated field the numbers of its inputs among those of all, with larger terms first.

    Each field's inputs keep their order.
    """
    envelopes = [np.maximum.accumulate(field.amplitudes[::-1])[::-1] for field in fields]
    numbers = np.argsort(np.argsort(-np.concatenate([[], *envelopes]).astype(np.float32), kind="stable"))
    return np.split(numbers, np.cumsum([field.terms for field in fields], dtype=int))[:-1]
