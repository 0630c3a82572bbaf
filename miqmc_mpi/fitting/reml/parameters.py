"""The vector of a field's parameters, and the parts of it that a search may move.

Its entries are the mean, the logarithm of the deviation, the variance of the noise, the logarithm of the smoothness,
the logarithms of three lengths, and three angles in radians. The first three are in the scale of `Data`.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...fields.stationary import turned_axes
from .data import Data

MEAN, STD, NOISE, SMOOTHNESS = range(4)
LENGTHS, ANGLES = (4, 5, 6), (7, 8, 9)
SIZE = 10

SMOOTHNESS_RANGE = (0.2, 10.0)  # beyond 10, a Matérn correlation is within 0.025 of the Gaussian one
_STD_RANGE = (1e-3, 1e3)  # in the spread of the values
_MOST_MEAN, _MOST_NOISE = 100.0, 100.0  # likewise
_LENGTH_MARGIN = 100.0  # lengths are sought from the places' spacing over this to their extent times this


@dataclass(frozen=True)
class Parameter:
    """Entries of the vector that move together, and the bounds on the first of them."""

    entries: tuple[int, ...]
    low: float = -math.inf
    high: float = math.inf

    @property
    def entry(self) -> int:
        return self.entries[0]


def scalar_parameters(data: Data, fits_smoothness: bool) -> list[Parameter]:
    """Return the parameters other than lengths and angles."""
    parameters = [Parameter((MEAN,), -_MOST_MEAN, _MOST_MEAN), Parameter((STD,), *np.log(_STD_RANGE))]
    if data.shared_noise.any():
        parameters.append(Parameter((NOISE,), 0.0, _MOST_NOISE))
    if fits_smoothness:
        parameters.append(Parameter((SMOOTHNESS,), *np.log(SMOOTHNESS_RANGE)))
    return parameters


def length_parameter(data: Data, *axes: int) -> Parameter:
    """Return the length that some axes share."""
    low, high = data.spacing[axes[0]] / _LENGTH_MARGIN, data.extent[axes[0]] * _LENGTH_MARGIN
    return Parameter(tuple(LENGTHS[axis] for axis in axes), math.log(low), math.log(high))


def scaling(vector: np.ndarray) -> np.ndarray:
    """Return the matrix that maps a lag to its coordinates along the principal axes, in correlation lengths."""
    axes = turned_axes(3, np.degrees(vector[ANGLES, None]))[..., 0]
    return (axes / np.exp(vector[LENGTHS,])).T


def scaling_rates(vector: np.ndarray) -> np.ndarray:
    """Return for each length and each angle the matrix E (6, 3, 3) by which it changes a scaled lag: du = E u."""
    lengths, rates = np.exp(vector[LENGTHS,]), np.zeros((6, 3, 3))
    rates[range(3), range(3), range(3)] = -1
    # The axes are linear in the sine and the cosine of each angle, so quarter turns give their exact derivative.
    quarters = 90 * np.hstack([np.zeros((3, 1)), np.eye(3), -np.eye(3)])
    axes = turned_axes(3, np.degrees(vector[ANGLES, None]) + quarters).transpose(2, 1, 0)
    rates[3:] = (axes[1:4] - axes[4:]) / 2 @ axes[0].T * lengths / lengths[:, None]
    return rates
