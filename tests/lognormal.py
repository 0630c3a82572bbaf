"""A simulator with a known law: in the limit, ln(output) is normal with mean 0 and deviation 1/2."""

import math

import numpy as np
from scipy import stats

LAW, MEAN = stats.lognorm(0.5), math.exp(0.125)


def solve(index, inputs):
    a, b, c = np.transpose(inputs)
    x, y = (4.0 ** -(level + 1) for level in index)
    return np.exp(0.3 * a + 0.4 * b) * (1 + x * (1 + 0.3 * np.sin(c))) * (1 - 0.5 * y * np.cos(a))


def all_levels(index, inputs):
    return np.moveaxis(
        [[solve((i, j), inputs) for j in range(index[1] + 1)] for i in range(index[0] + 1)], -1, 0
    )


def study(quantity=(), estimator=None, **model):
    model = {"function": solve, "directions": 2, "inputs": 3} | model
    return {"model": model, "quantity": list(quantity), "estimator": estimator or {"tolerance": 2e-3}}
