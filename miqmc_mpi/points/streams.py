"""Random bits with random access, from the counter-based generator Philox."""

import numpy as np


def stream_key(seed: int, index: tuple[int, ...]) -> np.ndarray:
    """Return the Philox key of an index. Different seeds and indices give independent streams."""
    return np.random.SeedSequence(seed, spawn_key=index).generate_state(2, np.uint64)


def random_rows(key: np.ndarray, rows: range, width: int) -> np.ndarray:
    """Return some rows of an endless table of random 64-bit words. A row does not depend on which others are asked for.

    Examples
    --------
    >>> key = stream_key(seed=1, index=(0, 2))
    >>> random_rows(key, range(5), 3)[4].tolist() == random_rows(key, range(4, 5), 3)[0].tolist()
    True
    """
    counters = -(-width // 4)  # Philox makes four words per counter value
    generator = np.random.Philox(key=key, counter=rows.start * counters)
    return generator.random_raw(len(rows) * 4 * counters).reshape(len(rows), -1)[:, :width]
