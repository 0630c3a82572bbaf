"""Builds the field that a table names. Parts that few studies need are imported only for those."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ...fields.expansion import Expansion
from ...fields.family import ConstantFamily, FieldFamily, ModifiedFamily, NestedExpansions
from ...fields.karhunen_loeve import euclidean
from ...fields.karhunen_loeve.modes import MOST_NUMERICAL_MODES
from ...fields.modifiers.rescaled import Rescaled
from ...fields.protocol import Field
from ...study.distributions.laws import Law
from ...study.functions import of_term_and_place
from ...study.values import MOST_TERMS
from ..fingerprints import Fingerprints
from ..schema import EstimatorTable, FieldTable
from .default_terms import Kernel, default_karhunen_loeve, default_series

_PRINTED_TERMS = 32  # of a series, that go into its fingerprint
_TAIL_TERMS = 1024  # of an adaptive affine series, that are checked before the run


def _per_axis(key: str, table: FieldTable, size: Sequence[float]) -> tuple[float, ...]:
    """Return the correlation lengths of a table that has no distributions."""
    if len(table.length) not in (1, len(size)):
        raise InputError(
            f"{key}.length: has {len(table.length)} values; give one, or one for each of the {len(size)} axes"
        )
    first, *others = table.length * (len(size) // len(table.length))
    lengths = (first * table.anisotropy, *others)
    for length, side in zip(lengths, size, strict=True):
        if not 1e-6 <= length / side <= 1e12:
            raise InputError(
                f"{key}.length: {length:g} should be from 1e-6 to 1e12 times the domain's {side:g}"
            )
    return lengths


def _drawn(given: Sequence[Any], normals: np.ndarray) -> np.ndarray:
    """Return (parameters, samples). Each distribution among them takes the next row of `normals`."""
    rows = iter(normals)
    return np.array(
        [Law(x).of_normal(next(rows)) if isinstance(x, dict) else np.full(normals.shape[1], x) for x in given]
    )


def _unit(table: FieldTable) -> FieldTable:
    """Return the table with medians, and with a variance of 1 if that is drawn for each sample."""
    return table.typical.model_copy(update={"variance": 1.0} if "variance" in table.laws else {})


def _check_laws(key: str, table: FieldTable) -> None:
    for name, laws in table.laws.items():
        for law in laws:
            law.check_available(f"{key}.{name}")


def rescaled(table: FieldTable, field: FieldFamily[Field], key: str = "field") -> FieldFamily[Field]:
    """Give a field its uncertain mean and variance. The model adds the median of the mean."""
    _check_laws(key, table)
    laws, centre = table.laws, table.typical.mean
    if not (count := ("mean" in laws) + ("variance" in laws)):
        return field

    def draw(normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = _drawn([table.mean, table.variance if "variance" in laws else 1.0], normals)
        return mean - centre, np.sqrt(variance)

    return ModifiedFamily(field, lambda inner: Rescaled(inner, count, draw))


def correlation_of(table: FieldTable, size: Sequence[float]) -> Any:
    from ...fields.stationary import Correlation

    return Correlation(
        _per_axis("field", table, size), table.unit_covariance, table.separable, table.rotation or ()
    )


def build_circulant(
    table: FieldTable, size: Sequence[float], memory: float, nodes: bool = False
) -> FieldFamily[Field]:
    from ...fields.circulant.embedding import EmbeddingError
    from ...fields.circulant.field import Circulant
    from ...fields.circulant.uncertain import ShapeDistribution, UncertainCirculant

    _check_laws("field", table)
    unit, given = _unit(table), [table.anisotropy, *table.length, *(table.rotation or ())]
    correlation = correlation_of(unit, size)

    def draw(normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ratio, own, angles = np.split(_drawn(given, normals), [1, 1 + len(table.length)])
        own = np.tile(own, (len(size) // len(own), 1))
        own[0] *= ratio[0]
        return own, angles

    arguments = (size, correlation, unit.variance, memory, nodes)
    count = sum(isinstance(each, dict) for each in given)
    try:
        field = (
            UncertainCirculant(ShapeDistribution(count, draw), *arguments) if count else Circulant(*arguments)
        )
    except EmbeddingError as error:
        raise InputError(f'field.kind: {error}. So long or smooth a correlation suits "kl"') from None
    return rescaled(table, FieldFamily(field))


def kernel_of(key: str, table: FieldTable, size: Sequence[float]) -> Kernel:
    """Return the covariance of a "kl" table, with a variance of 1 if that is drawn for each sample."""
    unit = _unit(table)
    return Kernel(size, _per_axis(key, unit, size), unit.unit_covariance, unit.variance, unit.separable)


def build_expansion(
    key: str,
    table: FieldTable,
    origin: np.ndarray,
    size: Sequence[float],
    trial: np.ndarray,
    prints: Fingerprints,
    estimator: EstimatorTable | None = None,
) -> FieldFamily[Field]:
    """The expansion is on a box from `origin`. A series is tried at the points `trial` (dim, n).

    Terms that the table leaves open are chosen for the `estimator`, by default a multi-index one.
    """
    if table.kind == "kl":
        kernel = kernel_of(key, table, size)
        try:
            return rescaled(table, _karhunen_loeve(table, kernel, estimator, prints), key)
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{key}.terms: {error}") from None

    from ...fields.series import NotPositive, Series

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
        if table.terms is None:
            scale = a0(trial) if table.kind == "affine" else np.ones(trial.shape[1])
            field = default_series(build, psi, scale, trial, estimator, prints)
        else:
            field = _series(key, table, build)
    except NotPositive as error:
        raise InputError(f"{key}.psi: {error.describe(origin)}") from None
    printed = min(field.first.terms, _PRINTED_TERMS) if table.terms else _PRINTED_TERMS
    prints.add_values(f"{key}.psi", psi(np.arange(1, printed + 1), trial[:, -8:]))
    return field


def _series(key: str, table: FieldTable, build: Callable[[int], Expansion]) -> FieldFamily[Expansion]:
    if isinstance(table.terms, int):
        return FieldFamily(build(table.terms))
    field = NestedExpansions(build, table.first_terms or 4, MOST_TERMS)
    if field.ratio >= 1:
        raise InputError(
            f"{key}.terms: the sum of squares of psi_j does not fall from one doubling of the terms to the next, so "
            "their limit cannot be judged. Give a number of terms, or more first_terms"
        )
    if table.kind == "affine":
        build(_TAIL_TERMS)
    return field


def _karhunen_loeve(
    table: FieldTable, kernel: Kernel, estimator: EstimatorTable | None, prints: Fingerprints
) -> FieldFamily[Expansion]:
    if not kernel.variance and table.terms != "adaptive":
        return ConstantFamily(kernel.expansion(table.terms or 1))
    if table.terms is None:
        return default_karhunen_loeve(kernel, estimator, prints)
    if table.terms != "adaptive":
        return FieldFamily(kernel.expansion(table.terms))
    most = MOST_TERMS if kernel.separable else euclidean.MOST_TERMS
    most = MOST_NUMERICAL_MODES if len(kernel.size) == 1 and not kernel.covariance.is_exponential else most
    first = table.first_terms or kernel.terms_that_keep(
        0.5, [2**k for k in range(2, (most // 8).bit_length())]
    )
    if 4 * first > most:
        raise ValueError(f"the first round takes 4 times first_terms, and the limit is {most:,} terms")
    return NestedExpansions(kernel.expansion, first, most)


def spread_points(count: int, dim: int) -> np.ndarray:
    """Return points (dim, count) in the unit cube that lie on no grid: a Kronecker sequence."""
    return np.outer(np.sqrt([2, 3, 5, 7][:dim]), np.arange(1, count + 1)) % 1
