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
    inputs: int = 1  # nominal too, where the exact number is costly to find
    memory: float = 0.0  # bytes that the ranks of a team divide among them
    replicated: float = 0.0  # bytes that each of them needs besides
    batch: int = 1  # this many samples take as long as one; a power of two
    most_ranks: int = 1  # the largest team that can share a solve


class Model(Protocol):
    directions: int  # the length of an index
    outputs: tuple[str, ...]

    @property
    def order(self) -> float:
        """The error falls by at most 2^order per level."""

    @property
    def resolving(self) -> Index:
        """The lowest index whose grid sees enough of the random input for the bias to be judged."""

    @property
    def retries(self) -> int:
        """The number of solves so far that needed a sturdier solver."""

    def resolution(self, index: Index) -> Resolution: ...

    def inputs(self, index: Index) -> int:
        """Return the number of standard normal inputs of the difference at an index."""

    def evaluate(self, index: Index, inputs: np.ndarray, team: Team | None, finest: Index) -> np.ndarray:
        """Map (samples, inputs) to (samples, outputs). A row of the result depends on its own row alone.

        The inputs are those of the difference at `finest`. The law of the outputs must not depend on that index,
        or the differences do not telescope.
        """

    def destroy(self) -> None:
        """Free solver objects. Called before the team changes, and at the end."""
