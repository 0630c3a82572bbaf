"""The flow through a site. In a plan view with the thickness b, it is

    -div(b k grad h) = b source + recharge + sum over the rivers of conductance (stage - h) delta(river)
                       - sum over the wells of rate delta(well).

In 3-D the outline is extended from a bottom to a top. The recharge then enters through the top, and each river and
well acts evenly over a range of heights.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...fields.family import FieldFamily
from ...fields.protocol import Field
from ...study.extent import Extent
from ..mesh.problem import Function, Hierarchy
from ..uncertain import ONE, UncertainNumbers


@dataclass(frozen=True)
class Given:
    """A value of the flow: a known function of the place, times the uncertain number in a slot."""

    pattern: Function
    slot: int = ONE


@dataclass(frozen=True)
class Number:
    """A value that is the same everywhere: a factor times the uncertain number in a slot."""

    factor: float
    slot: int = ONE

    def drawn(self, numbers: np.ndarray) -> np.ndarray:
        """Map the uncertain numbers (blocks, slots, LANES) to its values (blocks, LANES)."""
        return self.factor * numbers[:, self.slot]


@dataclass(frozen=True)
class Surface:
    """Some faces of the cells: the upright ones along a line of the plan, and perhaps the bottom and the top.

    Attributes
    ----------
    line
        The name of the line among the plan's boundaries, or None for no upright faces.
    heights
        The range of heights to which the upright faces are limited.
    ends
        0 for the bottom, and 1 for the top.
    """

    line: str | None
    heights: tuple[float, float] = (-np.inf, np.inf)
    ends: tuple[int, ...] = ()


@dataclass(frozen=True)
class Condition:
    """What holds on a surface. Per area, the inflow is `value`, or `transfer` * (`value` - head) if that is given.

    With `is_head`, the head is `value`. A river is a condition with a transfer, on faces inside the site.
    """

    surface: Surface
    value: Given
    is_head: bool = False
    transfer: Number | None = None


@dataclass(frozen=True)
class Well:
    """A well at a node of the plan. It pumps `rate` evenly from a range of heights."""

    node: int
    rate: Number
    heights: tuple[float, float]


@dataclass(frozen=True)
class SiteField:
    """ln k = zone's mean + zone's deviation * field.

    Attributes
    ----------
    family
        The field on the box around the site.
    moments
        The means and the deviations (2, layers, triangles) of the coarsest cells.
    counts
        If the field is drawn on a grid, its cells along each axis at level 0. None if it has values at any points.
    """

    family: FieldFamily[Field]
    moments: np.ndarray
    counts: tuple[int, ...] | None


@dataclass(frozen=True)
class SiteProblem:
    """Everything that the model solves.

    Attributes
    ----------
    extent
        The box around the site. The plans' points are measured from its corner, and all else is as the user gave it.
    plans
        The triangles of each level.
    heights
        The borders of the coarsest layers. In 2-D they are 0 and the thickness.
    conditions
        By name. Where two of them claim a face, the later one holds.
    datum
        The solvers find the heads less this, so that their tolerance refers to differences in head.
    """

    extent: Extent
    plans: Hierarchy
    heights: np.ndarray
    field: SiteField
    numbers: UncertainNumbers
    conditions: Mapping[str, Condition]
    wells: Sequence[Well]
    source: Given
    recharge: Given
    porosity: Number
    vertical_anisotropy: float = 1.0
    datum: float = 0.0
