"""What the cells along one axis make of the box's cosine waves."""

from typing import NamedTuple

import numpy as np


class Waves(NamedTuple):
    """One entry for each wave along an axis, from the constant one on.

    Attributes
    ----------
    power
        The share of the wave's variance that reaches the cells.
    sines
        The mean square of half the step from one cell to the next, over that of the wave: sin(w h / 2)^2.
    squares
        The mean square of the slope between cells, over that of the wave. On fine grids it is w^2.
    """

    power: np.ndarray
    sines: np.ndarray
    squares: np.ndarray


def exact_waves(side: float, count: int) -> Waves:
    """Return so many waves on an axis without cells."""
    return Waves(np.ones(count), np.zeros(count), (np.pi * np.arange(count) / side) ** 2)


def waves_on_equal_cells(side: float, count: int) -> Waves:
    sines = np.sin(np.pi / 2 * np.arange(count) / count) ** 2
    return Waves(np.ones(count), sines, (2 * count / side) ** 2 * sines)


def interpolated_waves(side: float, count: int, centres: np.ndarray) -> Waves:
    """Return the waves of `count` equal cells, interpolated linearly to the `centres` of cells that are no wider.

    The values are means over the length of the axis.

    Examples
    --------
    Halfway between the old centres, a wave of four cells keeps half its variance:

    >>> interpolated_waves(4.0, 4, np.arange(1.0, 4.0)).power.round(2).tolist()
    [1.0, 0.85, 0.5, 0.15]
    """
    equal = waves_on_equal_cells(side, count)
    if len(centres) == 1:
        return equal
    places = centres / side * count - 0.5
    steps, shares = np.diff(places), places % 1
    # A step has one part on either side of an old centre, where the slope changes.
    before = np.minimum(1 - shares[:-1], steps)
    product = before * (steps - before)
    power = 1 - 4 * np.average(shares * (1 - shares), weights=np.gradient(places)) * equal.sines
    of_steps = np.average(steps**2, weights=steps) - 4 * np.average(product, weights=steps) * equal.sines
    of_slopes = 1 - 4 * np.average(product / steps**2, weights=steps) * equal.sines
    return Waves(power, equal.sines * of_steps / power, equal.squares * of_slopes / power)
