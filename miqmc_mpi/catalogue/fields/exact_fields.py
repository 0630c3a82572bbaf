"""Builds, for a box whose table gives no `terms`, the field that has all its variance on every grid."""

import functools
from dataclasses import replace

from ...fields.circulant.grid_modes import GridModes
from ...fields.circulant.product import ProductField
from ...fields.family import FieldFamily
from ...fields.karhunen_loeve import euclidean, rotated
from ...fields.protocol import Field
from ...fields.stationary import Correlation
from .base import NEGLIGIBLE, FieldRequest
from .default_terms import declare_scheme
from .kernel_terms import Kernel

_AFFORDABLE_TERMS = 2048
_MOST_LOST = 3e-4  # the share of the variance that so many terms may lack, for an expansion to be preferred
_TRIAL_TERMS, _MOST_LOST_IN_TRIAL = 256, 5e-3  # likewise for a product kernel, whose terms are quickly found
# The inputs per cell of a circulant embedding: where nothing else converges, and where an expansion does
_MOST_INPUTS, _MOST_INPUTS_WITH_RIVAL = 512, 48


def untruncated(kernel: Kernel, request: FieldRequest) -> FieldFamily[Field] | None:
    """Return the exact field, or None where an expansion serves better."""
    simple, estimator = kernel.simplified(), request.estimator
    # Boreholes condition an expansion more cheaply than a grid.
    has_rival = (request.is_conditioned or not simple.separable) and _converges_quickly(simple)
    # The unbiased estimator is slow with one more direction, and one grid has no levels for the terms.
    prefers_exact = (
        request.wants_all_detail or estimator.unbiased or estimator.single_grid and simple.separable
    )
    if has_rival and not prefers_exact:
        return None
    if (exact := _exact_field(simple, request.memory, request.places == "nodes", has_rival)) is None:
        return None
    declare_scheme(request.notes)
    field = FieldFamily(exact)
    field.fixed_expansion = kernel.fixed
    return field


def _converges_quickly(kernel: Kernel) -> bool:
    """Whether its Karhunen-Loève expansion reaches any usual tolerance."""
    if kernel.separable:
        return _lost_share(kernel, _TRIAL_TERMS) <= _MOST_LOST_IN_TRIAL
    terms = min(_AFFORDABLE_TERMS, kernel.most_terms)
    if kernel.is_rotated:  # its last terms are slow to find, and a box that turns with it tells their size
        sides = rotated.turned_box(kernel.correlation, kernel.size).tolist()
        kernel, terms = Kernel(sides, replace(kernel.correlation, rotation=()), 1.0), -(-terms // 2)
    return _lost_share(kernel, terms) <= _MOST_LOST


def _lost_share(kernel: Kernel, terms: int) -> float:
    if kernel.separable:
        return 1 - (kernel.expansion(terms).variance_kept or 0)
    return euclidean.lost_share(kernel.relative_lengths, kernel.covariance, terms)


def _exact_field(kernel: Kernel, memory: float, nodes: bool, has_rival: bool) -> Field | None:
    """Return None if there is no affordable one, which happens only for a kernel that is not separable."""

    @functools.cache
    def circulant() -> Field | None:
        from ...fields.circulant.embedding import EmbeddingError
        from ...fields.circulant.field import Circulant

        most = _MOST_INPUTS_WITH_RIVAL if has_rival else _MOST_INPUTS
        try:
            return Circulant(kernel.size, kernel.correlation, kernel.variance, memory, nodes, most)
        except EmbeddingError:
            return None

    if not kernel.separable:
        return circulant()
    factors = [Correlation((length,), kernel.covariance) for length in kernel.lengths]
    modes = GridModes(kernel.size, factors, kernel.variance, nodes, NEGLIGIBLE)
    return ProductField(modes, lambda counts: None if modes.is_quick(counts) else circulant())
