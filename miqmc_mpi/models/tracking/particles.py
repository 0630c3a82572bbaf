"""What the particle trackers share."""

import math
from collections.abc import Sequence

import numpy as np

from ..box.domain import Axis


class TrappedParticle(ArithmeticError):
    pass


def in_cells(axes: Sequence[Axis], start: Sequence[float]) -> np.ndarray:
    """Return a point's coordinates in cell widths."""
    return np.array([min(x / axis.size, 1.0) * axis.cells for x, axis in zip(start, axes, strict=True)])


def _place_text(axes: Sequence[Axis], point: Sequence[float] | np.ndarray) -> str:
    """Write a point in the user's coordinates, to a thousandth of the box."""
    rounded = [
        round(axis.origin + x, 3 - math.floor(math.log10(axis.size)))
        for axis, x in zip(axes, point, strict=True)
    ]
    return f"[{', '.join(f'{x:.12g}' for x in rounded)}]"


def trapped(axes: Sequence[Axis], start: Sequence[float], end: np.ndarray) -> TrappedParticle:
    return TrappedParticle(
        f"the particle from {_place_text(axes, start)} never leaves the box, so it has no breakthrough time. "
        f"A sink or a point of rest holds it near {_place_text(axes, end)}"
    )
