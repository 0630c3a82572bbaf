"""What the library needs from a model. It forms the differences between indices itself."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

Index = tuple[int, ...]


class Team(Protocol):
    """Ranks that evaluate the same samples together."""

    rank: int
    size: int
    comm: Any

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Return the sum over the team, on every member."""


@dataclass(frozen=True)
class Resolution:
    """What a model says about an index before it is evaluated. Nothing here may be a measured time."""

    grid: tuple[int, ...]
    solver: str
    seconds: float  # per sample, nominal; infinite where the model cannot go
    memory: float = 0.0  # bytes for the whole solve
    batch: int = 1  # this many samples take as long as one; a power of two
    most_ranks: int = 1  # the largest team that can share a solve


class Model(Protocol):
    directions: int  # the length of an index
    inputs: int  # standard normal inputs per sample
    outputs: tuple[str, ...]
    order: float  # the error falls by at most 2^order per level

    @property
    def resolving(self) -> Index:
        """The lowest index whose grid sees the detail of the random input."""

    @property
    def retries(self) -> int:
        """The number of solves so far that needed a sturdier solver."""

    def resolution(self, index: Index) -> Resolution: ...

    def evaluate(self, index: Index, inputs: np.ndarray, team: Team | None) -> np.ndarray:
        """Map (samples, inputs) to (samples, outputs). A row of the result depends on its own row alone."""

    def destroy(self) -> None:
        """Free solver objects. Called before the team changes, and at the end."""
