"""A field by its Karhunen-Loève expansion. Where the study leaves `terms` open, a grid may get the exact field."""

from typing import TYPE_CHECKING

from ...errors import InputError
from ...study.extent import Extent
from .base import Family, FieldRequest
from .stationary import FEW_TERMS, Stationary

if TYPE_CHECKING:
    from .kernel_terms import Kernel


class KarhunenLoeve(Stationary):
    names = ("kl",)
    offers = frozenset({"a covariance", "rotation", "values at arbitrary points"})

    def standardised(self, is_constant: bool) -> Stationary:
        return self.changed(variance=0.0 if is_constant else 1.0)

    @property
    def can_be_upscaled(self) -> bool:
        has_spectrum = self.terms is None or self.terms != "adaptive" and self.separable
        return has_spectrum and super().can_be_upscaled

    @property
    def has_modes_to_resolve(self) -> bool:
        """Without a fixed number of terms, its grids already get only what they resolve."""
        return isinstance(self.terms, int) and self.terms > FEW_TERMS and super().has_modes_to_resolve

    def is_best_on_a_grid(self, extent: Extent) -> bool:
        """There it can be exact, which pays if the study leaves the terms open and a few of them do not suffice."""
        return self.terms is None and not self._kernel(extent).simplified().suffices_with(FEW_TERMS)

    def build(self, request: FieldRequest) -> Family:
        from .exact_fields import untruncated
        from .kernel_terms import expansions

        kernel = self._kernel(request.extent)
        may_be_exact = self.terms is None and self.variance != 0 and request.places != "points"
        field = untruncated(kernel, request) if may_be_exact else None
        try:
            field = field or expansions(kernel, self.terms, self.first_terms, request)
        except ValueError as error:
            raise InputError(f"{self.key}.terms: {error}") from None
        self.check_laws_available()
        return self.rescaled(field)

    def fixed_terms(self, extent: Extent) -> int:
        kernel = self._kernel(extent)
        try:
            return kernel.fixed().terms
        except ValueError as error:
            raise InputError(f"{self.key}.terms: {error}") from None

    def _kernel(self, extent: Extent) -> "Kernel":
        from .kernel_terms import Kernel

        typical, size = self.unscaled, extent.size
        return Kernel(size, typical.correlation(size), typical.variance)
