"""The seeds for a simulator that has random numbers of its own."""

import numpy as np

_DROPPED_BITS = np.uint64(20)  # of an input, since machines may differ in the last ones
_LARGEST_SEED = np.uint64(2**31 - 1)  # so that it fits an integer of C or Fortran


def _mixed(words: np.ndarray) -> np.ndarray:
    """Return the output function of SplitMix64, in which every bit depends on all the bits of a word."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


def seeds_of(inputs: np.ndarray) -> np.ndarray:
    """Return a seed from 1 to 2^31 - 1 for each row of normal or uniform inputs.

    It is a hash of the row. So it is the same at all levels, on any rank, in a retry and in a continued run.

    Examples
    --------
    >>> first, second, third = seeds_of(np.array([[0.1, 0.2], [0.2, 0.1], [0.1, 0.2]])).tolist()
    >>> first == third != second
    True
    """
    places = _mixed(np.arange(1, inputs.shape[1] + 1, dtype=np.uint64))
    words = _mixed((inputs.view(np.uint64) >> _DROPPED_BITS) + places)
    return (_mixed(words.sum(axis=1)) % _LARGEST_SEED).astype(np.int64) + 1
