"""Finds the point of rest just downstream of a well, where a capture zone ends.

The velocity is nearly constant within a triangle, so that end is misplaced by a share of the triangles' size, while the
rest of the zone's edge converges at second order. So the plan gets small triangles there.
"""

from collections.abc import Iterator

import numpy as np
import shapely

from ....models.protocol import Probes
from ....models.site.model import SiteModel
from ....models.site.problem import SiteProblem
from ....models.site.quantities import Heads
from ....solvers.choice import SolverSettings
from .places import SitePlaces

_RADII = np.geomspace(2e-3, 0.5, 64)  # of the circles round a well, over the root of the site's area
_ANGLES = 48
_CLEAR_FALL = 4  # circles further out, which have to be lower than the point of rest
_SIZE = 1 / 8  # of the triangles at the point of rest, over its distance from the well
_MOST_CELLS = 4000  # of the coarsest level, if the search is to use the next


def points_of_rest(places: SitePlaces, problem: SiteProblem) -> Iterator[tuple[float, ...]]:
    """Yield a focus of the plan for each watched well, from the flow for the median inputs.

    The point is a saddle of the heads. So it is the lowest point of its circle round the well, and higher than the
    lowest points of the circles beside that.
    """
    shapes, radii = places.shapes, _RADII * places.shapes.outline.area**0.5
    around = np.multiply.outer(radii, np.exp(2j * np.pi * np.arange(_ANGLES) / _ANGLES))
    if not (numbers := sorted(places.watched_wells)):
        return
    circles = places.wells[numbers, None, None] + np.stack([around.real, around.imag], axis=-1)
    is_inside = shapely.contains_xy(shapes.outline, circles[..., 0], circles[..., 1])
    points = shapes.outward(circles[is_inside])
    if shapes.extent.dim == 3:
        middles = np.clip([problem.wells[n].heights for n in numbers], *shapes.extent.bounds[2]).mean(axis=1)
        points = np.column_stack([points, middles[np.nonzero(is_inside)[0]]])
    heads = np.full(is_inside.shape, np.inf)
    heads[is_inside] = _median_heads(problem, points)
    for own_circles, own_heads in zip(circles, heads, strict=True):
        lowest = own_heads.min(axis=1)
        for circle in range(1, len(radii) - _CLEAR_FALL):
            if lowest[circle] == lowest[: circle + _CLEAR_FALL + 1].max() < np.inf:
                yield *own_circles[circle, own_heads[circle].argmin()], _SIZE * radii[circle]
                break


def _median_heads(problem: SiteProblem, points: np.ndarray) -> np.ndarray:
    wanted = {"heads": (Probes(points, np.empty((0, 3), int), ()), Heads(points))}
    model = SiteModel(problem, {}, wanted, SolverSettings(has_petsc=False))
    index = (int(problem.field.moments[0].size <= _MOST_CELLS), *[0] * (model.directions - 1))
    inputs = np.zeros((1, model.inputs(index)))
    inputs[:, model.uniform_inputs(index)] = 0.5
    return model.evaluate(index, inputs)[0]
