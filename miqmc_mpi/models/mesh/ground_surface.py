"""The part of a mesh's boundary through which recharge enters: all that can be seen from straight above."""

import numpy as np

from .defects import containing
from .simplices import Mesh, barycentric

_UPRIGHT = 1e-7  # a facet is a vertical wall if its unit normal has a smaller upward component


def ground_surface(mesh: Mesh, outline: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the facets of the outline that face upwards, and for each its horizontal area over its own.

    Up is along the last axis. A facet is left out if the mesh lies above its centre, as on the floor of a tunnel.

    Examples
    --------
    >>> slope = Mesh(np.array([[0.0, 0], [4, 0], [0, 3]]), np.array([[0, 1, 2]]), {}, {})
    >>> facets, shares = ground_surface(slope, np.array([[0, 1], [1, 2], [2, 0]]))
    >>> facets.tolist(), shares.round(12).tolist()
    ([[1, 2]], [0.8])
    """
    elements, opposite, numbers = mesh.sides(outline)
    inwards = mesh.gradients(elements)[np.arange(len(elements)), opposite]
    upwards = -inwards[:, -1] / np.linalg.norm(inwards, axis=1)
    facets, shares = outline[numbers[upwards > _UPRIGHT]], upwards[upwards > _UPRIGHT]
    plan = Mesh(mesh.points[:, :-1], facets, {}, {})
    lower, upper = containing(plan, plan.centroids)
    weights = barycentric(plan.corners(upper), plan.centroids[lower])
    heights = (weights * mesh.points[facets[upper], -1]).sum(axis=1)
    is_under = heights > mesh.points[facets[lower], -1].mean(axis=1) + mesh.slack[-1]
    exposed = ~np.isin(np.arange(len(facets)), lower[is_under & (lower != upper)])
    return facets[exposed], shares[exposed]
