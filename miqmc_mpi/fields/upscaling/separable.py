"""The cosine waves of an expansion whose terms are products of one function for each axis."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from ..protocol import Lengths
from .spectrum import Spectrum, one_thread
from .waves import exact_waves, waves_on_equal_cells

_LEAST_POINTS, _POINTS_PER_MODE = 2048, 4  # on a line, from which the limit's waves are found


class SeparableSpectrum(Spectrum):
    """The spectrum of the sum over t of y_t times the product over the axes a of line(a, x_a)[modes[t, a]].

    A grid of n cells along an axis has only the first n functions along it.

    Parameters
    ----------
    size, variance
        The sides of the box, and the factor on the variance of that sum.
    modes
        For each term, the number of its function along each axis, as (terms, dim).
    line
        Maps an axis and coordinates along it to the values (functions, coordinates).
    """

    def __init__(
        self,
        size: Lengths,
        variance: float,
        modes: np.ndarray,
        line: Callable[[int, np.ndarray], np.ndarray],
    ) -> None:
        super().__init__(size, variance)
        self._modes, self._line = modes, line
        self._waves = functools.lru_cache(maxsize=len(size))(self._find_waves)

    def _find_waves(self, axis: int, count: int) -> np.ndarray:
        """Return the mean square of each wave in each function (waves, functions), on a line of so many cells."""
        values = self._line(axis, (np.arange(count) + 0.5) * (self.size[axis] / count))
        return (fft.dct(values[:count], norm="ortho") ** 2 / count).T

    def filtered(self, gains: Sequence[np.ndarray]) -> np.ndarray:
        tables = [(table @ self._waves(axis, table.shape[1])).T for axis, table in enumerate(gains)]
        kept = self._modes[(self._modes < list(map(len, tables))).all(axis=1)]
        return functools.reduce(
            np.multiply, (table[line] for table, line in zip(tables, kept.T, strict=True))
        ).sum(axis=0)

    def steps(self, counts: Sequence[int]) -> np.ndarray:
        rows = np.eye(len(counts), dtype=bool)
        waves = map(waves_on_equal_cells, self.size, counts)
        with one_thread():
            return self.filtered(
                [np.where(own[:, None], 4 * line.sines, 1) for own, line in zip(rows, waves, strict=True)]
            )

    def limit(self, ratios: tuple[float, ...]) -> np.ndarray:
        counts = [
            fft.next_fast_len(max(_LEAST_POINTS, _POINTS_PER_MODE * int(n)))
            for n in self._modes.max(axis=0) + 1
        ]
        return self._second_order(list(map(exact_waves, self.size, counts)), ratios)
