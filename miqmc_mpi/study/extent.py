"""The box that a study fills, or the one around its mesh, and places in it.

A study gives places in the user's coordinates. The numerics measure them from the box's lowest corner.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_ROUNDING_ULPS = 4  # the origin, the size and the place are each rounded, and so is their sum

Intervals = Sequence[Sequence[float]]  # a box, as (low, high) for each axis


def spread_points(count: int, dim: int) -> np.ndarray:
    """Return points (dim, count) in the unit cube that lie on no grid: a Kronecker sequence."""
    return np.outer(np.sqrt([2, 3, 5, 7][:dim]), np.arange(1, count + 1)) % 1


def box_text(box: Intervals) -> str:
    return " x ".join(f"[{low:.12g}, {high:.12g}]" for low, high in box)


@dataclass(frozen=True)
class Extent:
    """A box with sides along the axes.

    Parameters
    ----------
    origin
        Its lowest corner.
    size
        Its sides.

    Examples
    --------
    >>> site = Extent(origin=(500_000.0, 0.1), size=(800.0, 0.2))
    >>> site.from_corner([500_200.0, 0.3])
    (200.0, 0.2)
    """

    origin: tuple[float, ...]
    size: tuple[float, ...]

    @property
    def dim(self) -> int:
        return len(self.size)

    @property
    def bounds(self) -> tuple[tuple[float, float], ...]:
        return tuple((low, low + side) for low, side in zip(self.origin, self.size, strict=True))

    @property
    def centre(self) -> tuple[float, ...]:
        return tuple(low + side / 2 for low, side in zip(self.origin, self.size, strict=True))

    def rounding(self, axis: int) -> float:
        """Return the distance along an axis within which two of the user's coordinates mean the same place."""
        return _ROUNDING_ULPS * math.ulp(max(map(abs, self.bounds[axis])))

    def along(self, axis: int, coordinate: float) -> float:
        """Return the distance from the corner along one axis. A place on a face, up to round-off, is exactly on it."""
        distance = coordinate - self.origin[axis]
        faces = (0.0, self.size[axis])
        return next((face for face in faces if abs(distance - face) <= self.rounding(axis)), distance)

    def from_corner(self, point: Sequence[float]) -> tuple[float, ...]:
        return tuple(self.along(axis, x) for axis, x in enumerate(point))

    def box_from_corner(self, box: Intervals) -> list[tuple[float, float]]:
        return [(self.along(axis, low), self.along(axis, high)) for axis, (low, high) in enumerate(box)]

    def points_from_corner(self, points: np.ndarray) -> np.ndarray:
        """Like `from_corner`, for points (dim, n)."""
        distances = points - np.array(self.origin)[:, None]
        nearest = np.clip(distances, 0, np.array(self.size)[:, None])
        slack = np.array([[self.rounding(axis)] for axis in range(self.dim)])
        return np.where(abs(distances - nearest) <= slack, nearest, distances)

    def at_shares(self, shares: np.ndarray) -> np.ndarray:
        """Map points (dim, n) in the unit cube to the user's coordinates."""
        return np.array(self.origin)[:, None] + shares * np.array(self.size)[:, None]

    def check_point(self, key: str, point: Sequence[float], axes: Sequence[int] = ()) -> None:
        """Raise ValueError unless a point lies in the box. It has a coordinate for each of `axes`, by default all."""
        axes = axes or range(self.dim)
        if len(point) != len(axes):
            raise ValueError(f"{key}: has {len(point)} coordinates, but model.dim is {len(axes)}")
        if not all(map(self._holds, axes, point)):
            raise ValueError(f"{key}: {list(point)} lies outside the box {self._text(axes)}")

    def check_part(self, key: str, box: Intervals, axes: Sequence[int] = ()) -> None:
        """Raise ValueError unless a box lies in this one. It has an interval for each of `axes`, by default all."""
        axes = axes or range(self.dim)
        if len(box) != len(axes) or not all(
            len(ends) == 2 and self.along(axis, ends[0]) < self.along(axis, ends[1])
            for axis, ends in zip(axes, box, strict=True)
        ):
            shares = (0.25, 0.5)
            example = [[self.origin[axis] + self.size[axis] * share for share in shares] for axis in axes]
            raise ValueError(f"{key}: should be one [low, high] with low < high per axis, such as {example}")
        if not all(self._holds(axis, x) for axis, ends in zip(axes, box, strict=True) for x in ends):
            raise ValueError(f"{key}: reaches outside the box {self._text(axes)}")

    def _holds(self, axis: int, coordinate: float) -> bool:
        return 0 <= self.along(axis, coordinate) <= self.size[axis]

    def _text(self, axes: Sequence[int]) -> str:
        return box_text([self.bounds[axis] for axis in axes])
