"""Fits a field to a borehole file."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from pydantic import ValidationError

from ..catalogue.fields.boreholes.conditioning import MOST_UNPOOLED
from ..catalogue.fields.boreholes.fit import Fit as BoreholeFit
from ..catalogue.fields.covariances import COVARIANCES, CovarianceKind
from ..catalogue.fields.modified import FieldTable
from ..errors import InputError
from ..study.paths import located
from ..study.text import suggestion
from ..study.values import folded
from .leave_one_out import LeaveOneOut, leave_one_out, noise_variances
from .reading import Reading, read
from .reml.data import Data, prepared
from .reml.estimate import Estimate, estimate

_LN_10 = math.log(10)


@dataclass(frozen=True)
class Fit:
    """A borehole file, and the field that fits it."""

    file: str  # as a study in any folder would name it
    covariance: str
    given_smoothness: float | None
    reading: Reading
    data: Data
    estimate: Estimate
    check: LeaveOneOut


def _covariance_kind(name: str, smoothness: float | None) -> CovarianceKind:
    names = [known for kind in COVARIANCES.all for known in kind.names]
    if folded(name) not in names:
        raise InputError(f"--covariance: {name!r} is not known; {suggestion(name, names)}")
    try:
        table = FieldTable(covariance=name, **({} if smoothness is None else {"smoothness": smoothness}))
    except ValidationError as error:
        raise InputError(f"--smoothness: {error.errors()[0]['msg'].removeprefix('Input ')}") from None
    kind = COVARIANCES.of("field", table)
    if smoothness is not None and not kind.uses_smoothness:
        raise InputError(f'--smoothness: has no effect on the covariance "{kind.written_name}"')
    return kind


def _refuse_overshoot(data: Data, fitted: Estimate) -> None:
    """Raise ValueError if a study would: where close values differ too much for the noise that their rows claim."""
    if data.shared_noise.all() or len(data.values) > MOST_UNPOOLED:
        return
    points = (data.points - data.points.min(axis=0)).T[: data.dim]
    anomalies = _LN_10 * (data.centre + data.spread * data.values - fitted.mean.value)
    noise, deviations = (
        _LN_10 * np.sqrt(noise_variances(data, fitted)),
        np.full(len(anomalies), _LN_10 * fitted.std.value),
    )
    judged = BoreholeFit(data.rows, points, anomalies, noise, deviations, fitted.correlation(data.dim))
    judged.refuse_overshoot(points.max(axis=1).tolist())


def fit_file(
    file: str,
    covariance: str = "matern",
    smoothness: float | None = None,
    dim: int | None = None,
    columns: Mapping[str, str] | None = None,
    factors: Mapping[str, float] | None = None,
) -> Fit:
    """Return the fit to a borehole file. The arguments are the options of `miqmc fit`. Raises InputError."""
    kind, path = _covariance_kind(covariance, smoothness), located(file)
    reading = read(path, dim, columns or {}, factors or {})
    holes = reading.holes
    try:
        data = prepared(holes.rows, holes.points, holes.values / _LN_10, holes.noise / _LN_10)
        fitted = estimate(data, None if kind.uses_smoothness and smoothness is None else kind.build())
        _refuse_overshoot(data, fitted)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    name = file if file.startswith("example:") else os.path.abspath(file)
    return Fit(name, kind.written_name, smoothness, reading, data, fitted, leave_one_out(data, fitted))
