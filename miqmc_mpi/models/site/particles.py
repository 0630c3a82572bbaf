"""The outputs of a site that follow particles: where they end, and when."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...simd.sparse import AffineMap
from ..mesh.simplices import place_text
from ..tracking.particles import TrappedParticle
from ..tracking.prism_paths import LEAKY, PLAIN, SEALED, track_all
from .cells import Cells
from .equations import Equations, Solution
from .problem import Surface
from .quantities import SiteReader, faces_of_name

_INWARDS = 1e-9  # a particle starts this share of the way to its cell's centre, so that it is on no face


def _turns(cells: Cells) -> np.ndarray:
    """Return for each slot of an upright face which corner of the neighbouring cell each of its own corners is."""
    size, slots = cells.faces.shape[1], np.arange(cells.faces.size)
    own, other = (cells.plan.elements[part // size % cells.triangles] for part in (slots, cells.opposite))
    matches = own[:, :, None] == other[:, None, :]
    return np.where(matches.any(axis=2), matches.argmax(axis=2), cells.opposite[:, None] % size).astype(
        np.int8
    )


def _well_shares(equations: Equations) -> Any:
    """Return the sparse matrix (cells, wells) of the shares of each well's rate that the cells give."""
    cells, wells = equations.cells, equations.problem.wells
    parts = [(np.zeros(0, int), np.zeros(0)), *(cells.well_shares(well.node, well.heights) for well in wells)]
    around, shares = map(np.concatenate, zip(*parts, strict=True))
    starts = np.cumsum([len(part) for part, _ in parts])
    return sparse.csc_matrix((shares, around, starts), (len(cells.volumes), len(wells))).tocsr()


class _Tracker:
    """Follows particles from some points (n, dim) towards a well, by its number, or a boundary or a river."""

    def __init__(
        self, equations: Equations, points: np.ndarray, destination: int | Surface | str | None
    ) -> None:
        cells, self._problem = equations.cells, equations.problem
        is_open = equations.is_leaky | equations.has_head | (np.diff(equations.inflows.indptr) > 0)
        kinds = np.where(is_open[cells.faces.ravel()], LEAKY, np.where(cells.opposite < 0, SEALED, PLAIN))
        is_destination = np.zeros(len(cells.areas), bool)
        if isinstance(destination, Surface | str):
            is_destination[faces_of_name(equations, destination)] = True
        shares = _well_shares(equations)
        pumped = np.flatnonzero(shares.getnnz(axis=1))
        rows = np.full(len(cells.volumes), -1, np.int32)
        rows[pumped] = np.arange(len(pumped))
        of_all = shares[pumped]
        is_wanted = np.array([number == destination for number in range(shares.shape[1])], float)
        self._sinks = AffineMap(sparse.vstack([of_all, of_all.multiply(is_wanted[None])]))
        by_slot = cells.opposite.astype(np.int32), kinds.astype(np.int8), is_destination[cells.faces.ravel()]
        self._cells = (1 / cells.volumes, rows, *by_slot, _turns(cells), by_slot[0] // cells.faces.shape[1])
        self._flows = equations.outflows(np.arange(cells.faces.size))
        triangles, in_plan = cells.plan.locate(points[:, :2] - cells.extent.origin[:2])
        layers, heights = cells.in_layers(points)
        in_plan = in_plan.clip(_INWARDS) / in_plan.clip(_INWARDS).sum(axis=1, keepdims=True)
        places = np.column_stack([in_plan, heights.clip(_INWARDS, 1 - _INWARDS)])
        last_cells = np.flatnonzero(is_destination[cells.faces].any(axis=1) | (shares @ is_wanted > 0))
        self._starts = (layers * cells.triangles + triangles, np.ascontiguousarray(places), last_cells)

    def __call__(self, solution: Solution, within: float, wants_time: bool) -> np.ndarray:
        numbers, wells = solution.numbers, self._problem.wells
        rates = np.empty((len(numbers), len(wells), numbers.shape[2]))
        for number, well in enumerate(wells):
            rates[:, number] = np.maximum(well.rate.drawn(numbers), 0)
        porosity = np.maximum(self._problem.porosity.drawn(numbers), np.finfo(float).tiny)
        out = np.zeros((len(numbers), len(self._starts[0]), numbers.shape[2]))
        with np.errstate(all="ignore"):  # the spare lanes may hold anything
            flows, limits = self._flows(solution), within / porosity
        track_all(
            self._cells, self._starts, solution.samples, flows, self._sinks(rates), limits, wants_time, out
        )
        return out * porosity[:, None] if wants_time else out


@dataclass(frozen=True)
class Capture:
    """For each of some points (n, dim), the share of a particle that gets from there to a destination in some time.

    The destination is the number of a well, the name of a condition, or a surface.
    """

    points: np.ndarray
    destination: int | Surface | str
    within: float = math.inf

    @property
    def particles(self) -> int:
        return len(self.points)

    def reader(self, equations: Equations) -> SiteReader:
        track = _Tracker(equations, self.points, self.destination)
        return lambda solution: track(solution, self.within, wants_time=False)


@dataclass(frozen=True)
class BreakthroughTime:
    """The time by which half of a particle from `start` has left through a boundary, a river or a well."""

    start: np.ndarray
    particles = 1

    def reader(self, equations: Equations) -> SiteReader:
        track = _Tracker(equations, self.start[None], None)

        def read(solution: Solution) -> np.ndarray:
            if np.isinf(times := track(solution, math.inf, wants_time=True)).any():
                raise TrappedParticle(
                    f"the particle from {place_text(self.start)} never leaves the site, so it has no breakthrough "
                    "time. A sink or a point of rest holds it"
                )
            return times

        return read
