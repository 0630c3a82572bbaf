"""Outputs of the Darcy model, each a weighted sum over cells.

Pressures are read through quadratic B-splines on the cell centres. Their smoothing error is h^2 p'' / 8
wherever the point lies in its cell, so the error expands smoothly in each h, which multi-index differences
need. At a cell corner they give the plain mean of the neighbours.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..simd.compiler import kernel
from ..simd.lanes import fma, load, splat, store
from .domain import Axis


@dataclass(frozen=True)
class Functional:
    """constant + the sum over cells of prod(weights per axis) * p, or of that times k."""

    weights: Sequence[np.ndarray]
    constant: float = 0.0
    times_permeability: bool = False

    def on_cells(self, order: Sequence[int], planes: range) -> tuple[np.ndarray, np.ndarray]:
        """Return cell numbers and weights within some planes of the axis `order[0]`, from the first of them."""
        lines = [self.weights[axis] for axis in order]
        lines[0] = lines[0][planes.start : planes.stop]
        supports = [np.flatnonzero(line) for line in lines]
        cells = np.ravel_multi_index(np.ix_(*supports), [max(1, len(line)) for line in lines])
        weights = functools.reduce(
            np.multiply.outer, [line[at] for line, at in zip(lines, supports, strict=True)]
        )
        return cells.ravel(), weights.ravel()


class Quantity(Protocol):
    def functional(self, axes: Sequence[Axis]) -> Functional: ...


def _spline(t: np.ndarray) -> np.ndarray:
    return np.where(abs(t) < 0.5, 0.75 - t**2, 0.5 * np.maximum(1.5 - abs(t), 0) ** 2)


def _spline_integral(t: np.ndarray) -> np.ndarray:
    outer = 0.5 - np.maximum(1.5 - abs(t), 0) ** 3 / 6
    return np.where(abs(t) < 0.5, 0.75 * t - t**3 / 3, np.sign(t) * outer)


def _line_weights(axis: Axis, low: float, high: float) -> tuple[np.ndarray, float]:
    """Return the weights and the constant of the mean over [low, high], which may be a point."""
    centres = np.arange(-1, axis.cells + 1) + 0.5  # with a mirror cell beyond each end
    start, stop = low / axis.width - centres, high / axis.width - centres
    if high - low < 1e-6 * axis.width:
        weights = _spline((start + stop) / 2)
    else:
        weights = (_spline_integral(stop) - _spline_integral(start)) * axis.width / (high - low)
    constant = 0.0
    for mirror, cell, pressure in ((0, 1, axis.pressures[0]), (-1, -2, axis.pressures[1])):
        weights[cell] += weights[mirror] if pressure is None else -weights[mirror]
        constant += 2 * (pressure or 0.0) * weights[mirror]
    return weights[1:-1], constant


@dataclass(frozen=True)
class MeanPressure:
    """The mean over a box, or the value at a point if `low` and `high` are the same."""

    low: Sequence[float]
    high: Sequence[float]

    def functional(self, axes: Sequence[Axis]) -> Functional:
        weights, constant = [], 0.0
        for axis, low, high in zip(axes, self.low, self.high, strict=True):
            line, offset = _line_weights(axis, low, high)
            weights.append(line)
            constant = constant * line.sum() + offset
        return Functional(weights, constant)


@dataclass(frozen=True)
class Outflow:
    """The scheme's own conservative flux through the far end of the first axis, where p = 0."""

    def functional(self, axes: Sequence[Axis]) -> Functional:
        last = np.zeros(axes[0].cells)
        last[-1] = 2 / axes[0].width
        return Functional(
            [last, *(np.full(axis.cells, axis.width) for axis in axes[1:])], times_permeability=True
        )


@kernel("int64[::1], float64[::1], boolean, float64[:, :, ::1], float64[:, :, ::1], float64[:, ::1]")
def weighted_sum(
    cells: Any, weights: Any, divide: bool, resistivities: Any, pressures: Any, out: Any
) -> None:
    for block in range(len(pressures)):
        total = splat(0.0)
        for term in range(len(cells)):
            value = load(pressures, (block, cells[term]))
            if divide:
                value = value / load(resistivities, (block, cells[term]))
            total = fma(weights[term], value, total)
        store(out, block, total)
