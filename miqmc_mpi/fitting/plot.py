"""Draws a fit: its variograms, and the leave-one-out predictions against the measurements."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .fit import Fit
from .variogram import Variogram, variograms

_BLUE, _ORANGE, _GREY = "#2b6cb0", "#dd8a2e", "#a0a8b4"


def _direction(fit: Fit, axis: int | None) -> str:
    lengths = [length.value for length in fit.estimate.lengths]
    if axis is None:
        return "Variogram"
    if len(lengths) == 3 and axis == 0 and lengths[0] == lengths[1]:
        return "Variogram in plan view"
    angles = [angle.value for angle in fit.estimate.rotation]
    is_turned = any(angles[1:] if axis == 2 else angles)
    return f"Variogram along {'the turned ' if is_turned else ''}{'xyz'[axis]}"


def _draw_variogram(axes: Any, variogram: Variogram, title: str) -> None:
    sizes = 12 + 70 * np.sqrt(variogram.pairs / variogram.pairs.max(initial=1))
    axes.scatter(variogram.distances, variogram.measured, sizes, color=_BLUE, label="measured (size: pairs)")
    axes.plot(*variogram.curve, color=_ORANGE, label="fitted, with the noise")
    axes.set(title=title, xlabel="distance", xlim=(0, None))
    axes.locator_params(axis="x", nbins=5)


def figure_of(fit: Fit) -> Figure:
    found = variograms(fit.data, fit.estimate)
    figure = Figure(figsize=(4.2 * (len(found) + 1), 4.2), layout="constrained")
    *panels, last = figure.subplots(1, len(found) + 1, squeeze=False)[0]
    highest = max((np.append(v.measured, v.curve[1]).max() for v in found), default=1.0)
    for axes, variogram in zip(panels, found, strict=True):
        _draw_variogram(axes, variogram, _direction(fit, variogram.axis))
        axes.set_ylim(0, 1.1 * highest)
    for axes in panels[:1]:
        axes.set_ylabel("half the mean squared difference of log₁₀ k")
        axes.legend()

    check = fit.check
    is_outside, size = abs(check.scores) > 1.96, 16 if len(check.rows) < 300 else 5
    for chosen, colour, label in (
        (~is_outside, _BLUE, "within its 95 % range"),
        (is_outside, _ORANGE, "outside it"),
    ):
        last.scatter(check.predicted[chosen], check.measured[chosen], size, color=colour, label=label)
    ends = [check.measured.min(), check.measured.max()]
    last.plot(ends, ends, color=_GREY, zorder=0)
    last.set(title="Leave one out", xlabel="log₁₀ k predicted from the others", ylabel="log₁₀ k measured")
    last.legend()
    return figure
