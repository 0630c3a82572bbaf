"""Counter-based random bits."""

import numpy as np


def stream_key(seed: int, index: tuple[int, ...]) -> np.ndarray:
    """Return the Philox key of an index. Different seeds and indices give independent streams."""
    return np.random.SeedSequence(seed, spawn_key=index).generate_state(2, np.uint64)


def random_rows(key: np.ndarray, rows: range, width: int) -> np.ndarray:
    """Return some rows of an endless table of random 64-bit words."""
    counters = -(-width // 4)  # Philox makes four words per counter value
    generator = np.random.Philox(key=key, counter=rows.start * counters)
    return generator.random_raw(len(rows) * 4 * counters).reshape(len(rows), -1)[:, :width]
