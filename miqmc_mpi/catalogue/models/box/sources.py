"""Builds the source and the recharge on a box, integrated if they have features that the coarse grids would miss."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ....models.box.domain import Axis
from ....models.box.sources import PiecewiseSource, Source
from ....models.box.subdivision import blind_spacing, subdivide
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
        extent, dim, size = self._extent, len(axes), np.array(self._extent.size)
        trial = extent.at_shares(spread_points(2048, extent.dim))
        function = self._notes.function(key, value, trial)
        if dim < extent.dim and not np.array_equal(
            function(trial), function(np.vstack([trial[:2], trial[2, ::-1]]))
        ):
            self._notes.use_scheme("recharge that depends on z", 2)

        def in_users_coordinates(distances: Sequence[np.ndarray]) -> np.ndarray:
            top = [np.full_like(distances[0], size[-1])] * (extent.dim - dim)
            return np.array([x + low for x, low in zip([*distances, *top], extent.origin, strict=True)])

        def from_unit_box(points: np.ndarray) -> np.ndarray:
            shares = _MARGINS[0] + (1 - sum(_MARGINS)) * points
            return in_users_coordinates([share * side for share, side in zip(shares, size, strict=False)])

        def at_distances(*distances: np.ndarray) -> np.ndarray:
            return function(in_users_coordinates(distances))

        def bounds(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return formula_range(value, from_unit_box(low), from_unit_box(high))[:2]

        if is_python := bool(python_function(key, value)):
            spacing = " x ".join(f"{axis.size * blind_spacing(dim):.2g}" for axis in axes)
            self._notes.warn(
                f"{key} was searched for small features at points {spacing} apart, and is assumed to have no smaller "
                "ones. In a formula they are found at any size"
            )
        arguments = (
            lambda x: function(from_unit_box(x)),
            None if is_python else bounds,
            [2 * a.cells for a in axes],
        )
        integral = subdivide(*arguments, needed := self._relative_error)
        total = float(abs(integral.pieces.mean) @ integral.pieces.volume * size[:dim].prod()) * thickness
        if (share := self._absolute_error / max(total, 1e-300)) < min(needed, integral.error):
            integral = subdivide(*arguments, needed := share)
        if integral.error > needed:
            self._notes.warn(
                f"{key} has so much fine detail that its integral is known only to about {integral.error:.1g} of its "
                "size, which the error bar does not cover"
            )
        if integral.is_smooth:
            return at_distances
        pieces, sides = integral.pieces[integral.pieces.mean != 0], size[:dim, None]
        volumes = pieces.volume * sides.prod()
        return PiecewiseSource(
            pieces.low * sides,
            pieces.high * sides,
            pieces.mean * volumes,
            pieces.tilt * volumes,
            at_distances,
        )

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
