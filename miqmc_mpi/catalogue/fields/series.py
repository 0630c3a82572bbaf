"""A user's own series for k, with the mean `a0` and the terms `psi`."""

import functools
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from ...errors import InputError
from ...study.extent import Extent
from ...study.functions import of_term_and_place
from ...study.values import OfPlace, OfTermAndPlace, value_text
from .base import Family, FieldKind, FieldRequest

_FINGERPRINTED_TERMS = 32


class Series(FieldKind):
    a0: OfPlace = 1.0
    psi: OfTermAndPlace | None = None

    offers = frozenset({"values at arbitrary points"})
    is_affine: ClassVar[bool]

    def check(self) -> None:
        if self.psi is None:
            raise ValueError(
                f'{self.key}.psi: is missing; give the terms as a formula, such as "j^-2 * sin(j * pi * x)"'
            )
        super().check()

    def build(self, request: FieldRequest) -> Family:
        from ...fields import series
        from .series_terms import chosen_series, default_series

        key, trial, corner = self.key, request.trial, np.array(request.extent.origin)[:, None]
        a0_formula = request.in_model_axes(f"{key}.a0", self.a0)
        psi = of_term_and_place(f"{key}.psi", request.in_model_axes(f"{key}.psi", self.psi), len(trial))
        a0 = request.notes.function(f"{key}.a0", a0_formula, trial)
        with_terms = functools.partial(
            series.Series,
            lambda x: a0(x + corner),
            lambda j, x: psi(j, x + corner),
            self.is_affine,
            request.extent.size,
            trial - corner,
        )
        try:
            if self.terms is None:
                scale = a0(trial) if self.is_affine else np.ones(trial.shape[1])
                field = default_series(with_terms, psi, scale, request)
            else:
                field = chosen_series(key, with_terms, self.terms, self.first_terms)
        except series.NotPositive as error:
            raise InputError(f"{key}.psi: {error.describe(corner[:, 0])}") from None
        count = min(field.first.terms, _FINGERPRINTED_TERMS) if self.terms else _FINGERPRINTED_TERMS
        request.notes.fingerprint_values(f"{key}.psi", psi(np.arange(1, count + 1), trial[:, -8:]))
        request.check_factor(f"{key}.a0", a0_formula)
        return field

    def fixed_terms(self, extent: Extent) -> int:
        from .series_terms import FIXED_TERMS

        return FIXED_TERMS

    def describe(self, field: Family, dim: int) -> Iterator[str]:
        yield f"k is {self.written_name}, with a0 = {value_text(self.a0)} and psi = {value_text(self.psi)}"
        yield self.describe_terms(field, dim)


class Affine(Series):
    """k = a0 + sum of y_j psi_j, with y_j uniform on [-1/2, 1/2]."""

    names = ("affine",)
    is_affine = True


class Lognormal(Series):
    """k = a0 exp(sum of y_j psi_j), with y_j standard normal."""

    names = ("lognormal",)
    is_affine = False
