"""Chooses the terms of a Karhunen-Loève expansion."""

import functools
from collections.abc import Sequence
from typing import Literal

import numpy as np

from ...fields.expansion import Expansion
from ...fields.family import ConstantFamily, FieldFamily, NestedExpansions, tail_ratio
from ...fields.karhunen_loeve import euclidean, rotated
from ...fields.karhunen_loeve.modes import MOST_NUMERICAL_MODES
from ...fields.karhunen_loeve.separable import SeparableKL
from ...fields.stationary import Correlation
from ...study.values import MOST_TERMS
from .base import FieldRequest
from .default_terms import FIRST_TERMS, FIXED_SHARE, declare_scheme, growing_terms

_FLAT = 1e-6  # the fall of the correlation across the domain, below which a field is constant along an axis
_FIRST_SHARE = 0.95  # of the variance, that level 0 should keep if the terms have a direction of their own
_ROOM_FOR_LEVELS = 8  # the most terms over those of level 0, which allows three doublings


class Kernel:
    """A covariance on a box, and its Karhunen-Loève expansions.

    It is `separable` if it is a product over the box's axes, and `is_rotated` if its rotation has any effect.
    """

    def __init__(self, size: Sequence[float], correlation: Correlation, variance: float) -> None:
        self.size, self.variance = size, variance
        self.lengths, self.covariance = correlation.lengths, correlation.covariance
        is_gaussian = self.covariance.is_gaussian
        is_isotropic = len(set(self.lengths)) == 1 and (is_gaussian or not correlation.separable)
        self.is_rotated = not (correlation.aligned or is_isotropic or variance == 0)
        self.separable = not self.is_rotated and (correlation.separable or len(size) == 1 or is_gaussian)
        self.correlation = correlation
        if not self.is_rotated:
            self.correlation = Correlation(self.lengths, self.covariance, self.separable)
        self.relative_lengths = np.divide(self.lengths, size)
        self.expansion = functools.cache(self._expansion)

    def _expansion(self, terms: int) -> Expansion:
        if self.is_rotated:
            return rotated.RotatedKL(self.size, self.correlation, self.variance, terms)
        kind = SeparableKL if self.separable else euclidean.EuclideanKL
        return kind(self.size, self.lengths, self.covariance, self.variance, terms)

    @functools.cached_property
    def most_terms(self) -> int:
        """The number of terms that can be found for sure."""
        if self.is_rotated:
            return rotated.most_terms(self.correlation, self.size)
        if self.separable:
            return MOST_TERMS if self.covariance.is_exponential else MOST_NUMERICAL_MODES
        return euclidean.most_terms(self.relative_lengths)

    def simplified(self) -> "Kernel":
        """Return it as a product if it varies along one axis only, as in a layered medium."""
        varying = 1 - self.covariance.correlation(1 / self.relative_lengths) > _FLAT
        if self.separable or self.is_rotated or np.count_nonzero(varying) > 1:
            return self
        return Kernel(self.size, Correlation(self.lengths, self.covariance, True), self.variance)

    def terms_that_keep(self, share: float, counts: Sequence[int], room: int = _ROOM_FOR_LEVELS) -> int:
        """Return the first of the `counts` that keeps this share of the variance, or else the last.

        A rotated kernel has few terms, so it takes only a count that can still grow by the factor `room`.
        """
        if self.is_rotated:
            counts = [n for n in counts if n * room <= self.most_terms] or [max(1, self.most_terms // room)]
        return next((n for n in counts if (self.expansion(n).variance_kept or 0) >= share), counts[-1])

    def suffices_with(self, terms: int) -> bool:
        """Return whether so many terms, which can still grow from level to level, keep nearly all the variance."""
        unit = Kernel(self.size, self.correlation, 1.0)
        return (unit.expansion(unit.terms_that_keep(FIXED_SHARE, [terms])).variance_kept or 0) >= FIXED_SHARE

    def fixed(self) -> Expansion:
        """Return the expansion for uses that need one number of terms."""
        counts = (16, 64, 256, 1024) if self.separable else (16, 64, 256)
        return self.expansion(self.terms_that_keep(FIXED_SHARE, counts, room=1))


def expansions(
    kernel: Kernel, terms: int | Literal["adaptive"] | None, first_terms: int | None, request: FieldRequest
) -> FieldFamily[Expansion]:
    """Return the expansion, or the family of them, that the keys of these names ask for. Raises ValueError."""
    if terms != "adaptive":
        if not kernel.variance:
            return ConstantFamily(kernel.expansion(terms or 1))
        if terms or request.estimator.single_grid:
            return FieldFamily(kernel.expansion(terms) if terms else kernel.fixed())
    field = _doubling(kernel, first_terms) if terms else _by_default(kernel, request)
    # What the cells miss of a smoother field falls as fast as the scheme's own error, so the bias covers it.
    if request.estimator.multi_index and kernel.covariance.convergence_order < 2:
        is_one_direction = request.places == "points" and not request.wants_all_detail  # as on a mesh
        field.reveal_next_terms(request.widths, along_all_axes=is_one_direction)
    return field


def _doubling(kernel: Kernel, first_terms: int | None) -> NestedExpansions:
    most = MOST_TERMS if kernel.separable else euclidean.MOST_TERMS
    if kernel.is_rotated or not (kernel.separable or kernel.covariance.gaussian_mixture):
        most = kernel.most_terms
    if len(kernel.size) == 1 and not kernel.covariance.is_exponential:
        most = MOST_NUMERICAL_MODES
    powers_of_two = [2**k for k in range(2, (most // _ROOM_FOR_LEVELS).bit_length())]
    first = first_terms or kernel.terms_that_keep(0.5, powers_of_two)
    if 4 * first > most:
        raise ValueError(f"the first round takes 4 times first_terms, and the limit is {most:,} terms")
    return NestedExpansions(kernel.expansion, first, most)


def _by_default(kernel: Kernel, request: FieldRequest) -> NestedExpansions:
    declare_scheme(request.notes)
    simple = kernel.simplified()
    has_direction = request.estimator.multi_index
    first = simple.terms_that_keep(_FIRST_SHARE if has_direction else 0.5, FIRST_TERMS[has_direction])
    if request.wants_all_detail:
        first = simple.terms_that_keep(FIXED_SHARE, FIRST_TERMS[True])
    ratio = tail_ratio(simple.expansion(2 * first), simple.expansion(4 * first))
    return growing_terms(simple.expansion, first, simple.most_terms, ratio, kernel.fixed)
