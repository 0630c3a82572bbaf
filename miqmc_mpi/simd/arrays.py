"""Arrays whose last axis is the lanes."""

import math

import numpy as np

LANES = 8  # doubles in a cache line, and in an AVX-512 register


def blocks_for(samples: int) -> int:
    return -(-samples // LANES)


class Scratch:
    """Reusable work space, aligned to cache lines. It is as large as the largest request so far."""

    def __init__(self) -> None:
        self._memory = np.empty(0)

    def release(self) -> None:
        self._memory = np.empty(0)

    def take(self, *shape: int) -> np.ndarray:
        """Return an uninitialised array that is valid until the next call."""
        size = math.prod(shape)
        if size > self._memory.size:
            self.release()  # first, to lower the peak
            memory = np.empty(size + LANES)
            self._memory = memory[-memory.ctypes.data // 8 % LANES :]
        return self._memory[:size].reshape(shape)


def from_lanes(values: np.ndarray, samples: int) -> np.ndarray:
    """Turn (blocks, columns, LANES) into (samples, columns)."""
    return values.transpose(0, 2, 1).reshape(-1, values.shape[1])[:samples]


def to_lanes(values: np.ndarray) -> np.ndarray:
    """Turn (samples, columns) into (columns, blocks, LANES), without a copy where the layout allows.

    Spare lanes repeat the last sample, so that they are as easy to solve as it is.
    """
    samples, columns = values.shape
    by_column = values.T
    if samples % LANES:
        by_column = np.pad(by_column, ((0, 0), (0, -samples % LANES)), mode="edge")
    return np.ascontiguousarray(by_column, dtype=float).reshape(columns, -1, LANES)
