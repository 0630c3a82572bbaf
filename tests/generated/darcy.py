"""Darcy studies on a box whose means are known exactly: layers, wells, conditioned fields and short series."""

import math
import tempfile
from pathlib import Path

import numpy as np
from scipy import special

from .study import Generated

_ENDLESS = 1e9  # a correlation length, in sides of the box, along which the field does not change
_FOLDER = tempfile.TemporaryDirectory(prefix="miqmc-generated-")


def _box(luck, dim):
    """Return the tables of a box with a flow from west to east, and the head that it loses."""
    size = [*(10 ** luck.uniform(2, 3.3) * luck.uniform(0.5, 1, 2)), luck.uniform(10, 50)][:dim]
    origin = np.round(luck.uniform(0, 5e6, dim)) * (luck.random() < 0.5)
    datum, drop = luck.choice([0.0, 20.0, 1500.0]), 10 ** luck.uniform(-1, 1)
    heads = {"west": float(datum + drop), "east": float(datum)}
    tables = {
        "model": {"dim": dim, "size": [float(side) for side in size], "origin": origin.tolist()},
        "boundary": [{"name": name, "kind": "head", "value": value} for name, value in heads.items()],
    }
    return tables, np.array(size), origin, heads["west"] - heads["east"]


def _finished(tables, quantity, truth, tolerance, seed, about):
    estimator = {"tolerance": float(tolerance), "seed": seed}
    return Generated(tables | {"quantity": [quantity], "estimator": estimator}, truth, tolerance, about)


def _strips(luck, count):
    """Return the ends of strips in [0, 1] that do not overlap. Some are far thinner than a coarse cell."""
    starts = (np.arange(count) + luck.uniform(0.05, 0.45, count)) / count
    return np.column_stack([starts, starts + 10 ** luck.uniform(-2, -0.3, count) / count])


def layers(seed):
    """Layers along the flow add up their mean k. Walls across it, in a field of one number, add up their 1 / k."""
    luck = np.random.default_rng([1, seed])
    dim, along = int(luck.choice([2, 2, 3])), luck.random() < 0.6
    tables, size, origin, drop = _box(luck, dim)
    mean, variance, strips = luck.uniform(-10, 3), luck.uniform(0.1, 1.5), _strips(luck, luck.integers(0, 4))
    widths, shifts = np.diff(strips)[:, 0], luck.uniform(-4, 4, len(strips))
    variances = luck.uniform(0, 1.5, len(strips)) if along else np.full(len(strips), variance)
    lengths, axis = _ENDLESS * size, dim - 1 if along else 0
    if along:
        lengths[-1] = size[-1] * luck.uniform(0.1, 1)
        k = widths @ np.exp(shifts + variances / 2) + (1 - widths.sum()) * math.exp(variance / 2)
    else:
        k = math.exp(variance / 2) / (widths @ np.exp(-shifts) + 1 - widths.sum())
    smoothness = float(luck.choice([0.5, 1.5, 2.5]))
    tables["field"] = {
        "mean": mean,
        "variance": variance,
        "length": lengths.tolist(),
        "smoothness": smoothness,
    }
    tables["zone"] = []
    for strip, shift, own in zip(strips, shifts, variances, strict=True):
        box = np.column_stack([origin, origin + size])
        box[axis] = origin[axis] + size[axis] * strip
        tables["zone"].append({"box": box.tolist(), "mean": float(mean + shift), "variance": float(own)})
    truth = math.exp(mean) * k * drop * size[1:].prod() / size[0]
    about = f"{dim}-D, nu {smoothness}, {'layers' if along else 'walls'} of {widths.round(3)} by {shifts.round(1)}"
    return _finished(tables, {"kind": "outflow"}, truth, truth * 10 ** luck.uniform(-2.7, -1.7), seed, about)


def _drawdown(size, well, place):
    """That of a rate of 1 at a transmissivity of 1, with heads in the west and the east. By images of a strip."""
    length, images = size[0], 2 * size[1] * np.arange(-40, 41)
    across = np.pi / length * (place[1] - np.concatenate([images + well[1], images - well[1]]))
    near, far = (np.cosh(across) - np.cos(np.pi / length * (place[0] + sign * well[0])) for sign in (-1, 1))
    return np.log(far / near).sum() / (4 * np.pi)


def wells(seed):
    """In a field of one number, the drawdown goes with the mean of 1 / k. Recharge and ponds leave by the faces."""
    luck = np.random.default_rng([2, seed])
    tables, size, origin, drop = _box(luck, 2)
    mean, variance, thickness = luck.uniform(0, 3), luck.uniform(0, 1), luck.uniform(5, 30)
    through = math.exp(mean) * thickness * drop * size[1] / size[0]
    places = luck.uniform(0.1, 0.9, (luck.integers(1, 4), 2)) * size
    rates = through * luck.uniform(-0.2, 0.5, len(places))
    tables["model"]["thickness"] = thickness
    tables["field"] = {"mean": mean, "variance": variance, "length": (_ENDLESS * size).tolist()}
    tables["well"] = [
        {"at": (origin + at).tolist(), "rate": float(q)} for at, q in zip(places, rates, strict=True)
    ]
    if luck.random() < 0.5:
        angle, distance = luck.uniform(0, 2 * np.pi), size.min() * 10 ** luck.uniform(-1.7, -1.05)
        place = places[0] + distance * np.array([np.cos(angle), np.sin(angle)])
        drawdown = sum(q * _drawdown(size, at, place) for at, q in zip(places, rates, strict=True))
        truth = tables["boundary"][0]["value"] - drop * place[0] / size[0]
        truth -= drawdown * math.exp(variance / 2 - mean) / thickness
        quantity, scale = {"kind": "head", "at": (origin + place).tolist()}, drop / 2
        about = f"a head {distance / size.min():.3f} sides from one of {len(places)} wells"
    else:
        pond, half = luck.uniform(0.1, 0.9, 2) * size, size.min() * 10 ** luck.uniform(-2.3, -1.1)
        inflow, (x, y) = through * luck.uniform(0.1, 1), (origin + pond).tolist()
        rate, half = float(inflow / (2 * half) ** 2), float(half)
        tables["model"]["recharge"] = f"{rate!r} * (abs(x - {x!r}) < {half!r}) * (abs(y - {y!r}) < {half!r})"
        truth = through * math.exp(variance / 2) + (inflow * pond[0] - rates @ places[:, 0]) / size[0]
        quantity, scale = {"kind": "outflow"}, through
        about = f"the outflow with {len(places)} wells and a pond of {2 * half / size.min():.3f} sides"
    return _finished(tables, quantity, truth, scale * 10 ** luck.uniform(-2.5, -1.7), seed, about)


def _matern(distances, smoothness):
    scaled = np.maximum(math.sqrt(2 * smoothness) * abs(distances), 1e-12)
    return (
        2 ** (1 - smoothness)
        / special.gamma(smoothness)
        * scaled**smoothness
        * special.kv(smoothness, scaled)
    )


def conditioned(seed):
    """Layers along the flow, known at some boreholes. Kriging gives the mean of k in each."""
    luck = np.random.default_rng([3, seed])
    tables, size, origin, drop = _box(luck, 2)
    mean, variance, noise = luck.uniform(-10, 3), luck.uniform(0.3, 2), luck.uniform(0.05, 0.5)
    length, smoothness = size[1] * luck.uniform(0.1, 0.6), float(luck.choice([0.5, 1.5, 2.5]))
    holes = luck.uniform(-0.1, 1.1, (luck.integers(1, 15), 2)) * size

    def covariance(places):
        return variance * _matern(np.subtract.outer(places, holes[:, 1]) / length, smoothness)

    among = covariance(holes[:, 1]) + noise**2 * np.eye(len(holes))
    values = np.linalg.cholesky(among) @ luck.standard_normal(len(holes))
    between = covariance((np.arange(20_000) + 0.5) / 20_000 * size[1])
    weights = np.linalg.solve(among, between.T).T
    k = np.exp(mean + weights @ values + (variance - (weights * between).sum(axis=1)) / 2).mean()

    path = Path(_FOLDER.name, f"holes-{seed}.csv")
    np.savetxt(
        path, np.column_stack([origin + holes, mean + values]), "%.17g", ",", header="x,y,ln_k", comments=""
    )
    tables["field"] = {
        "mean": mean,
        "variance": variance,
        "length": [_ENDLESS * float(size[0]), float(length)],
    }
    tables["field"] |= {"smoothness": smoothness, "boreholes": str(path), "noise_ln": noise}
    truth = k * drop * size[1] / size[0]
    about = f"{len(holes)} boreholes, smoothness {smoothness}, length {length / size[1]:.2f} sides, noise {noise:.2f}"
    return _finished(tables, {"kind": "outflow"}, truth, truth * 10 ** luck.uniform(-2.7, -1.7), seed, about)


def _mean_of_inverse(terms, affine):
    """E[1 / k] at each place, from the terms (terms, places). If affine, 1 / k is the integral of exp(-t k) over t."""
    if not affine:
        return np.exp((terms**2).sum(axis=0) / 2)
    nodes, weights = special.roots_laguerre(96)
    halves = np.maximum(abs(terms[..., None]) * nodes / 2, 1e-30)
    return (np.sinh(halves) / halves).prod(axis=0) @ weights


def series(seed):
    """A few smooth terms that vary along x, to a tight tolerance. With a given inflow, heads add up 1 / k along x."""
    luck = np.random.default_rng([4, seed])
    dim, affine = int(luck.choice([1, 2, 3])), luck.random() < 0.3
    count, decay, wave = int(luck.integers(1, 25)), luck.uniform(1, 2.5), luck.uniform(1, 3.5)
    numbers = np.arange(1.0, count + 1)[:, None]
    scale = luck.uniform(0.3, 1.4) / (
        np.sum(numbers**-decay) if affine else np.sum(numbers ** (-2 * decay)) ** 0.5
    )
    phase, source, place = (
        luck.uniform(0, 3),
        luck.choice([0, 2.0]),
        luck.choice([0.5, luck.uniform(0.1, 0.9)]),
    )
    psi = f"{float(scale)!r} * j^-{decay!r} * cos({wave!r} * j * x + {phase!r})"
    tables = {
        "model": {"dim": dim, "source": float(source)},
        "field": {"kind": "affine" if affine else "lognormal", "psi": psi, "terms": count},
        "boundary": [
            {"name": "west", "kind": "flux", "value": 1},
            {"name": "east", "kind": "head", "value": 0},
        ],
    }
    nodes, weights = special.roots_legendre(200)
    x = place + (1 - place) * (nodes + 1) / 2
    inverse = _mean_of_inverse(scale * numbers**-decay * np.cos(wave * numbers * x + phase), affine)
    truth = float(weights @ ((1 + source * x) * inverse) * (1 - place) / 2)
    quantity = {"kind": "head", "at": [float(place), 0.5, 0.5][:dim]}
    about = f"{dim}-D, {count} {tables['field']['kind']} terms like j^-{decay:.1f}, at {place:.2f}"
    return _finished(tables, quantity, truth, truth * 10 ** luck.uniform(-6.5, -3.5), seed, about)
