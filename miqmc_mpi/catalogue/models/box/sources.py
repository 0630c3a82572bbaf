"""Builds the source, the recharge and the faces' values on a box, integrated if coarse grids would miss a feature."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....models.box.domain import Axis, Face
from ....models.box.sources import PiecewiseSource, Source
from ....models.box.subdivision import Function, Pieces, blind_spacing, subdivide
from ....study.extent import Extent, spread_points
from ....study.formula_roughness import formula_range
from ....study.functions import python_function
from ...estimator import EstimatorTable
from ...notes import Notes
from ...quantities.base import QuantityKind

# Of the side. Samples keep this far from the two faces, and so off round places, where a source may be infinite.
_MARGINS = (1.3e-10, 2.9e-10)
_SAME_TOTALS = 1e-7  # relative; then the source's jumps lie on grid lines
_NOTABLE_ERROR = 1e-4  # of the integral, unless a relative tolerance is tighter
_SHARE_OF_TOLERANCE = 3  # an integral's error may be one part in this many
# The pieces along each axis of a face, by its dimension. A head that is read on the face is as exact as they are.
_FEWEST_ON_A_FACE = {1: 2048, 2: 192}
_TRIAL_POINTS = 2048


class SourceBuilder:
    """The quantities' tolerances decide how well a source has to be integrated."""

    def __init__(
        self, extent: Extent, quantities: Sequence[QuantityKind], estimator: EstimatorTable, notes: Notes
    ) -> None:
        self._extent, self._notes = extent, notes
        relative = filter(
            None, [estimator.relative_tolerance, *(kind.relative_tolerance for kind in quantities)]
        )
        self._relative_error = min(
            [_NOTABLE_ERROR, *(tolerance / _SHARE_OF_TOLERANCE for tolerance in relative)]
        )
        # An outflow has the absolute error of a source's integral in it.
        flows = [kind for kind in quantities if "fluxes" in kind.needs and not kind.relative_tolerance]
        absolute = (flow.tolerance or estimator.tolerance or math.inf for flow in flows)
        self._absolute_error = min(absolute, default=math.inf) / _SHARE_OF_TOLERANCE

    def build(self, key: str, value: Any, axes: Sequence[Axis], thickness: float = 1.0) -> Source:
        """Return the number, formula or function of a key as a source, by the distances from the corner.

        Parameters
        ----------
        axes
            Those along which it varies. If they lack the vertical one, it is read on top of the box.
        thickness
            The factor from its integral to the flow that it causes.
        """
        if isinstance(value, float):
            return value
        extent, dim = self._extent, len(axes)
        trial = extent.at_shares(spread_points(_TRIAL_POINTS, extent.dim))
        function = self._notes.function(key, value, trial)
        on_top = {}
        if dim < extent.dim:
            on_top = {dim: extent.size[dim]}
            if not np.array_equal(function(trial), function(np.vstack([trial[:2], trial[2, ::-1]]))):
                self._notes.use_scheme("recharge that depends on z", 2)
        part = _Restriction(value, function, extent, on_top)
        pieces = self._pieces(key, part, [axis.cells for axis in axes], thickness)
        return part if pieces is None else part.piecewise(pieces[pieces.mean != 0])

    def on_face(
        self, key: str, value: Any, face: Face, cells: Sequence[int], flow: float
    ) -> tuple[float, Source | None]:
        """Return the value of a boundary condition as a number, and the profile that is added to it if it varies.

        The number is the median, so that a narrow window stands out even on a high datum.

        Parameters
        ----------
        cells
            By axis of the box, the cells of the coarsest grid.
        flow
            The factor from the value's integral to the flow that it causes.
        """
        if isinstance(value, float):
            return value, None
        extent, (across, side) = self._extent, face
        shares = spread_points(_TRIAL_POINTS, extent.dim)
        shares[across] = side
        function = self._notes.function(key, value, trial := extent.at_shares(shares))
        median = float(np.median(function(trial)))
        if extent.dim == 1:
            return median, None
        part = _Restriction(value, function, extent, {across: side * extent.size[across]}, median)
        counts = np.delete(cells, across).tolist()
        if (pieces := self._pieces(key, part, counts, flow, _FEWEST_ON_A_FACE[len(counts)])) is None:
            return median, part if np.ptp(function(trial)) else None
        profile = part.piecewise(pieces)
        # The trial points miss a narrow window, so its size and its place get a fingerprint too.
        self._notes.fingerprint_values(
            key, np.vstack([pieces.low + pieces.high, 1 + 0 * pieces.mean]) @ abs(profile.totals)
        )
        return median, profile

    def _pieces(
        self, key: str, part: "_Restriction", cells: Sequence[int], flow: float, fewest: int = 1
    ) -> Pieces | None:
        """Return the pieces that integrate a function, or None if grids with twice the `cells` resolve it."""
        if is_python := bool(python_function(key, part.value)):
            spacing = " x ".join(f"{side * blind_spacing(len(cells)):.2g}" for side in part.sides)
            self._notes.warn(
                f"{key} was searched for small features at points {spacing} apart, and is assumed to have no smaller "
                "ones. In a formula they are found at any size"
            )
        arguments = (part.in_unit_box, None if is_python else part.bounds, [2 * count for count in cells])
        integral = subdivide(*arguments, needed := self._relative_error)
        total = float(abs(integral.pieces.mean) @ integral.pieces.volume * part.sides.prod()) * flow
        share = self._absolute_error / max(total, 1e-300)
        if share < min(needed, integral.error) or (fewest > 1 and not (integral.is_smooth or is_python)):
            integral = subdivide(*arguments, needed := min(share, needed), fewest)
        if integral.error > needed:
            self._notes.warn(
                f"{key} has so much fine detail that its integral is known only to about {integral.error:.1g} of its "
                "size, which the error bar does not cover"
            )
        return None if integral.is_smooth else integral.pieces

    def simplest(
        self, source: Source, axes: Sequence[Axis], totals: Callable[[Source, Sequence[Axis]], np.ndarray]
    ) -> Source:
        """Return the source's function in place of its pieces, if it jumps only on the lines of the final grid.

        `totals` gives what each cell or node of a grid gets.
        """
        if not isinstance(source, PiecewiseSource):
            return source
        for level in (0, 1):
            grid = [axis.refined(level) for axis in axes[: len(source.low)]]
            right = totals(source, grid)
            if abs(totals(source.function, grid) - right).sum() > _SAME_TOTALS * abs(right).sum():
                self._notes.use_scheme("sources smaller than a cell", 2)
                return source
        return source.function


@dataclass(frozen=True)
class _Restriction:
    """A study's function less an offset, on the box or on a plane in it. It is called with distances from the corner.

    Attributes
    ----------
    value, function
        What the study gives, and that as a function of the user's coordinates.
    fixed
        For the axis across the plane, the plane's distance from the corner.
    """

    value: Any
    function: Function
    extent: Extent
    fixed: Mapping[int, float]
    offset: float = 0.0

    @property
    def sides(self) -> np.ndarray:
        return np.delete(self.extent.size, list(self.fixed))

    def __call__(self, *distances: np.ndarray) -> np.ndarray:
        return self.function(self._in_users_coordinates(distances)) - self.offset

    def in_unit_box(self, points: np.ndarray) -> np.ndarray:
        return self(*self._distances(points))

    def bounds(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a formula's least and greatest values in some boxes within the unit box."""
        corners = (self._in_users_coordinates(self._distances(corner)) for corner in (low, high))
        least, most = formula_range(self.value, *corners)[:2]
        return least - self.offset, most - self.offset

    def piecewise(self, pieces: Pieces) -> PiecewiseSource:
        sides, volumes = self.sides[:, None], pieces.volume * self.sides.prod()
        return PiecewiseSource(
            pieces.low * sides, pieces.high * sides, pieces.mean * volumes, pieces.tilt * volumes, self
        )

    def _distances(self, points: np.ndarray) -> list[np.ndarray]:
        return list(map(np.multiply, _MARGINS[0] + (1 - sum(_MARGINS)) * points, self.sides))

    def _in_users_coordinates(self, distances: Sequence[np.ndarray]) -> np.ndarray:
        complete = list(distances)
        for axis, distance in self.fixed.items():
            complete.insert(axis, np.full_like(distances[0], distance))
        return np.array(list(map(np.add, complete, self.extent.origin)))
