"""What the Darcy model needs from a discretisation. Arrays are (blocks, values, LANES)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from ....simd.compiler import kernel
from ....simd.elementary import exp
from ....simd.lanes import load, store
from ....solvers.protocol import Slab
from ..domain import Axis

Solve = Callable[[Slab, np.ndarray, np.ndarray], None]  # (slab, systems, solutions)


@kernel("float64, float64[:, ::1]")
def to_resistivity(mean: float, fields: np.ndarray) -> None:
    for row in range(len(fields)):
        store(fields, row, exp(-mean - load(fields, row)))


@dataclass(frozen=True)
class Flow:
    """The solutions of a batch, valid until the next is solved. Lanes past `samples` hold nothing."""

    samples: int
    resistivities: np.ndarray  # 1 / k, by cell
    pressures: np.ndarray  # by cell
    velocities: np.ndarray | None = None  # by face, if they do not follow from the pressures


Reader = Callable[[Flow, np.ndarray], None]  # fills (blocks, LANES) with one output, or a rank's part of it


class Discretised(Protocol):
    """A scheme on one grid, or on one rank's slab of it."""

    axes: Sequence[Axis]
    order: tuple[int, ...]  # the axes, from the one that runs slowest in the cells' numbers
    slab: Slab

    def solve(self, fields: np.ndarray, samples: int, solve: Solve) -> Flow:
        """Overwrites `fields`."""

    def outflow(self, axis: int, side: int) -> Reader: ...

    def travel_time(self, start: Sequence[float], porosity: float) -> Reader:
        """Needs the whole grid."""


class Scheme(Protocol):
    in_slabs: ClassVar[bool]  # whether a rank of a team can do with its slab of the cells
    arrays: ClassVar[int]  # values per cell and sample that it holds

    def systems(self, axes: Sequence[Axis]) -> list[tuple[int, int, int]]:
        """Return the solvers' grid, once for each system that a sample needs."""

    def on_grid(self, axes: Sequence[Axis], rank: int, ranks: int) -> Discretised: ...
