"""What all fields share whose table gives no `terms`. They get as many as the tolerance needs.

Where that cannot be, the field has a `variance_kept` below 1 or a `truncation_warning`, and either becomes a warning.
"""

import math
from collections.abc import Callable

from ...fields.expansion import Expansion
from ...fields.family import FASTEST_RATIO, NestedExpansions
from ..notes import Notes

FIXED_SHARE = 0.99  # of the variance, that a fixed number of terms should keep
# The choices for the terms of level 0, by whether they have a direction of their own. That pays if it starts with most
# of the variance. Where they grow with the grid, a small start leaves room for many levels.
FIRST_TERMS = {True: (4, 8, 16, 32, 64), False: (4, 8, 16)}
_LEAST_GROWTH = 1.5  # of the terms from level to level


def declare_scheme(notes: Notes) -> None:
    """Note that the samples differ from those of the first revision, which fixed the terms of every such field."""
    notes.use_scheme("terms of the field", 2)


def growing_terms(
    build: Callable[[int], Expansion], first: int, most: int, ratio: float, fixed: Callable[[], Expansion]
) -> NestedExpansions:
    """Return terms that double, or grow less if that keeps pace with the grids. `ratio` is that of a doubling."""
    exponent = math.log(FASTEST_RATIO) / math.log(max(ratio, 1e-300)) if ratio < FASTEST_RATIO else 1.0
    growth = max(_LEAST_GROWTH, round(2**exponent, 1))
    field = NestedExpansions(build, first, most, ratio ** math.log2(growth), growth)
    field.fixed_expansion = fixed
    return field
