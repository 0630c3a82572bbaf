"""Climbs to a maximum of the likelihood within bounds, by Newton steps in a trust region."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize

from .likelihood import Likelihood, Trial
from .parameters import ANGLES, MEAN, NOISE, SIZE, Parameter

_MOST_STEPS = 80
_LEAST_RADIUS = 1e-5
_ANGLE_STRIDE = 0.4
_NOISE_STRIDE = 0.1  # a variance, in that of the values
_RIDGE = 1e-8  # keeps a step finite along directions of which the data say nothing


def stride(vector: np.ndarray, entry: int) -> float:
    """Return a change of an entry over which the likelihood may still be roughly quadratic."""
    if entry == NOISE:
        return _NOISE_STRIDE + vector[NOISE]
    return _ANGLE_STRIDE if entry in ANGLES else 1.0


def directions(parameters: Sequence[Parameter]) -> np.ndarray:
    """Return the matrix (parameters, SIZE) that maps a step of the parameters to one of the vector."""
    return np.array(
        [[entry in parameter.entries for entry in range(SIZE)] for parameter in parameters], float
    )


def within_bounds(vector: np.ndarray, parameters: Sequence[Parameter]) -> np.ndarray:
    vector = vector.copy()
    for parameter in parameters:
        offsets = vector[parameter.entries,] - vector[parameter.entry]
        vector[parameter.entries,] = (
            min(max(vector[parameter.entry], parameter.low), parameter.high) + offsets
        )
    return vector


def newton_step(
    vector: np.ndarray, gradient: np.ndarray, curvature: np.ndarray, free: Sequence[Parameter], radius: float
) -> np.ndarray:
    """Return the change of the vector that maximises a quadratic model, within bounds and `radius` strides."""
    moves = directions(free)
    strides = np.array([stride(vector, parameter.entry) for parameter in free])
    low = np.maximum([p.low - vector[p.entry] for p in free], -radius * strides)
    high = np.minimum([p.high - vector[p.entry] for p in free], radius * strides)
    gradient, curvature = moves @ gradient, moves @ curvature @ moves.T
    scales = np.sqrt(np.maximum(curvature.diagonal(), 0) + _RIDGE / strides**2)
    roots, basis = np.linalg.eigh(curvature / np.outer(scales, scales))
    roots = np.sqrt(np.maximum(roots, _RIDGE))
    matrix, target = (basis * roots).T, (gradient / scales) @ basis / roots
    step = basis @ (target / roots) / scales
    if (step < low).any() or (step > high).any():
        step = optimize.lsq_linear(matrix, target, (low * scales, high * scales), "bvls").x / scales
    return step @ moves


def maximise(
    likelihood: Likelihood, start: np.ndarray, parameters: Sequence[Parameter], tolerance: float = 1e-4
) -> Trial:
    """Return the maximum over some parameters that is reached from a vector. Its other entries stay as they are.

    The search ends when a step promises to gain less than `tolerance`.
    """
    free = [parameter for parameter in parameters if parameter.entry != MEAN]
    best_mean = len(free) < len(parameters)
    best, radius = likelihood.at(within_bounds(start, free), best_mean), 1.0
    curvature = best.information
    for _ in range(_MOST_STEPS if math.isfinite(best.value) else 0):
        step = newton_step(best.vector, best.gradient, curvature, free, radius)
        promise = step @ best.gradient - step @ curvature @ step / 2
        if promise < tolerance * min(radius, 1.0) or radius < _LEAST_RADIUS:
            break
        trial = likelihood.at(within_bounds(best.vector + step, free), best_mean)
        gain = trial.value - best.value
        if gain < promise / 4:
            radius = max(abs(step[p.entry]) / stride(best.vector, p.entry) for p in free) / 3
        elif gain > promise / 2:
            radius = min(2 * radius, 2.0)
        if gain > 0:
            curvature = _with_secant(trial.information, step, best.gradient - trial.gradient)
            best = trial
    return best


def _with_secant(curvature: np.ndarray, step: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """Correct a curvature by the `fall` of the gradient along a step, as Powell's damped BFGS update does."""
    image = curvature @ step
    if (expected := step @ image) <= 0:
        return curvature
    if (seen := step @ fall) < expected / 5:
        fall = image + (fall - image) * 0.8 * expected / (expected - seen)
    return curvature - np.outer(image, image) / expected + np.outer(fall, fall) / (step @ fall)
