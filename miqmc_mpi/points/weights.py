"""Weights for the construction of lattices, and those that Kaarnioja's lecture derives for elliptic PDEs."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

SOBOLEV = 1 / (2 * math.pi**2)  # turns a weight of the unanchored Sobolev space into one of P2
_ORDERS = 16  # of tempered weights; larger sets add nothing
_TEMPERING = 0.8  # the factor by which `tempered` scales the weights down in each step
_NEGLIGIBLE = 1e-10  # of the least possible merit
_EXPONENTS = np.linspace(0.55, 1, 10).tolist()  # the lambdas that are tried; the theory allows (1/2, 1]


@dataclass(frozen=True)
class Weights:
    """Product and order dependent (POD) weights, which say how much each set of coordinates matters.

    The weight of a set u is Gamma(|u|) times the product of `factors` over u. `ratios` are Gamma(1),
    Gamma(2) / Gamma(1) and so on, since Gamma itself soon overflows. Sets larger than their number have no weight.
    Without them Gamma is 1, which gives product weights.
    """

    factors: np.ndarray
    ratios: np.ndarray | None = None


def _logs_by_order(factors: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """Return the logarithms of the sums of POD weights over the sets of 1, 2, ... coordinates."""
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
    return max(1, int(np.count_nonzero(beyond > most[0] + math.log(_NEGLIGIBLE / points**2))))


def _affine_terms(b: np.ndarray, exponent: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return for uniform inputs each term's size, the lecture's rho(lambda), and the factor to a weight of P2."""
    rho = 2 * special.zeta(2 * exponent) * SOBOLEV**exponent
    return b, np.full(len(b), rho), np.full(len(b), SOBOLEV)


def _lognormal_terms(b: np.ndarray, exponent: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the same as `_affine_terms`, for normal inputs.

    The kernel of their space has Fourier coefficients of at most `bound` h^(2 eta - 2). P2's kernel stands in for it.
    """
    alpha = (b + np.sqrt(b**2 + 1 - 1 / (2 * exponent))) / 2
    eta = (2 * exponent - 1) / (4 * exponent)
    growth = np.exp(np.minimum(alpha**2 / eta, 300))  # capped against overflow
    bound = math.sqrt(2 * math.pi) * growth / (math.pi ** (2 - 2 * eta) * (1 - eta) * eta)
    gap = (1 - 1 / (2 * exponent)) / (4 * alpha)  # alpha - b
    size = b / (2 * math.log(2) * np.exp(np.minimum(b**2 / 2, 100)) * special.ndtr(b) * np.sqrt(gap))
    return size, 2 * bound**exponent * special.zeta(exponent + 0.5), bound


def fitted_weights(b: np.ndarray, uniform: np.ndarray, points: int, exponent: float | None = None) -> Weights:
    """Return the POD weights that minimise the lecture's error bound for a series with terms of the sizes `b`.

    Up to a factor for each coordinate, the weight of a set u is

        (|u|! * product over j in u of size_j / sqrt(rho_j(lambda))) ^ (2 / (1 + lambda)).

    Parameters
    ----------
    b : ndarray
        The size of each term.
    uniform : ndarray of bool
        Whether each term's input is uniform, and not normal.
    points : int
        The points of the lattice.
    exponent : float, optional
        lambda. The lecture takes it from the summability of b, which suits n -> infinity. By default it is the one with
        the least error bound for these points.
    """
    orders = np.arange(1.0, len(b) + 1)

    def with_bound(exponent: float) -> tuple[float, Weights]:
        size, rho, scale = np.where(uniform, _affine_terms(b, exponent), _lognormal_terms(b, exponent))
        factors, ratios = (size / np.sqrt(rho)) ** (2 / (1 + exponent)), orders ** (2 / (1 + exponent))
        total = _log_sum(factors**exponent * rho, ratios**exponent)
        bound = (math.log(2 / points) + total) / (2 * exponent) + float(np.logaddexp(0, total)) / 2
        return bound, Weights(factors * scale, ratios)

    return min(map(with_bound, [exponent] if exponent else _EXPONENTS), key=lambda pair: pair[0])[1]


def tempered(weights: Weights) -> Weights:
    """Scale POD weights down until a single point would have a merit of 1.

    The bounds behind them are far from sharp. With weights as large as they give, CBC serves sets of many
    coordinates, which no lattice can, at the cost of the pairs that matter.
    """
    assert weights.ratios is not None
    factors, ratios = np.minimum(weights.factors, 1.0), weights.ratios[:_ORDERS]
    while _log_sum(math.pi**2 / 3 * factors, ratios) > 0:
        factors = _TEMPERING * factors
    return Weights(factors, ratios)
