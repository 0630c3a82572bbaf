"""Chooses the expansion of a field whose table gives no `terms`, so that the tolerance covers the truncation.

Where it cannot, the field has a `variance_kept` below 1 or a `truncation_warning`, and either becomes a warning.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ...fields.covariance import Covariance
from ...fields.expansion import Expansion
from ...fields.family import FASTEST_RATIO, FieldFamily, NestedExpansions, tail_ratio
from ...fields.karhunen_loeve import euclidean
from ...fields.karhunen_loeve.modes import MOST_NUMERICAL_MODES
from ...fields.karhunen_loeve.separable import SeparableKL
from ...study.functions import BadValue
from ...study.values import MOST_TERMS
from ..fingerprints import Fingerprints
from ..schema import EstimatorTable

SERIES_TERMS = 100  # of a series, where their number has to be fixed
NEGLIGIBLE = 1e-10  # a variance of ln k whose effect is far below the linear solver's error
_FLAT = 1e-6  # the fall of the correlation across the domain, below which a field is constant along an axis
_FIXED_SHARE = 0.99  # of the variance, that a fixed number of terms should keep
_PROBED_TERMS, _PROBED_POINTS = 1024, 512  # of a series, that are looked at before the run
_MOST_SERIES_TERMS = 2**14
_RESOLVED_SHARE = 0.9  # of a series' variance, that the first round sees
# The terms of level 0. A direction of their own pays if it starts with most of the variance. Where they grow with
# the grid, a small start leaves room for many levels.
_FIRST_TERMS_ALONE, _FIRST_SHARE, _FIRST_TERMS_WITH_GRIDS = (4, 8, 16, 32, 64), 0.95, (4, 8, 16)
_LEAST_GROWTH = 1.5  # of the terms from level to level


def declare_scheme(prints: Fingerprints) -> None:
    """The first revision fixed the terms of every such field."""
    prints.use_scheme("terms of the field", 2)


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
        return self.expansion(self.terms_that_keep(_FIXED_SHARE, counts))


def default_karhunen_loeve(
    kernel: Kernel, estimator: EstimatorTable | None, prints: Fingerprints
) -> FieldFamily[Expansion]:
    if estimator and estimator.single_grid:
        return FieldFamily(kernel.fixed())
    declare_scheme(prints)
    simple = kernel.simplified()
    if simple.separable:
        most = MOST_TERMS if simple.covariance.is_exponential else MOST_NUMERICAL_MODES
    else:
        most = euclidean.most_terms(simple.relative_lengths)
    if estimator and not estimator.multi_index:
        first = simple.terms_that_keep(0.5, _FIRST_TERMS_WITH_GRIDS)
    else:
        first = simple.terms_that_keep(_FIRST_SHARE, _FIRST_TERMS_ALONE)
    ratio = tail_ratio(simple.expansion(2 * first), simple.expansion(4 * first))
    return _growing(simple.expansion, first, most, ratio, kernel.fixed)


def _growing(
    build: Callable[[int], Expansion],
    first: int,
    most: int,
    ratio: float,
    fixed_expansion: Callable[[], Expansion],
) -> NestedExpansions:
    """Return terms that double, or grow less if that keeps pace with the grids. `ratio` is that of a doubling."""
    exponent = math.log(FASTEST_RATIO) / math.log(max(ratio, 1e-300)) if ratio < FASTEST_RATIO else 1.0
    growth = max(_LEAST_GROWTH, round(2**exponent, 1))
    field = NestedExpansions(build, first, most, ratio ** math.log2(growth), growth)
    field.fixed_expansion = fixed_expansion
    return field


def default_series(
    build: Callable[[int], Expansion],
    psi: Callable[[np.ndarray, np.ndarray], np.ndarray],
    scale: np.ndarray,
    trial: np.ndarray,
    estimator: EstimatorTable | None,
    prints: Fingerprints,
) -> FieldFamily[Expansion]:
    """`build` maps a number of terms to the series. At the points `trial`, a term changes ln k by psi / `scale`."""
    from ...fields.series import NotPositive

    fixed = build(SERIES_TERMS)

    def with_warning(expansion: Expansion, truncation_warning: str | None) -> FieldFamily[Expansion]:
        if expansion is not fixed:
            declare_scheme(prints)
        field = FieldFamily(expansion)
        field.truncation_warning = truncation_warning
        return field

    def not_covered(why: str) -> FieldFamily[Expansion]:
        return with_warning(
            fixed,
            f"{why}, so the series has {SERIES_TERMS} terms; the error bar does not cover what they drop",
        )

    last, some = _last_term(psi, trial), slice(None, None, -(-trial.shape[1] // _PROBED_POINTS))
    numbers = np.arange(1, min(last, _PROBED_TERMS) + 1)
    variances = np.mean((psi(numbers, trial[:, some]) / scale[some]) ** 2, axis=1)
    if last > SERIES_TERMS and variances[SERIES_TERMS:].sum() <= NEGLIGIBLE * min(1.0, variances.sum()):
        return FieldFamily(fixed)
    try:
        probed = build(len(numbers)) if fixed.uniform else None
    except NotPositive:
        return not_covered(f"with {len(numbers):,} terms the coefficient could reach zero")
    if last < _PROBED_TERMS:
        ending = f"psi gives no term past j = {last}, so the series ends there"
        return with_warning(fixed if last == SERIES_TERMS else probed or build(last), ending)
    if not variances[_PROBED_TERMS // 2 :].any():
        return with_warning(build(int(np.flatnonzero(variances)[-1]) + 1), None)
    if estimator and estimator.single_grid:
        return not_covered("the method uses one grid")

    edges = 2 ** np.arange(1, _PROBED_TERMS.bit_length() - 1)
    blocks = np.add.reduceat(variances, edges)  # the variance that each doubling adds
    if blocks[-1] >= blocks[-2]:
        return not_covered(
            "the sum of squares of psi_j does not fall from one doubling of the terms to the next"
        )
    declare_scheme(prints)
    shares = np.cumsum(variances) / variances.sum()
    counts = _FIRST_TERMS_WITH_GRIDS if estimator and not estimator.multi_index else _FIRST_TERMS_ALONE
    first = next((n for n in counts if shares[n - 1] >= _FIXED_SHARE), counts[-1])
    most = _PROBED_TERMS if fixed.uniform else last  # an affine one is known to be positive that far
    ratio = np.median(blocks[-3:] / np.maximum(blocks[-4:-1], np.finfo(float).tiny))
    field = _growing(build, first, most, float(ratio), lambda: fixed)
    # A series need not fall evenly from its start, so no bias is judged before most of its variance is in.
    needed = min(shares.searchsorted(_RESOLVED_SHARE), _PROBED_TERMS // 4)
    field.resolving = (next(level for level in itertools.count() if field.terms(level) > needed),)
    return field


def _last_term(psi: Callable[[np.ndarray, np.ndarray], np.ndarray], trial: np.ndarray) -> int:
    """Return the last j for which psi has values, as one that reads a table has, up to the most terms."""

    def exists(number: int) -> bool:
        try:
            psi(np.array([number]), trial)
        except BadValue:
            return False
        return True

    good, bad = SERIES_TERMS, SERIES_TERMS + 1
    while exists(bad):
        if bad == _MOST_SERIES_TERMS:
            return bad
        good, bad = bad, min(2 * bad, _MOST_SERIES_TERMS)
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if exists(middle) else (good, middle)
    return good
