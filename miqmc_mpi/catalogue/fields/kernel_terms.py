"""Chooses the terms of a Karhunen-Loève expansion."""

import functools
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from ...fields.covariance import Covariance
from ...fields.expansion import Expansion
from ...fields.family import ConstantFamily, FieldFamily, NestedExpansions, tail_ratio
from ...fields.karhunen_loeve import euclidean
from ...fields.karhunen_loeve.modes import MOST_NUMERICAL_MODES
from ...fields.karhunen_loeve.separable import SeparableKL
from ...study.values import MOST_TERMS
from .base import FieldRequest
from .default_terms import (
    FIRST_TERMS_ALONE,
    FIRST_TERMS_WITH_GRIDS,
    FIXED_SHARE,
    declare_scheme,
    growing_terms,
)

_FLAT = 1e-6  # the fall of the correlation across the domain, below which a field is constant along an axis
_FIRST_SHARE = 0.95  # of the variance, that level 0 should keep if the terms have a direction of their own


class Kernel:
    """A covariance on a box, and its Karhunen-Loève expansions."""

    def __init__(
        self,
        size: Sequence[float],
        lengths: Sequence[float],
        covariance: Covariance,
        variance: float,
        separable: bool,
    ) -> None:
        self.size, self.lengths, self.covariance, self.variance = size, lengths, covariance, variance
        self.separable = separable or len(size) == 1 or covariance.is_gaussian
        self.relative_lengths = np.divide(lengths, size)
        kind: Callable[..., Expansion] = SeparableKL if self.separable else euclidean.EuclideanKL
        self.expansion = functools.cache(functools.partial(kind, size, lengths, covariance, variance))

    def simplified(self) -> "Kernel":
        """Return it as a product if it varies along one axis only, as in a layered medium."""
        varying = 1 - self.covariance.correlation(1 / self.relative_lengths) > _FLAT
        if self.separable or np.count_nonzero(varying) > 1:
            return self
        return Kernel(self.size, self.lengths, self.covariance, self.variance, True)

    def terms_that_keep(self, share: float, counts: Sequence[int]) -> int:
        """Return the first of the `counts` that keeps this share of the variance, or else the last."""
        return next((n for n in counts if (self.expansion(n).variance_kept or 0) >= share), counts[-1])

    def fixed(self) -> Expansion:
        """Return the expansion for uses that need one number of terms."""
        counts = (16, 64, 256, 1024) if self.separable else (16, 64, 256)
        return self.expansion(self.terms_that_keep(FIXED_SHARE, counts))


def expansions(
    kernel: Kernel, terms: int | Literal["adaptive"] | None, first_terms: int | None, request: FieldRequest
) -> FieldFamily[Expansion]:
    """Return the expansion, or the family of them, that the keys of these names ask for. Raises ValueError."""
    if terms == "adaptive":
        return _doubling(kernel, first_terms)
    if not kernel.variance:
        return ConstantFamily(kernel.expansion(terms or 1))
    return FieldFamily(kernel.expansion(terms)) if terms else _by_default(kernel, request)


def _doubling(kernel: Kernel, first_terms: int | None) -> NestedExpansions:
    most = MOST_TERMS if kernel.separable else euclidean.MOST_TERMS
    if not (kernel.separable or kernel.covariance.gaussian_mixture):
        most = euclidean.most_terms(kernel.relative_lengths)
    if len(kernel.size) == 1 and not kernel.covariance.is_exponential:
        most = MOST_NUMERICAL_MODES
    first = first_terms or kernel.terms_that_keep(0.5, [2**k for k in range(2, (most // 8).bit_length())])
    if 4 * first > most:
        raise ValueError(f"the first round takes 4 times first_terms, and the limit is {most:,} terms")
    return NestedExpansions(kernel.expansion, first, most)


def _by_default(kernel: Kernel, request: FieldRequest) -> FieldFamily[Expansion]:
    if request.estimator.single_grid:
        return FieldFamily(kernel.fixed())
    declare_scheme(request.notes)
    simple = kernel.simplified()
    if simple.separable:
        most = MOST_TERMS if simple.covariance.is_exponential else MOST_NUMERICAL_MODES
    else:
        most = euclidean.most_terms(simple.relative_lengths)
    if not request.estimator.multi_index:
        first = simple.terms_that_keep(0.5, FIRST_TERMS_WITH_GRIDS)
    else:
        first = simple.terms_that_keep(_FIRST_SHARE, FIRST_TERMS_ALONE)
    ratio = tail_ratio(simple.expansion(2 * first), simple.expansion(4 * first))
    return growing_terms(simple.expansion, first, most, ratio, kernel.fixed)
