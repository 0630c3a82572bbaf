"""What a model needs from a random field."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

# (inputs of shape (terms, blocks, LANES), first block, out) fills `out`, of shape (blocks, cells, LANES),
# with as many blocks as it has room for.
GridField = Callable[[np.ndarray, int, np.ndarray], None]


class Field(Protocol):
    """A Gaussian field of mean zero on a box that has a corner at the origin."""

    @property
    def inputs(self) -> int:
        """The number of standard normal inputs, of which the first matter most."""

    @property
    def variance_kept(self) -> float:
        """The share of the covariance's variance that the field has, averaged over the box."""

    @property
    def detail(self) -> Sequence[float]:
        """Per axis, the distance beyond which neighbouring values are nearly independent."""

    def on_grid(self, coordinates: Sequence[np.ndarray], order: Sequence[int]) -> GridField:
        """Prepare for a tensor grid, whose cells are numbered with the axis `order[0]` running slowest."""

    def cost(self, shape: Sequence[int]) -> float:
        """Return the nominal seconds per sample on a grid."""
