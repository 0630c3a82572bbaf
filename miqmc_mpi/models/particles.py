"""What the particle trackers share."""

from collections.abc import Sequence

import numpy as np

from .domain import Axis


class TrappedParticle(ArithmeticError):
    pass


def in_cells(axes: Sequence[Axis], start: Sequence[float]) -> np.ndarray:
    """Return a point's coordinates in cell widths."""
    return np.array([min(x / axis.size, 1.0) * axis.cells for x, axis in zip(start, axes, strict=True)])


def trapped(start: Sequence[float], end: np.ndarray) -> TrappedParticle:
    place = ", ".join(f"{x:.3g}" for x in end)
    return TrappedParticle(
        f"the particle from {list(start)} never leaves the box, so it has no breakthrough time. "
        f"A sink or a point of rest holds it near [{place}]"
    )
