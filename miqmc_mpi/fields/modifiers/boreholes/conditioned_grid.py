"""A field of variance 1 that exists only on grids, given noisy measurements inside and outside its box."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ....simd.arrays import Scratch, from_lanes
from ...dense import DenseSum
from ...protocol import Cells, Field, FieldCost, GridField
from ...stationary import distances_beyond
from ..base import Modifier, block_inputs
from .measurements import JITTER, Measurements
from .outside_values import OutsideValues, pooled_outside

# (a free sample, normals for the measurements inside, simulated measurements outside) conditions the sample in place.
# The sample is (blocks, cells, LANES), and the others are (blocks * LANES, measurements).
Correction = Callable[[np.ndarray, np.ndarray, np.ndarray], None]

_scratch = Scratch()


class ConditionedGrid(Modifier):
    """The kriging mean, plus what kriging leaves unexplained of a free sample on the grid.

    That sample is measured by interpolation. The last inputs are the noise, with the variance that interpolation loses.
    """

    def __init__(self, inner: Field, data: Measurements, size: Sequence[float]) -> None:
        beyond = distances_beyond(data.points, size).any(axis=0)
        self.data, self.size = data, size
        self.inside, self.inside_noise = data.points[:, ~beyond], data.noise[~beyond]
        self.outside, self.outside_variances = pooled_outside(
            data.points[:, beyond], data.variances[beyond], data.correlation, size
        )
        super().__init__(inner, len(self.inside_noise) + len(self.outside_variances))
        self.in_slabs = False

    def on_cells(self, cells: Cells) -> GridField:
        free, correct, inside = self.inner.on_cells(cells), self.correction(cells), len(self.inside_noise)
        outside = None
        if len(self.outside_variances):
            outside = OutsideValues(
                cells, self.size, self.outside, self.outside_variances, self.data.correlation
            )

        def fill(inputs: np.ndarray, first_block: int, out: np.ndarray) -> None:
            free(inputs, first_block, out)
            normals = block_inputs(
                inputs[:, -self.extra_inputs :], self.extra_inputs, first_block, len(out)
            ).T
            own, others = normals[:, :inside], normals[:, inside:]
            correct(out, own, outside(out, others) if outside else others)

        return fill

    def _stencils(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells' numbers and weights, as (corners, measurements inside)."""
        lines, numbers, weights = cells.coordinates(self.size), [], []
        places = [np.interp(self.inside[a], lines[a], np.arange(len(lines[a]))) for a in cells.order]
        lows, shares = np.divmod(places, 1)
        for corner in itertools.product((0, 1), repeat=len(lines)):
            shape, offsets = [len(lines[a]) for a in cells.order], np.array(corner)[:, None]
            numbers.append(np.ravel_multi_index(tuple(lows.astype(int) + offsets), shape, mode="clip"))
            weights.append(np.where(offsets, shares, 1 - shares).prod(axis=0))
        return np.array(numbers), np.array(weights)

    def correction(self, cells: Cells) -> Correction:
        between, points = self.data.correlation.between, cells.points(self.size)
        stencil = list(zip(*self._stencils(cells), strict=True))

        def with_measured(others: np.ndarray) -> np.ndarray:
            interpolated = sum(w[:, None] * between(points[:, n], others) for n, w in stencil)
            return np.vstack([interpolated, between(self.outside, others)])

        among = np.hstack(
            [sum(w * with_measured(points[:, n]) for n, w in stencil), with_measured(self.outside)]
        )
        lost = np.maximum(1 - np.diag(among)[: len(self.inside_noise)], 0)
        noise = np.sqrt(self.inside_noise**2 + lost + JITTER)
        inverse = np.linalg.inv(among + np.diag(np.append(noise**2, self.outside_variances)))

        def parts(some: slice) -> tuple[np.ndarray, np.ndarray]:
            return self.data.mean(points[:, some]), -inverse @ with_measured(points[:, some])

        kriging = DenseSum(parts, points.shape[1], self.extra_inputs, False)

        def correct(sample: np.ndarray, normals: np.ndarray, measured: np.ndarray) -> None:
            if len(noise):
                interpolated = functools.reduce(np.add, (w[:, None] * sample[:, n] for n, w in stencil))
                measured = np.hstack([from_lanes(interpolated, len(normals)) + noise * normals, measured])
            kriging(measured, 0, change := _scratch.take(*sample.shape))
            sample += change

        return correct

    def cost(self, counts: tuple[int, ...]) -> FieldCost:
        cost, entries = super().cost(counts), self.extra_inputs * float(np.prod(counts, dtype=float))
        return replace(
            cost,
            seconds=cost.seconds + 1e-10 * entries,
            memory=cost.memory + 8 * entries,
            setup=cost.setup + 1e-8 * 2 ** len(counts) * entries,
        )
