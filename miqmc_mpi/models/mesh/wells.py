"""Wells in a mesh: a point sink in 2-D, and a vertical line sink with an even inflow in 3-D.

A well takes rate * (the mean of v_i over the well) from node i. These shares add up to 1, so the fluxes balance
wherever the well lies. The head at a point x is then that which a well at x would cause at the well, so away from the
well it converges as any head at a point does.
"""

from dataclasses import dataclass

import numpy as np

from .simplices import Mesh, barycentric

_STAND_IN_POINTS = 64  # along a screen that a coarse mesh misses


@dataclass(frozen=True, eq=False)
class Well:
    """A well that pumps out `rate`, evenly from the point `low` to the point `high`. In 2-D the two are the same.

    Examples
    --------
    >>> triangle = Mesh(np.array([[0.0, 0], [1, 0], [0, 1]]), np.array([[0, 1, 2]]), {}, {})
    >>> Well(np.array([0.5, 0.25]), np.array([0.5, 0.25]), rate=4.0).withdrawals(triangle).tolist()
    [1.0, 2.0, 1.0]
    """

    low: np.ndarray
    high: np.ndarray
    rate: float
    whole_height: bool = False  # whether the screen follows each mesh's own bottom and top

    def withdrawals(self, mesh: Mesh) -> np.ndarray:
        """Return what the well takes from each node."""
        if mesh.dim == 2:
            return self._at_points(mesh, self.low[None])
        elements, ends = mesh.along_line(self.low, 2)
        if not self.whole_height:
            ends = ends.clip(self.low[2], self.high[2])
        lengths = ends[:, 1] - ends[:, 0]
        if not lengths.any():  # between a curved boundary and a coarse mesh's facets
            shares = (np.arange(_STAND_IN_POINTS) + 0.5) / _STAND_IN_POINTS
            return self._at_points(mesh, self.low + shares[:, None] * (self.high - self.low))
        # Within an element v_i is linear, so its mean is its value at the middle.
        middles = np.c_[np.tile(self.low[:2], (len(ends), 1)), ends.mean(axis=1)]
        weights = barycentric(mesh.corners(elements), middles) * (lengths / lengths.sum())[:, None]
        return self.rate * np.bincount(mesh.elements[elements].ravel(), weights.ravel(), len(mesh.points))

    def _at_points(self, mesh: Mesh, points: np.ndarray) -> np.ndarray:
        return mesh.interpolation(points)[0].T @ np.full(len(points), self.rate / len(points))
