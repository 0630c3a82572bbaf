"""Outputs of the Darcy model. Heads are solved for above a datum, which is added where they are read."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from ..protocol import Probes
from .cell_weights import head_weights
from .domain import Axis
from .functional import Functional
from .schemes.protocol import Discretised, Flow, Reader


class Quantity(Protocol):
    in_slabs: ClassVar[
        bool
    ]  # whether it is a sum of parts that the ranks of a team read from their own slabs

    def reader(self, scheme: Discretised) -> Reader: ...


@dataclass(frozen=True)
class MeanPressure:
    """The mean over a box, or the value at a point if `low` and `high` are the same."""

    low: Sequence[float]
    high: Sequence[float]
    datum: float = 0.0
    in_slabs: ClassVar[bool] = True

    def reader(self, scheme: Discretised) -> Reader:
        weights, constant = [], 0.0
        for axis, low, high in zip(scheme.axes, self.low, self.high, strict=True):
            line, offset = head_weights(axis, low, high)
            weights.append(line)
            constant = constant * line.sum() + offset
        return Functional(weights, constant + self.datum).reader(scheme.order, scheme.slab)


@dataclass(frozen=True)
class WholeField:
    """The pressure at the corners of equal cells, `counts` along each axis."""

    counts: Sequence[int]
    datum: float = 0.0

    def probes(self, axes: Sequence[Axis], other_directions: int) -> Probes:
        lines = [
            axis.origin + np.linspace(0, axis.size, n + 1) for axis, n in zip(axes, self.counts, strict=True)
        ]
        numbers = np.arange(math.prod(map(len, lines))).reshape(list(map(len, lines)))
        square = [(0, 0), (1, 0), (1, 1), (0, 1)]
        corners = [(*each, z)[: len(axes)] for z in (0, 1) for each in square][: 2 ** len(axes)]
        cells = [
            numbers[tuple(slice(k, k + n) for k, n in zip(each, self.counts, strict=True))]
            for each in corners
        ]
        levels = [
            max(0, math.ceil(math.log2(n / axis.cells))) for axis, n in zip(axes, self.counts, strict=True)
        ]
        points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(axes))
        return Probes(
            points, np.stack(cells, axis=-1).reshape(-1, len(corners)), (*levels, *[0] * other_directions)
        )

    def reader(self, scheme: Discretised) -> Callable[[np.ndarray], np.ndarray]:
        """Return the map from the pressures of the whole grid to (blocks, points, LANES)."""
        from scipy import sparse

        from ...simd.sparse import AffineMap

        matrix, constants = sparse.identity(1), np.zeros(1)
        for axis, count in zip(scheme.axes, self.counts, strict=True):
            places = np.linspace(0, axis.size, count + 1)
            lines, offsets = map(np.array, zip(*(head_weights(axis, x, x) for x in places), strict=True))
            matrix = sparse.kron(matrix, sparse.csr_matrix(lines), "csr")
            constants = (np.outer(constants, lines.sum(axis=1)) + offsets).ravel()
        cells = np.arange(matrix.shape[1]).reshape([axis.cells for axis in scheme.axes])
        return AffineMap(matrix[:, cells.transpose(scheme.order).ravel()], constants + self.datum)


@dataclass(frozen=True)
class Outflow:
    """The net flux out through some faces, each an axis and a side."""

    faces: Sequence[tuple[int, int]] = ((0, 1),)
    in_slabs: ClassVar[bool] = True

    def reader(self, scheme: Discretised) -> Reader:
        first, *others = (scheme.outflow(*face) for face in self.faces)

        def read(flow: Flow, out: np.ndarray) -> None:
            first(flow, out)
            for other in others:
                other(flow, part := np.empty_like(out))
                out += part

        return read


@dataclass(frozen=True)
class BreakthroughTime:
    """The time from `start` out of the box or into a well, at the Darcy velocity over the porosity."""

    start: Sequence[float]
    porosity: float = 1.0
    in_slabs: ClassVar[bool] = False

    def reader(self, scheme: Discretised) -> Reader:
        return scheme.travel_time(self.start, self.porosity)
