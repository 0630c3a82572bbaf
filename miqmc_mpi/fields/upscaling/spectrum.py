"""The factors on k that give a coarse grid the mean conductance of the whole field, to second order in ln k.

Write ln k as a sum of the box's cosine waves, and let V(m) be the variance of the wave with m_j half periods along
each axis j. Let a_j be the ratio of k along that axis. A flow cell along the axis i then has the mean conductance
1 + G_i, relative to that at the median of k and up to terms in V^2:

    G_i = sum over m of V(m) (1/2 - P_i),               P_i = a_i w_i^2 / sum_j a_j w_j^2,   w_j = pi m_j / L_j

P_i is 0 for layers along the flow, which gives their arithmetic mean, and 1 for layers across it, which gives their
harmonic mean. A grid with harmonic means of k has its own V, and with s_j = sin(w_j h_j / 2) it has

    g_i = sum over m of V(m) (1/2 - s_i^2 - (1 - s_i^2) P_i),       with 2 s_j / h_j in place of w_j.

The factor on k along the axis i is exp(G_i - g_i), which tends to 1 on fine grids. The exponential is Landau and
Lifshitz's, which is exact for layers and for isotropic fields in 2-D.

The sums split into one factor for each axis, by 1 / x = integral over t > 0 of exp(-t x).

References
----------
Gelhar and Axness, "Three-dimensional stochastic analysis of macrodispersion in aquifers", for G in an unbounded medium.
"""

import copy
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

import numpy as np
from threadpoolctl import ThreadpoolController

from .waves import Waves, interpolated_waves, waves_on_equal_cells

Centres = Callable[
    [Sequence[int]], list[np.ndarray]
]  # of a fitted grid by axis, from the counts of its equal cells

LOG_STEP = 0.5  # of the trapezoidal rule in ln t, which then has an error of about 1e-7
LONGEST_TIME = 3.0  # t a / L^2, at which the longest wave has fallen to 1e-13
_SHORTEST_TIME = 1e-3  # t a w^2 of the shortest wave. Earlier times add a geometric series
_ACCURACY = 1e-6  # of G - g, over the variance. A smaller correction is dropped, so the limit is exact
# What the factors miss is of the order of the variance squared. It hardly changes from grid to grid while the cells
# are wider than _SETTLED correlation lengths, so the differences do not show it. Over the variance squared, it was
# then 0.0015 to 0.004 of the outflow, for exponential fields with variances from 1 to 3 in 2-D and 3-D.
_MISSED, _SETTLED = 0.004, 1 / 3
# On finer grids it was 0.01 to 0.03 times the squared variance of the step in ln k between neighbours, for a smoothness
# from 0.15 to 0.5. Once that variance is below _SMALL_STEP of the field's, the differences fall steadily and show it.
# It is so on all grids whose cells are below _FINE correlation lengths.
_MISSED_BY_STEP, _SMALL_STEP, _FINE = 0.02, 0.2, 0.05
_CELLS_FOR_A_MEAN = 16  # along each axis
_thread_pools = functools.cache(ThreadpoolController)  # finding them takes milliseconds


class Spectrum(ABC):
    """The variances of the cosine waves of a field on a box with the sides `size`, on each grid and in the limit."""

    def __init__(self, size: Sequence[float], variance: float) -> None:
        self.size, self.variance = size, variance
        self._centres: Centres | None = None
        self._limits = functools.cache(self.limit)

    @abstractmethod
    def filtered(self, gains: Sequence[np.ndarray]) -> np.ndarray:
        """Return the sums over m of V(m) times the product over j of gains[j][row, m_j], for a variance of 1.

        The result has one sum for each row. The columns of the gains tell the cells of the grid that V belongs to.
        """

    @abstractmethod
    def limit(self, ratios: tuple[float, ...]) -> np.ndarray:
        """Return G for a variance of 1."""

    @abstractmethod
    def steps(self, counts: Sequence[int]) -> np.ndarray:
        """Return by axis the variance of the step from one cell to the next, for a variance of 1. It must be quick."""

    def scaled(self, factor: float) -> "Spectrum":
        """Return the spectrum of a field whose variance is larger by a factor."""
        scaled = copy.copy(self)
        scaled.variance *= factor
        return scaled

    def resampled(self, centres: Centres) -> "Spectrum":
        """Return the spectrum of a field that is interpolated from `counts` equal cells to `centres(counts)`."""
        resampled = copy.copy(self)
        resampled._centres = centres
        return resampled

    def on_grid(self, counts: Sequence[int], ratios: Sequence[float]) -> np.ndarray:
        """Return g for a variance of 1."""
        if self._centres:
            return self._second_order(
                list(map(interpolated_waves, self.size, counts, self._centres(counts))), ratios
            )
        return self._second_order(list(map(waves_on_equal_cells, self.size, counts)), ratios)

    def _second_order(self, axes: Sequence[Waves], ratios: Sequence[float]) -> np.ndarray:
        """Return the sums of the module's docstring."""
        rates = [ratio * waves.squares for ratio, waves in zip(ratios, axes, strict=True)]
        slowest = np.divide(ratios, np.square(self.size)).min()
        times = log_times(_SHORTEST_TIME / max(slowest, *map(np.max, rates)), LONGEST_TIME / slowest)
        weights = LOG_STEP * times
        weights[0] /= 1 - math.exp(-LOG_STEP)
        # Row 0 is for 1/2 - s^2, and each later row for one time.
        decays = [
            waves.power * np.exp(-np.outer(np.append(0, times), rate))
            for waves, rate in zip(axes, rates, strict=True)
        ]
        sums = []
        for axis, (waves, rate) in enumerate(zip(axes, rates, strict=True)):
            along = decays[axis] * np.vstack(
                [0.5 - waves.sines, -np.outer(weights, (1 - waves.sines) * rate)]
            )
            sums.append(self.filtered([*decays[:axis], along, *decays[axis + 1 :]]).sum())
        return np.array(sums)

    def factors(self, counts: Sequence[int], ratios: Sequence[float]) -> list[float]:
        """Return the factor on k along each axis of a grid.

        Parameters
        ----------
        counts
            The grid's cells along each axis.
        ratios
            Along each axis, k over the field's k.

        Examples
        --------
        One cell has the mean of ln k over many thin layers. It needs their harmonic mean across them, exp(-1/2), and
        their arithmetic mean along them, exp(1/2):

        >>> from miqmc_mpi.fields.covariance import Matern
        >>> from miqmc_mpi.fields.stationary import Correlation
        >>> from miqmc_mpi.fields.upscaling.stationary import StationarySpectrum
        >>> layers = StationarySpectrum([1, 1], Correlation((1e-4, 1e9), Matern(0.5)), 1.0)
        >>> np.log(layers.factors([1, 1], [1, 1])).round(3).tolist()
        [-0.5, 0.5]
        """
        with one_thread():
            missing = self._limits(tuple(ratios)) - self.on_grid(counts, ratios)
        return [math.exp(self.variance * part) if abs(part) > _ACCURACY else 1.0 for part in missing.tolist()]

    def least_bias(self, counts: Sequence[int], lengths: Sequence[float]) -> float:
        """Return the bias that an upscaled grid may hide, in standard deviations of an output.

        `lengths` are the correlation lengths. The hidden part acts like a shift in the mean of ln k over the box. That
        mean is itself random, so a shift by its standard deviation moves no output by much more than the output's own.
        """
        # Both measures take the mean of two axes, since the factors are right for mere layers.
        width = _mean_of_largest_two(np.divide(self.size, counts) / lengths)
        if width > _SETTLED:
            missed = _MISSED
        elif width > _FINE and (step := _mean_of_largest_two(self.steps(counts))) > _SMALL_STEP:
            missed = _MISSED_BY_STEP * step**2
        else:
            return 0.0
        return missed * self.variance**2 / math.sqrt(self.variance * self._share_of_mean)

    @functools.cached_property
    def _share_of_mean(self) -> float:
        longest_wave = np.eye(1, _CELLS_FOR_A_MEAN)
        with one_thread():
            return float(self.filtered([longest_wave] * len(self.size))[0])


def _mean_of_largest_two(values: np.ndarray) -> float:
    largest = np.sort(np.maximum(values, 0))[-2:]
    return float(largest.prod() ** (1 / len(largest)))


def one_thread() -> AbstractContextManager[object]:
    """Return a context in which NumPy's products use one thread, so that their bits do not depend on the threads."""
    return _thread_pools().limit(limits=1)


def log_times(first: float, last: float) -> np.ndarray:
    """Return the nodes of the trapezoidal rule in ln t that cover an interval."""
    steps = np.arange(math.floor(math.log(first) / LOG_STEP), math.ceil(math.log(last) / LOG_STEP) + 1)
    return np.exp(LOG_STEP * steps)
