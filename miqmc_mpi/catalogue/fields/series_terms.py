"""Chooses the terms of a user's own series."""

import itertools
from collections.abc import Callable
from typing import Literal

import numpy as np

from ...errors import InputError
from ...fields.expansion import Expansion
from ...fields.family import FieldFamily, NestedExpansions
from ...fields.series import NotPositive
from ...study.functions import BadValue
from ...study.values import MOST_TERMS
from .base import NEGLIGIBLE, NOT_COVERED, FieldRequest
from .default_terms import FIRST_TERMS, FIXED_SHARE, declare_scheme, growing_terms

FIXED_TERMS = 100  # where their number has to be fixed
_PROBED_TERMS = 1024  # that are looked at before the run
_PROBED_POINTS = 512
_MOST_TERMS = 2**14  # that the program chooses
_RESOLVED_SHARE = 0.9  # of the variance, that the first round sees


def chosen_series(
    key: str, build: Callable[[int], Expansion], terms: int | Literal["adaptive"], first_terms: int | None
) -> FieldFamily[Expansion]:
    """Return the series with the terms that the study gives. `build` maps a number of terms to the series."""
    if isinstance(terms, int):
        return FieldFamily(build(terms))
    field = NestedExpansions(build, first_terms or 4, MOST_TERMS)
    if field.ratio >= 1:
        raise InputError(
            f"{key}.terms: the sum of squares of psi_j does not fall from one doubling of the terms to the next, so "
            "their limit cannot be judged. Give a number of terms, or more first_terms"
        )
    if field.first.uniform:
        build(_PROBED_TERMS)  # which raises NotPositive if the later terms can take k to 0
    return field


def default_series(
    build: Callable[[int], Expansion],
    psi: Callable[[np.ndarray, np.ndarray], np.ndarray],
    scale: np.ndarray,
    request: FieldRequest,
) -> FieldFamily[Expansion]:
    """Return the series with terms of the program's choice.

    `build` maps a number of terms to the series. At the trial points, a term changes ln k by psi / `scale`.
    """
    fixed, trial = build(FIXED_TERMS), request.trial

    def with_warning(expansion: Expansion, truncation_warning: str | None) -> FieldFamily[Expansion]:
        if expansion is not fixed:
            declare_scheme(request.notes)
        field = FieldFamily(expansion)
        field.truncation_warning = truncation_warning
        return field

    def not_covered(why: str) -> FieldFamily[Expansion]:
        return with_warning(fixed, f"{why}, so the series has {FIXED_TERMS} terms; {NOT_COVERED}")

    last, probed_points = _last_term(psi, trial), slice(None, None, -(-trial.shape[1] // _PROBED_POINTS))
    numbers = np.arange(1, min(last, _PROBED_TERMS) + 1)
    variances = np.mean((psi(numbers, trial[:, probed_points]) / scale[probed_points]) ** 2, axis=1)
    if last > FIXED_TERMS and variances[FIXED_TERMS:].sum() <= NEGLIGIBLE * min(1.0, variances.sum()):
        return FieldFamily(fixed)
    try:
        probed = build(len(numbers)) if fixed.uniform else None
    except NotPositive:
        return not_covered(f"with {len(numbers):,} terms the coefficient could reach zero")
    if last < _PROBED_TERMS:
        ending = f"psi gives no term past j = {last}, so the series ends there"
        return with_warning(fixed if last == FIXED_TERMS else probed or build(last), ending)
    if not variances[_PROBED_TERMS // 2 :].any():
        return with_warning(build(int(np.flatnonzero(variances)[-1]) + 1), None)
    if request.estimator.single_grid:
        return not_covered("the method uses one grid")

    edges = 2 ** np.arange(1, _PROBED_TERMS.bit_length() - 1)
    blocks = np.add.reduceat(variances, edges)  # the variance that each doubling adds
    if blocks[-1] >= blocks[-2]:
        return not_covered(
            "the sum of squares of psi_j does not fall from one doubling of the terms to the next"
        )
    declare_scheme(request.notes)
    shares = np.cumsum(variances) / variances.sum()
    counts = FIRST_TERMS[request.estimator.multi_index]
    first = next((n for n in counts if shares[n - 1] >= FIXED_SHARE), counts[-1])
    most = _PROBED_TERMS if fixed.uniform else last  # an affine one is known to be positive that far
    ratio = np.median(blocks[-3:] / np.maximum(blocks[-4:-1], np.finfo(float).tiny))
    field = growing_terms(build, first, most, float(ratio), lambda: fixed)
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

    good, bad = FIXED_TERMS, FIXED_TERMS + 1
    while exists(bad):
        if bad == _MOST_TERMS:
            return bad
        good, bad = bad, min(2 * bad, _MOST_TERMS)
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if exists(middle) else (good, middle)
    return good
