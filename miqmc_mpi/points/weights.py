"""Weights for the construction of lattices, and those that Kaarnioja's lecture derives for elliptic PDEs."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

SOBOLEV = 1 / (2 * math.pi**2)  # turns a weight of the unanchored Sobolev space into one of P2
_ORDERS = 16  # of tempered weights; larger sets add nothing


@dataclass(frozen=True)
class Weights:
    """The weight of a set u of coordinates is Gamma(|u|) times the product of `factors` over u.

    `ratios` are Gamma(1), Gamma(2) / Gamma(1) and so on, since Gamma itself soon overflows. Larger sets have no
    weight. Without them Gamma is 1, which gives product weights.
    """

    factors: np.ndarray
    ratios: np.ndarray | None = None


def _logs_by_order(factors: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """The logarithms of the sums of POD weights over the sets of 1, 2, ... coordinates."""
    by_order = np.append(0.0, np.full(len(ratios), -np.inf))
    with np.errstate(divide="ignore"):
        steps = np.log(ratios)
        for factor in np.log(factors):
            by_order[1:] = np.logaddexp(by_order[1:], by_order[:-1] + factor + steps)
    return by_order[1:]


def _log_sum(factors: np.ndarray, ratios: np.ndarray) -> float:
    return float(np.logaddexp.reduce(_logs_by_order(factors, ratios)))


def orders_that_count(weights: Weights, points: int) -> int:
    """Return a size beyond which all sets together add less than 1e-10 of the least possible merit."""
    assert weights.ratios is not None
    most = _logs_by_order(math.pi**2 / 3 * weights.factors, weights.ratios)  # the kernel is largest at 0
    beyond = np.logaddexp.accumulate(most[::-1])[::-1]
    return max(1, int(np.count_nonzero(beyond > most[0] + math.log(1e-10 / points**2))))


def _affine_terms(b: np.ndarray, exponent: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rho = 2 * special.zeta(2 * exponent) * SOBOLEV**exponent
    return b, np.full(len(b), rho), np.full(len(b), SOBOLEV)


def _lognormal_terms(b: np.ndarray, exponent: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The kernel of this space has Fourier coefficients of at most `bound` h^(2 eta - 2). P2's stands in for it."""
    alpha, eta = (b + np.sqrt(b**2 + 1 - 1 / (2 * exponent))) / 2, (2 * exponent - 1) / (4 * exponent)
    bound = (
        math.sqrt(2 * math.pi)
        * np.exp(np.minimum(alpha**2 / eta, 300))
        / (math.pi ** (2 - 2 * eta) * (1 - eta) * eta)
    )
    gap = (1 - 1 / (2 * exponent)) / (4 * alpha)  # alpha - b
    size = b / (2 * math.log(2) * np.exp(np.minimum(b**2 / 2, 100)) * special.ndtr(b) * np.sqrt(gap))
    return size, 2 * bound**exponent * special.zeta(exponent + 0.5), bound


def fitted_weights(b: np.ndarray, uniform: np.ndarray, points: int, exponent: float | None = None) -> Weights:
    """Return POD weights for terms of the sizes `b`, with uniform inputs where `uniform` and else normal ones.

    `exponent` is the lecture's lambda. It takes that from the summability of b, which suits n -> infinity. By
    default it is the one with the least error bound for these points.
    """
    orders = np.arange(1.0, len(b) + 1)

    def with_bound(exponent: float) -> tuple[float, Weights]:
        size, rho, scale = np.where(uniform, _affine_terms(b, exponent), _lognormal_terms(b, exponent))
        factors, ratios = (size / np.sqrt(rho)) ** (2 / (1 + exponent)), orders ** (2 / (1 + exponent))
        total = _log_sum(factors**exponent * rho, ratios**exponent)
        bound = (math.log(2 / points) + total) / (2 * exponent) + float(np.logaddexp(0, total)) / 2
        return bound, Weights(factors * scale, ratios)

    first: Callable[[tuple[float, Weights]], float] = lambda pair: pair[0]  # noqa: E731
    return min(map(with_bound, [exponent] if exponent else np.linspace(0.55, 1, 10).tolist()), key=first)[1]


def tempered(weights: Weights, total: float = 1.0) -> Weights:
    """Scale POD weights down until a single point would have the merit `total`.

    The bounds behind them are far from sharp. With weights as large as they give, CBC serves sets of many
    coordinates, which no lattice can, at the cost of the pairs that matter.
    """
    assert weights.ratios is not None
    factors, ratios = np.minimum(weights.factors, 1.0), weights.ratios[:_ORDERS]
    while _log_sum(math.pi**2 / 3 * factors, ratios) > math.log(total):
        factors = 0.8 * factors
    return Weights(factors, ratios)
