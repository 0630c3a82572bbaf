"""One round of the unbiased estimator: a distribution over the indices, and the points that it gave each.

A draw is one point, which is a sample for each shift. An index L expects m_L draws. It gets that many where m_L is
whole, and otherwise one with the chance m_L < 1, independently of all other indices. With reuse, a draw of L
samples the difference at every index below L too.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from .. import constants
from ..indices import Index, box_below, corners, in_order


@dataclass(frozen=True)
class Stage:
    """The plan of one round: its weight, and the draws m_L that each index expects."""

    share: float  # its weight in the mean of all stages up to it; fixed before it is drawn
    expected: dict[Index, float]


def covers(tops: Sequence[Index], indices: Sequence[Index], reuse: bool) -> np.ndarray:
    """Return whether a draw of each of the `tops` (rows) samples each of the `indices` (columns)."""
    table = np.ones((len(tops), len(indices)), bool)
    for high, low in zip(np.transpose(tops), np.transpose(indices), strict=True):
        table &= (np.greater_equal if reuse else np.equal).outer(high, low)
    return table


def expected_draws(wanted: Mapping[Index, float], reuse: bool, doubling: bool) -> dict[Index, float]:
    """Return the draws m_L that give each index what it wants, allowing for what the draws above it give it.

    Parameters
    ----------
    wanted : mapping of Index to float
        The points that each index wants or, below 1, its chance of getting any.
    reuse : bool
        Whether a draw also samples all indices below it.
    doubling : bool
        Whether whole numbers of draws must be powers of two.

    Examples
    --------
    >>> expected_draws({(0,): 10, (1,): 4, (2,): 0.25}, reuse=True, doubling=False)
    {(2,): 0.25, (1,): 4.0, (0,): 6.0}
    """
    indices = in_order(wanted)
    table, expected = covers(indices, indices, reuse), {}
    points, missed = np.zeros(len(indices)), np.ones(len(indices))
    for number, index in reversed(list(enumerate(indices))):
        if wanted[index] < 1:
            draws = 1 - (1 - wanted[index]) / missed[number] if missed[number] > 0 else 0.0
        else:
            lacking = max(wanted[index] - points[number], float(missed[number] > 0))
            if lacking < constants.LEAST_LACKING_POINTS:
                continue
            draws = 2 ** max(0, round(math.log2(lacking))) if doubling else math.ceil(lacking)
        if draws > 0:
            expected[index] = float(draws)
            points[table[number]] += draws
            missed[table[number]] *= max(0.0, 1 - draws)
    return expected


def draw(stage: Stage, number: int, seed: int) -> dict[Index, int]:
    """Return the points of the stage's streams. A stream is an index with the stage's number appended."""
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2**32 - 1, number)))
    drawn = generator.random(len(stage.expected)) < list(stage.expected.values())
    return {(*index, number): math.ceil(stage.expected[index]) for index in compress(stage.expected, drawn)}


def by_index(top: Index, total: np.ndarray, reuse: bool) -> dict[Index, np.ndarray]:
    """Split a stream's sums into those of each index that it samples, in the form of an ordinary index's.

    With reuse, its columns are the differences at all indices of the box, and then the outputs at them.
    """
    if not reuse:
        return {top: total}
    column = {index: number for number, index in enumerate(box_below(top))}
    return {
        index: total[:, :, [difference, *(len(column) + column[corner] for _, corner in corners(index))]]
        for index, difference in column.items()
    }
