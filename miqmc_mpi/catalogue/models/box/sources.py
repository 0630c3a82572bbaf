"""Builds the source and the recharge on a box, integrated if they have features that the coarse grids would miss."""

from collections.abc import Sequence

import numpy as np

from ....models.box.domain import Axis
from ....models.box.sources import PiecewiseSource, Source, cell_totals, node_totals
from ....models.box.subdivision import Bounds, blind_spacing, subdivide
from ....study.formula_roughness import formula_range
from ....study.functions import python_function
from ...fields.building import spread_points
from ...fingerprints import Fingerprints
from ...schema import Study

# Of the side. Samples keep this far from the two faces, and so off round places, where a source may be infinite.
_MARGINS = (1.3e-10, 2.9e-10)
_SAME_TOTALS = 1e-7  # relative; then the source's jumps lie on grid lines
_NOTABLE_ERROR = 1e-4  # of the integral, unless a relative tolerance is tighter


def build_source(
    study: Study, key: str, axes: Sequence[Axis], prints: Fingerprints, warnings: list[str]
) -> Source:
    """Return `model.source` or `model.recharge`, by the distances from the corner. In 3-D recharge has only x and y."""
    if isinstance(given := getattr(study.model, key), float):
        return given
    name, dim = f"model.{key}", study.model.dim
    origin, size = np.array(study.origin), np.array([axis.size for axis in axes])
    trial = origin[:, None] + spread_points(2048, dim) * size[:, None]
    function = prints.function(name, given, trial)
    axes = axes[:2] if key == "recharge" else axes
    own = len(axes)

    def in_users(distances: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        top = [np.full_like(distances[0], size[-1])] * (dim - own)
        return np.array([x + low for x, low in zip([*distances, *top], origin, strict=True)])

    def from_unit(points: np.ndarray) -> np.ndarray:
        return in_users(
            [(_MARGINS[0] + (1 - sum(_MARGINS)) * x) * side for x, side in zip(points, size, strict=False)]
        )

    def at_points(*distances: np.ndarray) -> np.ndarray:
        return function(in_users(distances))

    if own < dim and not np.array_equal(function(trial), function(np.vstack([trial[:2], trial[2, ::-1]]))):
        prints.use_scheme("recharge that depends on z", 2)
    bounds: Bounds | None = None
    if not python_function(name, given):
        bounds = lambda low, high: formula_range(given, from_unit(low), from_unit(high))[:2]  # noqa: E731
    else:
        spacing = " x ".join(f"{axis.size * blind_spacing(own):.2g}" for axis in axes)
        warnings.append(
            f"{name} was searched for small features at points {spacing} apart, and is assumed to have no smaller "
            "ones. In a formula they are found at any size"
        )
    tolerances = [study.estimator.relative_tolerance, *(table.relative_tolerance for table in study.quantity)]
    needed = min([_NOTABLE_ERROR, *(tolerance / 3 for tolerance in tolerances if tolerance)])
    first_refined = [2 * axis.cells for axis in axes]
    found = subdivide(lambda points: function(from_unit(points)), bounds, first_refined, needed)
    total = float(abs(found.pieces.mean) @ found.pieces.volume * size[:own].prod())
    total *= study.model.thickness if name == "model.source" else 1.0
    if (share := _least_flow_tolerance(study) / 3 / max(total, 1e-300)) < min(needed, found.error):
        found = subdivide(lambda points: function(from_unit(points)), bounds, first_refined, needed := share)
    if found.error > needed:
        warnings.append(
            f"{name} has so much fine detail that its integral is known only to about {found.error:.1g} of its "
            "size, which the error bar does not cover"
        )
    if found.is_smooth:
        return at_points
    pieces, sides = found.pieces[found.pieces.mean != 0], size[:own, None]
    volumes = pieces.volume * sides.prod()
    return PiecewiseSource(
        pieces.low * sides, pieces.high * sides, pieces.mean * volumes, pieces.tilt * volumes, at_points
    )


def _least_flow_tolerance(study: Study) -> float:
    """The least absolute tolerance on an outflow, which has the error of a source's integral in it."""
    flows = [each for each in study.quantity if each.meaning == "outflow" and not each.relative_tolerance]
    return min((each.tolerance or study.estimator.tolerance or np.inf for each in flows), default=np.inf)


def simplest_source(study: Study, source: Source, axes: Sequence[Axis], prints: Fingerprints) -> Source:
    """Return the source's function in place of its pieces, if it jumps only on the lines of the final grid."""
    if not isinstance(source, PiecewiseSource):
        return source
    totals = node_totals if study.model.discretisation == "finite-difference" else cell_totals
    for level in (0, 1):
        grid = [axis.refined(level) for axis in axes[: len(source.low)]]
        right = totals(source, grid)
        if abs(totals(source.function, grid) - right).sum() > _SAME_TOTALS * abs(right).sum():
            prints.use_scheme("sources smaller than a cell", 2)
            return source
    return source.function
