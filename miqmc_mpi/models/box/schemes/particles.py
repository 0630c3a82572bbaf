"""The outputs of the finite volumes that follow particles: when they end, and where."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ....simd.arrays import LANES
from ....study.distributions.laws import Law
from ...tracking.particles import trapped
from ...tracking.pollock import FIRST_WELL, Paths, Tracker
from ..domain import Axes, Face, Point, Well
from .protocol import Flow, Reader


class Particles:
    """Follows particles through one grid.

    Parameters
    ----------
    axes, tracker
        The grid, and the tracker on it.
    wells
        The tracker's wells, by their numbers in the study.
    changes
        Maps a flow to the tracker's changes of the uncertain numbers, (blocks, numbers, LANES).
    """

    def __init__(
        self, axes: Axes, tracker: Tracker, wells: Mapping[int, Well], changes: Callable[[Flow], np.ndarray]
    ) -> None:
        self._axes, self._tracker, self._wells, self._changes = axes, tracker, wells, changes

    def travel_time(self, start: Point, porosity: float | Law) -> Reader:
        track = self._from_points(np.array([start]))

        def read(flow: Flow, out: np.ndarray) -> None:
            paths = track(flow, np.full(out.shape, math.inf))
            if not math.isnan(paths.trap[0]):
                raise trapped(
                    [(axis.origin, axis.size) for axis in self._axes], start, paths.trap[: len(start)]
                )
            np.multiply(paths.times[:, 0], flow.positive(porosity), out=out)

        return read

    def arrivals(
        self, starts: np.ndarray, destination: int | Sequence[Face], within: float, porosity: float | Law
    ) -> Callable[[Flow], np.ndarray]:
        if isinstance(destination, int):
            ends = [FIRST_WELL + list(self._wells).index(destination)]
        else:
            ends = [2 * axis + side for axis, side in destination]
        track = self._from_points(starts)

        def read(flow: Flow) -> np.ndarray:
            with np.errstate(over="ignore"):
                limits = np.full((len(flow.pressures), LANES), within) / flow.positive(porosity)
            return (track(flow, limits).ends[..., None] == ends).any(axis=-1).astype(float)

        return read

    def _from_points(self, starts: np.ndarray) -> Callable[[Flow, np.ndarray], Paths]:
        is_in_well = np.empty((len(starts), len(self._wells)), bool)
        for number, well in enumerate(self._wells.values()):
            is_in_well[:, number] = ((starts >= well.low) & (starts <= well.high)).all(axis=1)
        track = self._tracker.from_points(starts, is_in_well)
        return lambda flow, limits: track(
            flow.samples, flow.resistivities, flow.pressures, self._changes(flow), limits
        )
