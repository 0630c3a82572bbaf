"""Simulators whose output is a function of a state that converges to a standard normal value z.

On a grid the state is z plus errors. Each error is a sum of powers of h with either sign, and may be the same on
the first levels, or cancel between them. The exact mean is an integral over z.
"""

import math
import zlib

import numpy as np
from scipy import integrate, special

from .study import Generated


def _smooth(luck):
    a, b = luck.uniform(0.3, 1.0), luck.uniform(-1, 1)
    return [
        ("exponential", lambda z: np.exp(a * z), []),
        ("wave", lambda z: np.sin(2 * a * z + 3 * b), []),
        ("parabola", lambda z: z + b * z * z, []),
        ("logistic", lambda z: special.expit(3 * a * (z - b)), []),
    ]


def _kinked(luck):
    a, at = luck.uniform(0.3, 0.8), luck.uniform(-1, 2.5)
    return [
        ("hinge", lambda z: np.maximum(z - at, 0), [at]),
        ("absolute value", lambda z: abs(z - at), [at]),
        ("exponential hinge", lambda z: np.maximum(np.exp(a * z) - math.exp(a * at), 0), [at]),
        ("ramp", lambda z: np.clip(z, at - a, at), [at - a, at]),
    ]


def _jumping(luck):
    a, at, height = luck.uniform(0.3, 1.5), luck.uniform(-1, 2.5), 10 ** luck.uniform(-0.5, 1.5)
    return [
        ("step", lambda z: 1.0 * (z > at), [at]),
        ("step on a slope", lambda z: z + height * (z > at), [at]),
        ("window", lambda z: 1.0 * ((z > at - a) & (z < at)), [at - a, at]),
        ("cut-off exponential", lambda z: np.exp(z / 2) * (z > at), [at]),
        ("stairs", lambda z: np.floor(z / a), list(a * np.arange(-30, 31))),
    ]


def _heavy_tailed(luck):
    deviation, power = luck.uniform(1.3, 2.3), luck.uniform(1.8, 3.5)
    return [
        ("lognormal", lambda z: np.exp(deviation * z), []),
        ("Pareto", lambda z: np.exp(-special.log_ndtr(-z) / power), []),
        ("two-sided", lambda z: np.exp(deviation * z) - np.exp(-0.8 * deviation * z), []),
    ]


# By family, the outputs to choose from: a name, the function of the state, and where that is not smooth
OUTPUTS = {"smooth": _smooth, "kinked": _kinked, "jumping": _jumping, "heavy-tailed": _heavy_tailed}


def _mean(function, breaks):
    edges = np.unique(np.clip([*range(-16, 17), *breaks], -16, 16))
    pieces = (
        integrate.quad(lambda z: function(z) * math.exp(-z * z / 2), low, high, epsabs=1e-12)[0]
        for low, high in zip(edges[:-1], edges[1:], strict=True)
    )
    return math.fsum(pieces) / math.sqrt(2 * math.pi)


def _error_by_level(luck, largest, may_be_flat):
    """Return a description, the highest order, and the error as a function of the level."""
    orders = np.sort(luck.choice([0.7, 1, 1, 1.5, 2, 2, 2, 3], luck.integers(1, 3)))
    sizes = luck.choice([-1, 1], len(orders)) * largest * 10 ** luck.uniform(-1, 0, len(orders))
    kind = luck.choice(["plain", "flat", "cancelling"], p=[0.7, 0.15, 0.15])
    flat = int(luck.integers(1, 4)) * may_be_flat if kind == "flat" else 0
    if kind == "cancelling" and len(set(orders)) == 2:
        falls = (1 - 2.0**-orders) * 2.0 ** (-orders * luck.integers(0, 2))
        sizes[0] = -sizes[1] * falls[1] / falls[0]
    terms = " ".join(f"{size:+.3f} h^{order:g}" for size, order in zip(sizes, orders, strict=True))
    return f"{terms}, flat {flat}", orders[-1], lambda level: sizes @ 2.0 ** (-orders * max(level - flat, 0))


def generate(family, seed):
    luck = np.random.default_rng([zlib.crc32(family.encode()), seed])
    outputs = OUTPUTS[family](luck)
    name, output, breaks = outputs[luck.integers(len(outputs))]
    inputs, directions = int(luck.choice([1, 2, 4, 12])), int(luck.choice([1, 1, 2, 2, 3]))
    axis, other_axis = (luck.standard_normal(inputs) / np.arange(1, inputs + 1) for _ in range(2))
    axis, other_axis = axis / np.linalg.norm(axis), other_axis / np.linalg.norm(other_axis)
    largest = 0.15 if family == "heavy-tailed" else 0.4
    method = str(luck.choice(["auto", "auto", "auto", "mlqmc", "mlmc", "mimc"]))
    # A multilevel method refines all directions at once, so it cannot see one of them stand still.
    may_be_flat = directions == 1 or not method.startswith("ml")
    by_direction = [_error_by_level(luck, largest, may_be_flat) for _ in range(directions)]
    texts, orders, errors = zip(*by_direction, strict=True)
    shapes = luck.standard_normal((directions, 3)) * [1, 0.3, 0.5] / (1 + (family == "heavy-tailed"))
    uniform, outside = luck.random() < 0.25, luck.random() < 0.25
    scale = 10 ** luck.choice([luck.uniform(-3, 3), luck.uniform(-200, 200)], p=[0.9, 0.1])
    mean = _mean(output, breaks)
    spread = _mean(lambda z: abs(output(z) - mean), breaks)
    offset = spread * 10 ** luck.uniform(0, 9) * (luck.random() < 0.2)

    def simulator(index, values):
        normals = special.ndtri(values) if uniform else values
        state, other = normals @ axis, normals @ other_axis
        if outside:  # the errors scale and shift the output, and leave its kinks and jumps in their place
            result = output(state)
            for error, level, shape in zip(errors, index, shapes, strict=True):
                result = result + error(level) * (result * shape[1] + spread * (shape[0] + shape[2] * other))
        else:
            for error, level, shape in zip(errors, index, shapes, strict=True):
                state = state + error(level) * (shape[0] + shape[1] * state + shape[2] * other)
            result = output(state)
        return scale * (offset + result)

    tolerance = scale * spread * 10 ** luck.uniform(-1.7 if family == "heavy-tailed" else -2.4, -1)
    truth = scale * (offset + mean)
    model = {"function": simulator, "inputs": inputs, "directions": directions}
    model |= {"distribution": "uniform" if uniform else "normal", "growth": float(luck.choice([2, 2, 4]))}
    if luck.random() < 0.5:  # the other users leave the default
        model["order"] = [float(order) for order in orders]
    relative = abs(mean) > spread / 2 and not offset and luck.random() < 0.5
    goal = {"relative_tolerance": tolerance / abs(truth)} if relative else {"tolerance": tolerance}
    about = (
        f"{name}, {inputs} inputs, {method}, errors {'outside' if outside else 'inside'}: {'; '.join(texts)}"
    )
    tables = {"model": model, "estimator": {"method": method, "seed": seed, **goal}}
    return Generated(tables, truth, tolerance, about)


def tight(seed):
    """A smooth output to a tolerance that calls for a sparse rule. Some hide a small kink or jump from its nodes."""
    luck = np.random.default_rng([5, seed])
    outputs = _smooth(luck)
    name, smooth, _ = outputs[
        luck.integers(len(outputs) - 1)
    ]  # no polynomial follows the logistic far enough
    inputs, law = int(luck.choice([1, 2, 4, 8])), str(luck.choice(["normal", "lognormal"]))
    axis, hidden_axis = (
        luck.standard_normal(inputs) / np.arange(1, inputs + 1) ** 2,
        luck.choice([-1, 1], inputs),
    )
    axis, hidden_axis = axis / np.linalg.norm(axis), hidden_axis / math.sqrt(inputs)
    at, flaw = luck.uniform(2.5, 3.6), str(luck.choice(["none", "none", "jump", "kink"]))
    flaws = {
        "none": lambda z: 0 * z,
        "jump": lambda z: 1.0 * (z > at),
        "kink": lambda z: np.maximum(z - at, 0),
    }
    mean = _mean(smooth, [])
    tolerance = _mean(lambda z: abs(smooth(z) - mean), []) * 10 ** luck.uniform(-6, -5)
    effect = (flaw != "none") * tolerance * luck.uniform(5, 20)  # on the mean, if the run misses it
    height = effect and effect / _mean(flaws[flaw], [at])
    first, second = luck.uniform(-0.2, 0.2, 2) * (luck.random() < 0.7)

    def simulator(index, values):
        normals, width = np.log(values) if law == "lognormal" else values, 2.0 ** -index[0]
        state = (normals @ axis) * (1 + first * width**2) + second * width**3
        return smooth(state) + height * flaws[flaw](normals @ hidden_axis)

    distribution = {"distribution": "lognorm", "s": 1} if law == "lognormal" else law
    model = {"function": simulator, "inputs": inputs, "distribution": distribution}
    tables = {"model": model, "estimator": {"seed": seed, "tolerance": tolerance}}
    about = f"{name}, {inputs} {law} inputs, hidden: {flaw} at {at:.1f}, errors {first:+.2f} h^2 {second:+.2f} h^3"
    return Generated(tables, mean + effect, tolerance, about)
