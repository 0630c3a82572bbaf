"""Arrays in the layout of the kernels: samples come in blocks of `LANES`, and the last axis runs over one block."""

import math

import numpy as np

LANES = 8  # doubles in a cache line, and in an AVX-512 register


def blocks_for(samples: int) -> int:
    """Return the number of blocks that hold so many samples."""
    return -(-samples // LANES)


class Scratch:
    """Reusable work space. It is aligned to cache lines, and as large as the largest request so far."""

    def __init__(self) -> None:
        self._memory = np.empty(0)

    def release(self) -> None:
        self._memory = np.empty(0)

    def take(self, *shape: int) -> np.ndarray:
        """Return an uninitialised array that is valid until the next call."""
        size = math.prod(shape)
        if size > self._memory.size:
            self.release()  # before the new array is allocated, to lower the peak memory
            memory = np.empty(size + LANES)
            self._memory = memory[-memory.ctypes.data // 8 % LANES :]
        return self._memory[:size].reshape(shape)


def from_lanes(values: np.ndarray, samples: int) -> np.ndarray:
    """Return an array of shape (blocks, columns, LANES) as (samples, columns), without the spare lanes."""
    return values.transpose(0, 2, 1).reshape(-1, values.shape[1])[:samples]


def to_lanes(values: np.ndarray) -> np.ndarray:
    """Return an array of shape (samples, columns) as (columns, blocks, LANES), without a copy where possible.

    The spare lanes of the last block repeat the last sample, so that they are as easy to solve as that sample is.

    Examples
    --------
    >>> to_lanes(np.array([[1.0], [2.0], [3.0]])).tolist()
    [[[1.0, 2.0, 3.0, 3.0, 3.0, 3.0, 3.0, 3.0]]]
    """
    samples, columns = values.shape
    by_column = values.T
    if samples % LANES:
        by_column = np.pad(by_column, ((0, 0), (0, -samples % LANES)), mode="edge")
    return np.ascontiguousarray(by_column, dtype=float).reshape(columns, -1, LANES)
