"""Covariances: the base class of all of them, the Matérn family and the spherical model."""

import functools
import math
from abc import ABC, abstractmethod

import numpy as np

GaussianMixture = tuple[np.ndarray, np.ndarray]
ClosedForm = tuple[float, float, float]

_CLOSED_FORMS = {0.5: (1.0, 0.0, 0.0), 1.5: (3**0.5, 1.0, 0.0), 2.5: (5**0.5, 1.0, 1 / 3)}  # by smoothness
_GAUSSIAN_SMOOTHNESS = 1e12  # beyond it, a Matérn correlation is the Gaussian one to round-off
_LEAST_LOG_VARIANCE = -60  # Gaussians narrower than 1e-13 lengths differ only at r = 0, so they become one
_NEGLIGIBLE_WEIGHT = 1e-17  # of a Gaussian in the mixture
_DISTANCES = np.geomspace(1e-3, 1e7, 641)  # at which the reach of a correlation is probed
_TAPER = 100.0  # the radians of a wave after which the integral for a spectral tail fades out


class Covariance(ABC):
    """A covariance of variance 1, as a function of the distance r in correlation lengths.

    A subclass defines `correlation` and `smoothness`. The other attributes are shortcuts, which make the fields
    quicker where a covariance has them.

    Attributes
    ----------
    smoothness
        The exponent nu of the first term r^(2 nu) at r = 0 that is no even power. It is 0.5 for a correlation
        that falls linearly, and infinite for an analytic one.
    is_exponential
        Whether it is exp(-r), whose modes on an interval are known and which is a Markov process on a line.
    is_gaussian
        Whether it is exp(-r^2 / 2), whose Euclidean form is also a product over the axes.
    closed_form
        The coefficients (a, b, c), if it is (1 + b t + c t^2) exp(-t) with t = a r.
    gaussian_mixture
        The arrays (weights, rates), if it is sum(weights * exp(-rates * r^2)). The rates fall.

    Examples
    --------
    A new covariance, which works with every field. It has to be positive definite in the field's dimension.

    >>> class Cauchy(Covariance):
    ...     smoothness = math.inf
    ...
    ...     def correlation(self, distance):
    ...         return 1 / (1 + distance**2)
    >>> round(Cauchy().spectral_tail(1.0, 1), 2)  # its spectral density is exp(-|w|) / 2
    0.37
    """

    smoothness: float
    is_exponential = False
    is_gaussian = False
    closed_form: ClosedForm | None = None
    gaussian_mixture: GaussianMixture | None = None

    @abstractmethod
    def correlation(self, distance: np.ndarray) -> np.ndarray:
        """Return the correlation at an array of distances, which are in correlation lengths."""

    @property
    def convergence_order(self) -> float:
        """The order in the cell size at which means converge if the field is not truncated.

        That is 2 nu, and somewhat more on the grids that can be afforded, but at most the scheme's 2.
        """
        return min(2.0, 2 * self.smoothness + 0.25)

    def spectral_tail(self, squared_frequency: float, dim: int) -> float:
        """Return the share of the variance in waves beyond a frequency w, in radians per correlation length.

        It is the integral over t > 0 of (1 - correlation(t / w)) (t / 2)^(dim / 2 - 1) J_(dim / 2)(t) / Gamma(dim / 2),
        where J is Bessel's function. A taper ends the integral, and blurs w by a few per cent.
        """
        from scipy import special

        t, step = np.linspace(0, 2 * _TAPER, 8000, retstep=True)
        t += step / 2
        waves = (t / 2) ** (dim / 2 - 1) * special.jv(dim / 2, t) / math.gamma(dim / 2)
        falls = 1 - self.correlation(t / math.sqrt(max(squared_frequency, 1e-30)))
        return float(np.clip(step * np.sum(falls * waves * np.exp(-((t / _TAPER) ** 8))), 0, 1))

    def distance_to(self, level: float) -> float:
        """Return a distance, at most 4 % too large, beyond which the correlation stays below `level` in size."""
        above = np.flatnonzero(abs(self.correlation(_DISTANCES)) >= level)
        return float(np.append(_DISTANCES, math.inf)[above.max(initial=-1) + 1])

    @functools.cached_property
    def decay_distance(self) -> float:
        """The distance, up to 1, beyond which values are nearly independent. The first grids have to resolve it."""
        return min(1.0, self.distance_to(1 / math.e))


class Spherical(Covariance):
    """The spherical correlation 1 - 1.5 r + 0.5 r^3, which is 0 from r = 1 on. So its length is its range.

    It is the share of their volume that two balls of diameter 1 have in common at the distance r, and so is
    positive definite in up to three dimensions.

    Examples
    --------
    >>> Spherical().correlation(np.array([0.0, 0.5, 2.0])).tolist()
    [1.0, 0.3125, 0.0]
    """

    smoothness = 0.5

    def correlation(self, distance: np.ndarray) -> np.ndarray:
        r = np.minimum(distance, 1.0)
        return (1 - r) ** 2 * (1 + r / 2)


class Matern(Covariance):
    """The Matérn correlation 2^(1 - nu) / Gamma(nu) z^nu K_nu(z), where z = sqrt(2 nu) r.

    It runs from the exponential correlation at the smoothness nu = 0.5 to the Gaussian one at infinity.

    Examples
    --------
    >>> Matern(0.5).correlation(np.array([0.0, 1.0])).round(6).tolist()
    [1.0, 0.367879]
    """

    gaussian_mixture: GaussianMixture
    decay_distance = 1.0

    def __init__(self, smoothness: float) -> None:
        self.smoothness, self.gaussian_mixture = smoothness, _matern_mixture(smoothness)
        self.is_exponential, self.is_gaussian = smoothness == 0.5, math.isinf(smoothness)
        self.closed_form = _CLOSED_FORMS.get(smoothness)

    def correlation(self, distance: np.ndarray) -> np.ndarray:
        weights, rates = self.gaussian_mixture
        return np.exp(-np.multiply.outer(np.square(distance), rates)) @ weights

    def spectral_tail(self, squared_frequency: float, dim: int) -> float:
        """The spectral density is a multivariate t distribution with 2 nu degrees of freedom."""
        from scipy.special import betainc

        return float(betainc(self.smoothness, dim / 2, 1 / (1 + squared_frequency / (2 * self.smoothness))))


def _matern_mixture(nu: float) -> GaussianMixture:
    """Return the Matérn correlation as a mixture of Gaussians.

    It is the mean of exp(-r^2 / (2v)) over v ~ Gamma(nu, rate nu).

    The mixture is the trapezoidal rule in log v. Unlike the Bessel form it cannot overflow, and each of its
    terms is a product over the axes.
    """
    if nu > _GAUSSIAN_SMOOTHNESS:
        return np.ones(1), np.full(1, 0.5)
    step = 0.25 / math.sqrt(max(1.0, nu / 3))
    reach = math.sqrt(80 / nu)  # the density of log v has fallen to about exp(-40) at the rule's ends
    log_variance = step * np.arange(-math.ceil((40 / nu + reach) / step), math.ceil(reach / step) + 1)
    weights = np.exp(nu * (log_variance - np.expm1(log_variance)))
    weights /= weights.sum()
    narrow = int(np.count_nonzero(log_variance < _LEAST_LOG_VARIANCE))
    weights[narrow] += weights[:narrow].sum()
    kept = (weights > _NEGLIGIBLE_WEIGHT) & (log_variance >= _LEAST_LOG_VARIANCE)
    return weights[kept], 0.5 * np.exp(-log_variance[kept])
