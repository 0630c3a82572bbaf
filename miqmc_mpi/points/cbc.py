"""Fast component-by-component construction of embedded lattice rules in base 2.

The merit is P2 = -1 + (1/n) sum_k prod_j (1 + weight_j 2 pi^2 B2({k z_j / n})). The odd numbers modulo 2^m
are the powers of 5 and their negatives, and B2 is symmetric. So the sum over the points whose denominator
is exactly 2^m is a cyclic correlation of length 2^(m-2), and FFTs rate all candidates at once.
"""

from collections.abc import Sequence

import numpy as np


def _bernoulli(fraction: np.ndarray) -> np.ndarray:
    return 2 * np.pi**2 * (fraction * (fraction - 1) + 1 / 6)


def merit(vector: Sequence[int], points: int, weights: Sequence[float]) -> float:
    """Return P2, the squared worst-case error, straight from its definition."""
    numbers = np.arange(points)
    product = np.ones(points)
    for component, weight in zip(vector, weights, strict=True):
        product *= 1 + weight * _bernoulli(numbers * int(component) % points / points)
    return float(np.mean(product - 1))


def _powers_of_five(modulus: int) -> np.ndarray:
    powers = np.ones(1, dtype=np.int64)
    while len(powers) < modulus // 4:
        powers = np.concatenate([powers, powers * pow(5, len(powers), modulus) % modulus])
    return powers


def construct(weights: Sequence[float], fewest: int, most: int) -> np.ndarray:
    """Return a vector that is good for every 2^m points with 2 <= fewest <= m <= most.

    Each component minimises, over the candidates not yet used, the worst ratio between its merit and the
    best that any candidate reaches with the same number of points.
    """
    candidates = _powers_of_five(2**most)
    levels = range(2, most + 1)
    kernels = [_bernoulli(candidates[: 2 ** (m - 2)] % 2**m / 2**m) for m in levels]
    spectra = [np.fft.rfft(values) for values in kernels]
    # Products minus one, which keeps the digits of a small merit. The points 0 and 1/2 stand apart.
    excesses = [np.zeros(len(values)) for values in kernels]
    ends, end_excess = _bernoulli(np.array([0.0, 0.5])), np.zeros(2)
    used = np.zeros(len(candidates), dtype=bool)
    vector: list[int] = []
    for weight in weights:
        end_excess += weight * ends * (1 + end_excess)
        sums, worst = np.array([end_excess.sum()]), np.zeros(1)
        for m, values, spectrum, excess in zip(levels, kernels, spectra, excesses, strict=True):
            correlation = np.fft.irfft(np.fft.rfft(excess).conj() * spectrum, max(2, len(excess)))
            correlation = correlation if len(excess) > 1 else excess * values
            repeats = len(excess) // len(sums)
            sums = np.tile(sums, repeats) + 2 * (excess.sum() + weight * (values.sum() + correlation))
            worst = np.tile(worst, repeats)
            if m >= fewest:
                worst = np.maximum(worst, sums / sums.min())
        if used.all():
            used[:] = False
        # Among equal worst ratios, which a small m causes, take the best at the largest m.
        worst[used] = np.inf
        best = int(np.argmin(np.where(worst <= worst.min() * (1 + 1e-12), sums, np.inf))) if vector else 0
        used[best] = True
        for values, excess in zip(kernels, excesses, strict=True):
            excess += weight * np.roll(values, -best) * (1 + excess)
        vector.append(min(candidates[best], 2**most - candidates[best]))
    return np.array(vector)
