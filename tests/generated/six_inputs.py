"""Smooth simulators with six inputs and levels, for runs with a small budget.

Each is a function of the step h and the inputs, and is exact at h = 0. Its mean comes from a tensor Gauss rule.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import miqmc_mpi

WEIGHTS = np.array([0.5, 0.35, 0.25, 0.2, 0.15, 0.1])


@dataclass(frozen=True)
class SixInputs:
    output: Callable[[float, np.ndarray], np.ndarray]
    distribution: str  # "normal", or "uniform" on [0, 1]
    order: int

    def __call__(self, index, inputs):
        return self.output(2.0 ** -index[0], inputs)

    @functools.cached_property
    def _rule(self):
        if self.distribution == "normal":
            nodes, weights = np.polynomial.hermite_e.hermegauss(6)
        else:
            nodes, weights = np.polynomial.legendre.leggauss(6)
            nodes = (nodes + 1) / 2
        places = np.array(list(itertools.product(range(6), repeat=6)))
        return nodes[places], np.prod(weights[places] / weights.sum(), axis=1)

    def _moments(self, values):
        mean = self._rule[1] @ values
        return mean, self._rule[1] @ (values - mean) ** 2

    @functools.cached_property
    def truth(self):
        return self._moments(self.output(0.0, self._rule[0]))[0]

    def run(self, seed, **estimator):
        model = {
            "function": self.__call__,
            "inputs": 6,
            "distribution": self.distribution,
            "order": self.order,
        }
        return miqmc_mpi.run({"model": model, "estimator": {"seed": seed, "tolerance": 1e-9, **estimator}})

    def best_monte_carlo(self, calls):
        """Return the RMSE of the best multilevel Monte Carlo estimator with so many calls.

        It is told the true variances and biases, needs no pilot, and takes the best coarsest and finest levels up to
        level 6, and the best numbers of samples, even fractions. So no real one does better on those levels.
        """
        values = [self((level,), self._rule[0]) for level in range(7)]
        means, variances = np.transpose([self._moments(at_level) for at_level in values])
        of_differences = [math.sqrt(2 * self._moments(b - a)[1]) for a, b in itertools.pairwise(values)]
        return min(
            math.hypot(
                (variances[first] ** 0.5 + sum(of_differences[first:last])) / calls**0.5,
                means[last] - self.truth,
            )
            for first, last in itertools.combinations_with_replacement(range(7), 2)
        )


def _exponential(h, y):
    return np.exp(y @ WEIGHTS) * (1 + 0.2 * h**2 * (1 + 0.5 * y[:, 1]))


def _product(h, u):
    return np.prod(1 + 2 * WEIGHTS * np.sin(3 * u - 1 + 0.3 * h), axis=1)


def _wave(h, u):
    return np.cos(1 + (2 + 0.4 * h**2) * u @ WEIGHTS[::-1]) + 0.3 * u[:, 0] * u[:, 3]


def _sum_of_parts(h, y):
    return (
        np.sin(y[:, 0] / 2 + 0.2 * h**2)
        + 0.3 * y[:, 1] * (1 + y[:, 2] / 2)
        + 0.1 * (1 + h**2) * y[:, 3:] ** 2 @ [1, 0.5, 0.2]
    )


def _rod(h, y):
    """The flow through a rod with a lognormal conductivity, by the midpoint rule."""
    places, weights = np.polynomial.legendre.leggauss(40)
    if h:
        cells = round(4 / h)
        places, weights = (2 * np.arange(cells) + 1) / cells - 1, np.full(cells, 2 / cells)
    modes = 0.8 * np.sin(np.pi * np.arange(0.5, 6)[:, None] * (places + 1) / 2) / np.arange(1, 7)[:, None]
    return 2 / (np.exp(-y @ modes) @ weights)


def _tank(h, y):
    """What is left in a tank with an inflow and two sinks, by Euler's method."""
    rate = 0.6 * np.exp(0.3 * y[:, 0]) + 0.4 * np.exp(0.3 * y[:, 1] + 0.1 * y[:, 5])
    start, steady = np.exp(0.25 * y[:, 2]), 0.5 * np.exp(0.3 * y[:, 3] + 0.15 * y[:, 4]) / rate
    return steady + (start - steady) * ((1 - rate * h / 4) ** round(4 / h) if h else np.exp(-rate))


def _oscillator(h, u):
    """The place of a damped mass on a spring at an uncertain time, by the trapezoidal rule."""
    mass, spring, damping, time = (
        0.8 + 0.4 * u[:, 0],
        3 + 2 * u[:, 1],
        0.1 + 0.3 * u[:, 2],
        1.8 + 0.4 * u[:, 3],
    )
    root = (-damping + 1j * np.sqrt(4 * mass * spring - damping**2)) / (2 * mass)
    start, speed = 0.8 + 0.4 * u[:, 4], u[:, 5] - 0.5
    z = root * time
    growth = ((1 + z * h / 16) / (1 - z * h / 16)) ** round(8 / h) if h else np.exp(z)
    return ((start - 1j * (speed - root.real * start) / root.imag) * growth).real


def _peak(h, u):
    """A Gaussian bump within the cube, which no single direction describes."""
    return np.exp(-(1 + 0.3 * h**2) * (u - [0.3, 0.6, 0.4, 0.7, 0.5, 0.35]) ** 2 @ (4 * WEIGHTS))


FOR_TUNING = {
    "exponential": SixInputs(_exponential, "normal", 2),
    "product": SixInputs(_product, "uniform", 1),
    "wave": SixInputs(_wave, "uniform", 2),
    "sum of parts": SixInputs(_sum_of_parts, "normal", 2),
}
FOR_REPORTING = {
    "rod": SixInputs(_rod, "normal", 2),
    "tank": SixInputs(_tank, "normal", 1),
    "oscillator": SixInputs(_oscillator, "uniform", 2),
    "peak": SixInputs(_peak, "uniform", 2),
}
