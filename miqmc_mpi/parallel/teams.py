"""Splits the ranks into teams that share one solve."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .world import World, mpi


class MpiTeam:
    def __init__(self, comm: Any) -> None:
        self.comm, self.rank, self.size = comm, comm.rank, comm.size

    def sum(self, values: np.ndarray) -> np.ndarray:
        total = np.array(values, order="C")
        self.comm.Allreduce(mpi().IN_PLACE, total)
        return total


@contextmanager
def form_teams(world: World, size: int) -> Iterator[tuple[MpiTeam | None, Any, Any]]:
    """Yield this rank's team, a second communicator over it, and the one that joins the teams' leaders.

    Ranks left over enlarge some teams. The last is None on ranks that do not lead, and a rank on its own has
    no team. The second communicator keeps word of a failure apart from the solver's collectives.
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
        for each in filter(None, (leaders, control, comm)):
            each.Free()
