"""A field whose mean and standard deviation differ from zone to zone."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .protocol import Cells, GridField
from .rescaled import Derived


@dataclass(frozen=True)
class Zone:
    box: Sequence[Sequence[float]]  # (low, high) by axis
    mean: float
    deviation: float


class Zones:
    """The first fills the domain, and later ones lie over earlier ones. Their borders cut it into blocks."""

    def __init__(self, zones: Sequence[Zone]) -> None:
        self.borders = [np.unique(ends) for ends in np.transpose([zone.box for zone in zones], (1, 0, 2))]
        self._values = np.empty((2, *(len(line) - 1 for line in self.borders)))
        for zone in zones:
            part = (
                slice(*np.searchsorted(line, ends)) for line, ends in zip(self.borders, zone.box, strict=True)
            )
            self._values[(slice(None), *part)].T[...] = zone.mean, zone.deviation

    def at(self, points: np.ndarray) -> np.ndarray:
        """Map (dim, n) to the means and the deviations."""
        blocks = (
            np.searchsorted(line[1:-1], x, "right") for line, x in zip(self.borders, points, strict=True)
        )
        return self._values[(slice(None), *blocks)]

    def averages(self, cells: Cells) -> np.ndarray:
        """Like `at`, for means over the cells, so that a border inside a cell does not jump from grid to grid."""
        values, size = self._values, [line[-1] for line in self.borders]
        for line, centres, count in zip(self.borders, cells.coordinates(size), cells.counts, strict=True):
            half = line[-1] / count / 2
            shares = np.diff(np.clip(line[:, None], centres - half, centres + half), axis=0)
            values = np.tensordot(values, shares / shares.sum(axis=0), (1, 0))
        return values.transpose(0, *(1 + axis for axis in cells.order)).reshape(2, -1)

    def on_grid_lines(self, counts: Sequence[int]) -> bool:
        places = [line / line[-1] * n for line, n in zip(self.borders, counts, strict=True)]
        return all(np.allclose(each, np.round(each), atol=1e-6) for each in places)


class Zoned(Derived):
    """`inner` has a variance of 1. Unless the borders are `aligned` with all grids, the order is 1."""

    def __init__(self, inner: Any, zones: Zones, aligned: bool) -> None:
        super().__init__(inner, 0)
        self._zones, self.order = zones, min(inner.order, math.inf if aligned else 1.0)

    def on_cells(self, cells: Cells) -> GridField:
        return functools.partial(_fill, self.inner.on_cells(cells), *self._zones.averages(cells))

    def on_points(self, points: np.ndarray, spreads: np.ndarray) -> GridField:
        return functools.partial(_fill, self.inner.on_points(points, spreads), *self._zones.at(points))


def _fill(
    unit: Callable[..., None],
    means: np.ndarray,
    deviations: np.ndarray,
    inputs: np.ndarray,
    first: int,
    out: np.ndarray,
) -> None:
    unit(inputs, first, out)
    out *= deviations[:, None]
    out += means[:, None]
