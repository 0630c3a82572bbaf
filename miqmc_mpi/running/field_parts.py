"""Builds the field that a table names. Parts that few studies need are imported only for those."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ..errors import InputError
from ..fields import euclidean
from ..fields.expansion import Expansion
from ..fields.modes import MOST_NUMERICAL_MODES
from ..fields.protocol import Field
from ..fields.separable import SeparableKL
from ..fields.truncations import Doubling, Truncations
from ..study.functions import of_term_and_place
from ..study.schema import MOST_TERMS, FieldTable
from .fingerprints import Fingerprints

_SERIES_TERMS = 100  # by default
_TAIL_TERMS = 1024  # of an adaptive affine series, that are checked before the run


def _per_axis(key: str, table: FieldTable, size: Sequence[float]) -> tuple[float, ...]:
    if len(table.length) not in (1, len(size)):
        raise InputError(
            f"{key}.length: has {len(table.length)} values; give one, or one for each of the {len(size)} axes"
        )
    lengths = table.length * (len(size) // len(table.length))
    for length, side in zip(lengths, size, strict=True):
        if not 1e-6 <= length / side <= 1e12:
            raise InputError(
                f"{key}.length: {length:g} should be from 1e-6 to 1e12 times the domain's {side:g}"
            )
    return lengths


def build_circulant(table: FieldTable, size: Sequence[float], memory: float) -> Truncations[Field]:
    from ..fields.circulant import Circulant
    from ..fields.embedding import EmbeddingError
    from ..fields.stationary import Correlation

    lengths = _per_axis("field", table, size)
    correlation = Correlation(lengths, table.matern_smoothness, table.separable, table.rotation or ())
    try:
        return Truncations(Circulant(size, correlation, table.variance, memory))
    except EmbeddingError as error:
        raise InputError(f'field.kind: {error}. So long or smooth a correlation suits "kl"') from None


def build_expansion(
    key: str,
    table: FieldTable,
    origin: np.ndarray,
    size: Sequence[float],
    trial: np.ndarray,
    prints: Fingerprints,
) -> Truncations[Expansion]:
    """The expansion is on a box from `origin`. A series is tried at the points `trial` (dim, n)."""
    if table.kind == "kl":
        try:
            return _karhunen_loeve(table, _per_axis(key, table, size), size)
        except ValueError as error:
            raise InputError(f"{key}.terms: {error}") from None

    from ..fields.series import NotPositive, Series

    a0, psi = (
        prints.function(f"{key}.a0", table.a0, trial),
        of_term_and_place(f"{key}.psi", table.psi, len(size)),
    )
    corner = origin[:, None]
    build = functools.partial(
        Series,
        lambda x: a0(x + corner),
        lambda j, x: psi(j, x + corner),
        table.kind == "affine",
        size,
        trial - corner,
    )
    try:
        field = _series(key, table, build)
    except NotPositive as error:
        raise InputError(f"{key}.psi: {error.describe(origin)}") from None
    prints.add_values(f"{key}.psi", psi(np.arange(1, min(field.first.terms, 32) + 1), trial[:, -8:]))
    return field


def _series(key: str, table: FieldTable, build: Callable[[int], Expansion]) -> Truncations[Expansion]:
    if table.terms != "adaptive":
        return Truncations(build(table.terms or _SERIES_TERMS))
    field = Doubling(build, table.first_terms or 4, MOST_TERMS)
    if field.ratio >= 1:
        raise InputError(
            f"{key}.terms: the sum of squares of psi_j does not fall from one doubling of the terms to the next, so "
            "their limit cannot be judged. Give a number of terms, or more first_terms"
        )
    if table.kind == "affine":
        build(_TAIL_TERMS)
    return field


def _karhunen_loeve(
    table: FieldTable, lengths: Sequence[float], size: Sequence[float]
) -> Truncations[Expansion]:
    smoothness = table.matern_smoothness
    separable = table.separable or len(size) == 1 or math.isinf(smoothness)
    kind: Callable[..., Expansion] = SeparableKL if separable else euclidean.EuclideanKL
    build = functools.cache(functools.partial(kind, size, lengths, smoothness, table.variance))

    def first_that_keeps(share: float, counts: Sequence[int]) -> int:
        return next((terms for terms in counts if (build(terms).variance_kept or 0) >= share), counts[-1])

    if table.terms != "adaptive":
        counts = (16, 64, 256, 1024) if separable else (16, 64, 256)
        return Truncations(build(table.terms or first_that_keeps(0.99, counts)))
    most = MOST_TERMS if separable else euclidean.MOST_TERMS
    most = MOST_NUMERICAL_MODES if len(size) == 1 and smoothness != 0.5 else most
    first = table.first_terms or first_that_keeps(0.5, [2**k for k in range(2, (most // 8).bit_length())])
    if 4 * first > most:
        raise ValueError(f"the first round takes 4 times first_terms, and the limit is {most:,} terms")
    return Doubling(build, first, most)


def spread_points(count: int, dim: int) -> np.ndarray:
    """Return points (dim, count) in the unit cube that lie on no grid: a Kronecker sequence."""
    return np.outer(np.sqrt([2, 3, 5, 7][:dim]), np.arange(1, count + 1)) % 1
