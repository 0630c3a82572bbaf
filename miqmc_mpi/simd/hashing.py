"""Counter-based random bits inside kernels."""

from typing import Any

import numpy as np

from .compiler import inline


@inline
def splitmix64(key: Any, counter: Any) -> Any:
    """Return the output number `counter` of SplitMix64 (Steele, Lea and Flood) from the state `key`."""
    word = key + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))
