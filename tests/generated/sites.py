"""Sites with outlines whose means are known exactly: singular corners, and particles near a well."""

import math

import numpy as np
from scipy import stats

from .study import Generated


def _star(luck, corners):
    """Return the corners, as complex numbers, of a polygon round 0 that comes no nearer to it than 0.25."""
    angles = (np.arange(corners) + luck.uniform(0.2, 0.8, corners)) * 2 * np.pi / corners
    return luck.uniform(0.5, 1, corners) * np.exp(1j * angles)


def _pairs(points):
    return np.column_stack([np.real(points), np.imag(points)]).tolist()


def _pinwheel(luck):
    """A quarter turn swaps the stretches with a head and the sealed ones, so the conductance is 1 by duality."""
    count, size = int(luck.integers(1, 5)), 10 ** luck.uniform(1, 4)
    angles = (np.arange(count) + luck.uniform(0.2, 0.8, count)) * np.pi / 2 / count
    ring = np.outer(1j ** np.arange(5), luck.uniform(0.5, 1, count) * np.exp(1j * angles)).ravel()
    share = luck.choice([0, luck.uniform(0.1, 0.9)])
    ends = (1 - share) * ring[:-1:count][:4] + share * ring[1::count][:4]
    centre = complex(*luck.uniform(1e5, 5e6, 2))
    lines = [[ends[n], *ring[n * count + 1 : (n + 1) * count + 1], ends[n + 1]] for n in (0, 2)]
    variance = luck.uniform(0.05, 1)
    tables = {
        "model": {"outline": _pairs(centre + size * ring[: 4 * count])},
        "field": {"variance": variance, "length": 1e9 * size, "terms": 1},
        "boundary": [
            {"name": name, "line": _pairs(centre + size * np.array(line)), "kind": "head", "value": head}
            for name, line, head in zip(("in", "out"), lines, (11, 10), strict=True)
        ],
        "quantity": [{"kind": "outflow", "boundary": "out"}],
    }
    truth = math.exp(variance / 2)
    return tables, truth, truth * 10 ** luck.uniform(-3.3, -2), f"a pinwheel of {4 * count} corners"


def well_in_a_uniform_flow(luck):
    """Return the tables of a polygon with that flow's heads on its outline, and the time from any points to the well.

    The time is Bear and Jacobs', for a porosity of 1. It is infinite outside the well's catchment.
    """
    gradient, rest, turn = (
        10 ** luck.uniform(-3, -2),
        luck.uniform(10, 80),
        np.exp(2j * np.pi * luck.random()),
    )
    heads = f"{gradient * rest / 2} * log(x^2 + y^2) - {gradient} * ({turn.real} * x + {turn.imag} * y)"
    tables = {
        "model": {
            "outline": _pairs(1000 * _star(luck, int(luck.integers(6, 12)))),
            "porosity": {"distribution": "lognorm", "s": luck.uniform(0.15, 0.4), "scale": 0.1},
        },
        "field": {"variance": 0},
        "boundary": [{"name": "outline", "kind": "head", "value": heads}],
        "well": [{"name": "supply", "at": [0, 0], "rate": 2 * np.pi * gradient * rest}],
    }

    def times(points):
        upstream = -(points @ [1, 1j]) / turn / rest
        x, y = upstream.real, abs(upstream.imag) + 1e-12
        inside = np.cos(y) + x * np.sin(y) / y
        return np.where((y < np.pi) & (inside > 0), x - np.log(inside.clip(1e-300)), np.inf) * rest / gradient

    return tables, times


def chance_within(tables, limit, times):
    law = tables["model"]["porosity"]
    return stats.lognorm(law["s"], scale=law["scale"]).cdf(limit / np.maximum(times, 1e-300))


def _particle(luck):
    tables, times = well_in_a_uniform_flow(luck)
    starts = luck.uniform(-170, 170, (200, 2))
    start = starts[np.isfinite(times(starts))][0]
    time = float(times(start[None])[0])
    if luck.random() < 0.3:
        tables["quantity"] = [{"kind": "breakthrough-time", "start": start.tolist()}]
        truth = 0.1 * math.exp(tables["model"]["porosity"]["s"] ** 2 / 2) * time
        return tables, truth, truth * 10 ** luck.uniform(-2.5, -1.7), "a time to a well"
    limit = 0.1 * time * math.exp(luck.uniform(-0.6, 0.6))
    tables["quantity"] = [{"kind": "capture", "start": start.tolist(), "well": "supply", "within": limit}]
    return tables, float(chance_within(tables, limit, time)), 10 ** luck.uniform(-2.1, -1.5), "a capture"


def sites(seed):
    luck = np.random.default_rng([6, seed])
    tables, truth, tolerance, about = (_pinwheel if luck.random() < 0.5 else _particle)(luck)
    return Generated(tables | {"estimator": {"tolerance": tolerance, "seed": seed}}, truth, tolerance, about)
