"""Splits the ranks into teams that share one solve."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .world import World, mpi


class MpiTeam:
    """The ranks of a communicator as a `models.protocol.Team`."""

    def __init__(self, comm: Any) -> None:
        self.comm, self.rank, self.size = comm, comm.rank, comm.size

    def sum(self, values: np.ndarray) -> np.ndarray:
        total = np.array(values, order="C")
        self.comm.Allreduce(mpi().IN_PLACE, total)
        return total


@contextmanager
def form_teams(world: World, size: int) -> Iterator[tuple[MpiTeam | None, Any, Any]]:
    """Split the ranks into teams of `size`, for the length of the block. Ranks that are left over enlarge some teams.

    Yields
    ------
    team : MpiTeam or None
        This rank's team. None for a size of 1.
    control : communicator or None
        A second communicator over the team, which keeps word of a failure apart from the solver's collectives.
    leaders : communicator or None
        The one that joins the first ranks of all teams. None on the other ranks.
    """
    if size == 1:
        yield None, None, world.comm
        return
    comm = world.comm.Split(world.rank * (world.size // size) // world.size)
    control = comm.Dup()
    leaders = world.comm.Split(0 if comm.rank == 0 else mpi().UNDEFINED)
    try:
        yield MpiTeam(comm), control, leaders or None
    finally:
        for communicator in filter(None, (leaders, control, comm)):
            communicator.Free()
