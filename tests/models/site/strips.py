"""Small sites with exact answers. They lie at an angle, in map coordinates."""

import numpy as np

from miqmc_mpi.catalogue.problem import Machine, build_problem
from miqmc_mpi.catalogue.reading import read_study

CORNER, TURN = np.array([512_000.0, 5_403_000.0]), np.exp(0.4j)
LENGTH, WIDTH, THICKNESS, K = 1200.0, 400.0, 10.0, 10.0
UNIFORM = {"mean": np.log(K), "variance": 0}


def placed(*points):
    """Turn points, given along the strip and across it, into map coordinates. Heights stay."""
    turned = [(complex(*point[:2]) * TURN, point[2:]) for point in points]
    return [[CORNER[0] + z.real, CORNER[1] + z.imag, *height] for z, height in turned]


def rectangle(start, stop, low=0.0, high=WIDTH):
    return placed((start, low), (stop, low), (stop, high), (start, high))


def across(x, beyond=0.0):
    return placed((x, -beyond), (x, WIDTH + beyond))


def strip(dim=2, **tables):
    """A strip from "hills" at a head of 25 to a "lake" at 20."""
    layers = {"thickness": THICKNESS} if dim == 2 else {"bottom": -4, "top": THICKNESS - 4}
    ends = [
        {"name": "hills", "line": across(0), "kind": "head", "value": 25},
        {"name": "lake", "line": across(LENGTH), "kind": "head", "value": 20},
    ]
    model = {"outline": rectangle(0, LENGTH), "porosity": 0.25, **layers} | tables.pop("model", {})
    outflow = [{"kind": "outflow", "boundary": "lake"}]
    return {"model": model, "field": UNIFORM, "boundary": ends, "quantity": outflow} | tables


def problem_of(study, **settings):
    return build_problem(read_study(study, settings), Machine())


def solved(study, *levels):
    """Return the outputs (levels, outputs) for the median inputs."""
    model = problem_of(study).sampler.model
    indices = [(level,) * model.directions for level in levels or [0]]
    return np.array(
        [model.evaluate(index, np.zeros((1, model.inputs(index))), None, index)[0] for index in indices]
    )


def orders(errors):
    return np.log2(abs(errors[:-1] / errors[1:]))
