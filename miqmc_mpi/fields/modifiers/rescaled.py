"""Fields that are made from another, and the one whose mean and variance are drawn for each sample."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...simd.arrays import LANES, to_lanes
from ..protocol import Cells, FieldCost, GridField


class Derived:
    """A field or an expansion with `extra` normal inputs beside those of `inner`."""

    def __init__(self, inner: Any, extra: int) -> None:
        self.inner, self.extra = inner, extra
        self.truncated, self.uniform, self.order = inner.truncated, inner.uniform, inner.order
        self.variance_kept, self.detail = inner.variance_kept, inner.detail
        self.in_slabs = getattr(
            inner, "in_slabs", True
        )  # whether a part of a grid can be had without the rest

    def inputs(self, finest: tuple[int, ...]) -> int:
        return self.extra + self.inner.inputs(finest)

    def cost(self, counts: tuple[int, ...]) -> FieldCost:
        return replace(cost := self.inner.cost(counts), inputs=cost.inputs + self.extra)

    @property
    def terms(self) -> int:
        return self.extra + self.inner.terms

    @property
    def amplitudes(self) -> np.ndarray:
        return np.pad(self.inner.amplitudes, (self.extra, 0), mode="maximum")


def block_inputs(inputs: np.ndarray, count: int, first_block: int, blocks: int) -> np.ndarray:
    """Return the first `count` inputs of some blocks as (count, blocks * LANES)."""
    return to_lanes(inputs[first_block * LANES : (first_block + blocks) * LANES, :count]).reshape(count, -1)


class Rescaled(Derived):
    """`draw` maps the extra inputs (extra, samples), which come first, to each sample's offset and factor."""

    def __init__(self, inner: Any, extra: int, draw: Callable[[np.ndarray], tuple[np.ndarray, ...]]) -> None:
        super().__init__(inner, extra)
        self._draw, self.cost_on_points = draw, getattr(inner, "cost_on_points", None)

    def on_cells(self, cells: Cells) -> GridField:
        return self._scaled(self.inner.on_cells(cells))

    def on_points(self, points: np.ndarray, spreads: np.ndarray) -> GridField:
        return self._scaled(self.inner.on_points(points, spreads))

    def _scaled(self, unit: GridField) -> GridField:
        def fill(inputs: np.ndarray, first_block: int, out: np.ndarray) -> None:
            offsets, factors = self._draw(block_inputs(inputs, self.extra, first_block, len(out)))
            unit(inputs[:, self.extra :], first_block, out)
            out *= factors.reshape(-1, 1, LANES)
            out += offsets.reshape(-1, 1, LANES)

        return fill
