"""The error for a particle that never leaves the box."""

import math
from collections.abc import Iterable, Sequence

Extent = Sequence[tuple[float, float]]  # by axis, the user's coordinate of the box's low end, and its size


class TrappedParticle(ArithmeticError):
    """A sink or a point of rest holds a particle for ever."""


def _place_text(extent: Extent, point: Iterable[float]) -> str:
    """Write a point in the user's coordinates, to a thousandth of the box."""
    by_axis = zip(extent, point, strict=True)
    rounded = [round(origin + x, 3 - math.floor(math.log10(size))) for (origin, size), x in by_axis]
    return f"[{', '.join(f'{x:.12g}' for x in rounded)}]"


def trapped(extent: Extent, start: Iterable[float], end: Iterable[float]) -> TrappedParticle:
    """Return the error for a particle that got from `start` to `end`, both measured from the box's lowest corner."""
    return TrappedParticle(
        f"the particle from {_place_text(extent, start)} never leaves the box, so it has no breakthrough time. "
        f"A sink or a point of rest holds it near {_place_text(extent, end)}"
    )
