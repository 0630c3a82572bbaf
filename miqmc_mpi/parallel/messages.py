"""Broadcasts and reduces Python objects of any size. One MPI message holds under 2 GiB, so they go in pieces."""

import pickle
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

_PIECE_BYTES = 2**30


def _transfer(data: bytes | None, move: Callable[[Any], None]) -> Any:
    """Call `move` on the length of the data and then on each piece, and return the data. A receiver passes None."""
    length = np.array([len(data or b"")], np.int64)
    move(length)
    buffer = memoryview(bytearray(int(length[0])) if data is None else data)
    for start in range(0, len(buffer), _PIECE_BYTES):
        move(buffer[start : start + _PIECE_BYTES])
    return buffer


def broadcast(comm: Any, value: T) -> T:
    """Return a copy of rank 0's value on every rank."""
    data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL) if comm.rank == 0 else None
    return pickle.loads(_transfer(data, comm.Bcast))


def reduce(comm: Any, value: T, merge: Callable[[T, T], T]) -> T:
    """Merge the ranks' values up a binary tree, in the order of the ranks. Only rank 0 gets the whole result."""
    step = 1
    while step < comm.size and not comm.rank & step:
        if (source := comm.rank + step) < comm.size:
            value = merge(value, pickle.loads(_transfer(None, partial(comm.Recv, source=source))))
        step *= 2
    if comm.rank:
        _transfer(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), partial(comm.Send, dest=comm.rank - step))
    return value
