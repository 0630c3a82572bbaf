"""The embedding of a uniform grid's correlation in a periodic one that has no negative eigenvalues.

Only lags within the box are prescribed. Across the padding, the correlation is either cut off halfway, as
Dietrich and Newsam do, or blended smoothly into its next periodic copy, which needs far less padding where
the correlation is long or smooth.
"""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft, special

from ..protocol import Lengths
from ..stationary import Correlation

Period = tuple[int, ...]  # in cells, along each axis

ROUND_OFF = 1e-12  # the largest error in any correlation that is accepted
_PADDING_GROWTH = 1.25  # from one period that is tried to the next


class EmbeddingError(ArithmeticError):
    """No embedding without negative eigenvalues has been found within the limit on the inputs."""


def least_period(correlation: Correlation, cells: int, padding: float) -> int:
    """Return the least period for so many `cells` and their `padding` that suits the FFT.

    It is even, so that the next coarser grid shares it.
    """
    half = cells - correlation.aligned + math.ceil(padding / 2)
    return 2 * fft.next_fast_len(max(1, half), real=True)


def _periods(correlation: Correlation, widths: Lengths, cells: Sequence[int]) -> Iterator[Period]:
    """Yield ever longer periods, whose padding is in proportion to the correlation's reach."""
    reach = correlation.reach / widths
    padding, factor, last = 0 * reach, min(1.0, *np.divide(cells, reach)) / 2, (0,) * len(cells)
    while True:
        if (period := tuple(map(functools.partial(least_period, correlation), cells, padding))) != last:
            yield period
        padding, factor, last = factor * reach, factor * _PADDING_GROWTH, period


def window(cells: int, period: int, order: float) -> np.ndarray:
    """Return weights for the lags 0, 1, ... that are 1 within the box, and add up to 1 over the period.

    The blend is a step whose derivatives below `order` vanish at both ends. Order 0 cuts off.
    """
    if order == 0 or period <= 2 * cells:
        return np.append(np.ones(period // 2), 0.5)
    way = np.maximum(np.arange(period - cells + 1) - (cells - 1), 0) / (period - 2 * (cells - 1))
    return special.betainc(order, order, 1 - way)


def _spectrum(
    correlation: Correlation, widths: Lengths, cells: Sequence[int], period: Period, order: float
) -> np.ndarray:
    """Return the discrete Fourier coefficients of the blended, periodic correlation. Some may be negative."""
    windows = [window(m, n, order) for m, n in zip(cells, period, strict=True)]
    lags = [np.arange(0 if correlation.aligned else 1 - len(blend), len(blend)) for blend in windows]
    values = correlation.on_lags([lag * width for lag, width in zip(lags, widths, strict=True)])
    for axis, (lag, weights, n) in enumerate(zip(lags, windows, period, strict=True)):
        lines = np.moveaxis(values, axis, -1) * weights[abs(lag)]
        folded = np.zeros((*lines.shape[:-1], n))
        folded[..., : len(weights)] = lines[..., -len(weights) :]
        if correlation.aligned:
            folded = folded[..., : n // 2 + 1] + np.insert(folded[..., : n // 2 - 1 : -1], 0, 0, axis=-1)
        else:
            folded[..., n + 1 - len(weights) :] += lines[..., : len(weights) - 1]
        values = np.moveaxis(folded, -1, axis)
    if not correlation.aligned:
        return fft.fftn(values).real / math.prod(period)
    mirrored = np.ix_(*(np.minimum(np.arange(n), n - np.arange(n)) for n in period))
    return (fft.dctn(values, type=1) / math.prod(period))[mirrored]


def eigenvalues(correlation: Correlation, widths: Lengths, cells: Sequence[int], most: float) -> np.ndarray:
    """Return the eigenvalues of the smallest embedding that is found, by frequency and scaled to sum to 1.

    Parameters
    ----------
    correlation
        The correlation that is embedded.
    widths, cells
        The spacing and the number of the grid's points along each axis.
    most
        The limit on the number of eigenvalues. Raises EmbeddingError if the embedding needs more.

    Examples
    --------
    >>> from miqmc_mpi.fields.covariance import Matern
    >>> spectrum = eigenvalues(Correlation((1.0,), Matern(0.5)), [0.25], [5], 100)
    >>> len(spectrum), round(float(spectrum.sum()), 9)
    (8, 1.0)
    """
    if factors := correlation.factors:
        lines = [eigenvalues(f, [h], [m], most) for f, h, m in zip(factors, widths, cells, strict=True)]
        if (needed := math.prod(map(len, lines))) > most:
            shortage = f"needs {needed:,} inputs, but there is room for {most:,.0f}"
            raise EmbeddingError(f"{_subject(cells)} {shortage}")
        return functools.reduce(np.multiply.outer, lines)
    least_error = math.inf
    for period, order in candidates(correlation, widths, cells, most):
        spectrum = _spectrum(correlation, widths, cells, period, order)
        # Dropping the negative eigenvalues changes no correlation by more than their sum.
        if (error := -spectrum[spectrum < 0].sum()) <= ROUND_OFF:
            return np.maximum(spectrum, 0)
        least_error = min(least_error, error)
    raise no_room(cells, most, least_error)


def candidates(
    correlation: Correlation, widths: Lengths, cells: Sequence[int], most: float
) -> Iterator[tuple[Period, float]]:
    """Yield the periods of at most `most` points, and the orders of their blends, from the cheapest."""
    # A blend must be smoother than the correlation, or its own spectrum takes over at high frequencies.
    smoothness = correlation.covariance.smoothness
    orders = (0, min(smoothness, 6) + 2, min(smoothness, 12) + 5)
    for period in _periods(correlation, widths, cells):
        if math.prod(period) > most:
            return
        padded = any(n > 2 * m for n, m in zip(period, cells, strict=True))
        yield from ((period, order) for order in (orders if padded else (0,)))


def no_room(cells: Sequence[int], most: float, least_error: float) -> EmbeddingError:
    """Return the error for a grid whose embeddings of up to `most` inputs all have negative eigenvalues."""
    message = f"{_subject(cells)} needs more than {most:,.0f} inputs, for which there is no room"
    if math.isfinite(least_error):
        message += ". Shorter ones have negative eigenvalues; dropping them would change the variance"
        message += f" by a share of {least_error:.1e}"
    return EmbeddingError(message)


def _subject(cells: Sequence[int]) -> str:
    return f"the circulant embedding of {' x '.join(map(str, cells))} cells"
