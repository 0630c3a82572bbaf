"""Fast component-by-component construction of rank-1 lattice rules, for a prime or a power of two of points.

The merit P2 is the mean over the points x of the sum over sets u of weight(u) prod_u 2 pi^2 B2(x_j). B2 is
symmetric, and up to their sign the units modulo a prime or 2^m are the powers of one number. So the sum over
the points of one denominator is a cyclic correlation, and FFTs rate all candidates at once.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from .partial_sums import PartialSums
from .weights import Weights

MOST_POINTS = 2**28
_LONGEST_NUMPY_FFT = 4096


def _kernel(fraction: np.ndarray) -> np.ndarray:
    """Return 2 pi^2 B2(x), with the Bernoulli polynomial B2(x) = x^2 - x + 1/6."""
    return 2 * np.pi**2 * (fraction * (fraction - 1) + 1 / 6)


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise OverflowError("the weights are so large that the merit overflows")
    return value


@np.errstate(all="ignore")
def merit(vector: Sequence[int], points: int, weights: Weights) -> float:
    """Return P2, the squared worst-case error of the lattice with this generating vector, for any number of points.

    Examples
    --------
    In one dimension it is pi^2 / (3 n^2).

    >>> round(merit([1], 10, Weights(np.ones(1))) / (math.pi**2 / 300), 12)
    1.0
    """
    numbers = np.arange(points // 2 + 1)
    counts = np.where((numbers == 0) | (2 * numbers == points), 1.0, 2.0)
    sums, total = PartialSums(weights, len(numbers), points), 0.0
    for component, factor in zip(vector, weights.factors, strict=True):
        x = factor * _kernel(numbers * (int(component) % points) % points / points)
        alone = np.pi**2 / 3 * (math.gcd(int(component), points) / points) ** 2  # the kernel's own mean
        total += factor * alone + float(np.sum(counts * x * sums.excess)) / points
        sums.add(x)
    return _finite(total * (1.0 if weights.ratios is None else weights.ratios[0]))


def _prime_factors(number: int) -> set[int]:
    for divisor in range(2, math.isqrt(number) + 1):
        if number % divisor == 0:
            return {divisor} | _prime_factors(number // divisor)
    return {number}


def can_construct(points: int) -> bool:
    """Whether `construct` takes this number of points: a prime or a power of two, from 3 on."""
    return points >= 3 and (points & (points - 1) == 0 or _prime_factors(points) == {points})


def _candidates(points: int) -> np.ndarray:
    """Return one of each pair of units z and -z, as the powers of a generator."""
    generator, count = 5, points // 4
    if points % 2:
        cofactors, count = [(points - 1) // prime for prime in _prime_factors(points - 1)], points // 2
        generator = next(g for g in range(2, points) if all(pow(g, n, points) != 1 for n in cofactors))
    powers = np.ones(1, dtype=np.int64)
    while len(powers) < count:
        powers = np.concatenate([powers, powers * pow(generator, len(powers), points) % points])
    return powers[:count]


def _correlate(values: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    # SciPy keeps the plans of 16 lengths. With more in turn it would make each anew, so NumPy takes the short ones.
    library = fft if len(values) > _LONGEST_NUMPY_FFT else np.fft
    transform = library.rfft(values)
    return library.irfft(np.multiply(np.conj(transform, transform), spectrum, transform), len(values))


@np.errstate(all="ignore")
def construct(weights: Weights, points: int, fewest: int | None = None) -> np.ndarray:
    """Return a generating vector whose every component has the least merit, given those before it.

    Parameters
    ----------
    weights : Weights
        They have one factor for each component.
    points : int
        A number for which `can_construct` holds.
    fewest : int, optional
        With it, the vector is to be good for every power of two from there to `points`. Each component then minimises,
        over the candidates not yet used, the worst ratio between its merit and the best for the same points.

    Examples
    --------
    With 13 points in two dimensions it finds the Fibonacci lattice.

    >>> construct(Weights(np.ones(2)), 13).tolist()
    [1, 5]
    """
    candidates = _candidates(points)
    moduli = [points] if points % 2 else [2**m for m in range(2, points.bit_length())]
    kernels = [_kernel(candidates[: n // (2 if n % 2 else 4)] % n / n) for n in moduli]
    spectra = [2 * fft.rfft(values) for values in kernels]
    ends = _kernel(np.array([0.0] if points % 2 else [0.0, 0.5]))  # these points are their own mirror images
    edges = np.cumsum([len(ends), *map(len, kernels)])
    sums = PartialSums(weights, edges[-1], points)
    x = np.empty(edges[-1])
    used = np.zeros(len(candidates), dtype=bool)
    so_far = np.zeros(len(moduli))  # the merits times the points
    vector: list[int] = []
    for factor in weights.factors:
        gains, worst, by_modulus = np.array([ends @ sums.excess[: len(ends)]]), np.zeros(1), []
        for number, (n, spectrum) in enumerate(zip(moduli, spectra, strict=True)):
            correlation = _correlate(sums.excess[edges[number] : edges[number + 1]], spectrum)
            gains = np.add(view := correlation.reshape(-1, len(gains)), gains, view).ravel()
            by_modulus.append(gains)
            if fewest and n >= fewest:
                merits = so_far[number] + factor * (gains + np.pi**2 / (3 * n))
                ratios = merits / max(merits.min(), 1e-300)
                worst = np.maximum(ratios.reshape(-1, len(worst)), worst).ravel()
        if fewest:  # among equal worst ratios, which few points cause, take the best for the most points
            used &= not used.all()
            worst[used] = np.inf
            gains = np.where(worst <= worst.min() * (1 + 1e-12), gains, np.inf)
        best = int(np.argmin(gains)) if vector else 0
        used[best] = True
        for number, (n, gains) in enumerate(zip(moduli, by_modulus, strict=True)):
            so_far[number] += factor * (gains[best % len(gains)] + np.pi**2 / (3 * n))
        _finite(so_far[-1])
        x[: len(ends)] = factor * ends
        for values, start, stop in zip(kernels, edges, edges[1:], strict=False):
            turn = best % len(values)
            np.multiply(values[turn:], factor, x[start : stop - turn])
            np.multiply(values[:turn], factor, x[stop - turn : stop])
        sums.add(x)
        vector.append(min(candidates[best], points - candidates[best]))
    return np.array(vector)
