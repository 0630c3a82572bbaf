"""Measures how the differences decay, and how their cost grows, along each direction."""

import math
from dataclasses import dataclass

import numpy as np

from ..catalogue.problem import Problem
from ..errors import RunError
from ..estimator.indices import Index, step
from ..parallel.world import World
from ..results.rates import growth_rate
from ..results.records import IndexStatistics
from ..running.loop import estimate

_SECONDS_PER_LEVEL = 0.25  # nominal


@dataclass(frozen=True)
class Level(IndexStatistics):
    """The statistics of one difference, with its cost."""

    seconds: float  # measured, per sample


@dataclass(frozen=True)
class Direction:
    """The rates in |mean| ~ 2^(-alpha level), variance ~ 2^(-beta level) and cost ~ 2^(gamma level), or NaN."""

    direction: str
    alpha: dict[str, float]
    beta: dict[str, float]
    gamma: float
    levels: list[Level]


def measure_rates(problem: Problem, world: World, levels: int, samples: int | None) -> list[Direction]:
    """Sample the first `levels` differences along each direction, and fit their rates. This is collective.

    Without a number of `samples`, each level gets those of a quarter of a second, and at least 16.
    """
    sampler = problem.sampler
    origin = (0,) * sampler.directions
    lines = [[step(origin, j, level) for level in range(1, levels + 1)] for j in range(sampler.directions)]

    def points(index: Index) -> int:
        wanted = samples or max(16, _SECONDS_PER_LEVEL / sampler.resolution(index).seconds)
        return 2 ** max(0, math.ceil(math.log2(wanted / sampler.shifts)))

    plan = {origin: 1} | {index: points(index) for line in lines for index in line if problem.fits(index)}
    result = estimate(problem, world, fixed_rounds=[plan])
    if result.stop_reason != "fixed-rounds":
        raise RunError(f"stopped ({result.stop_reason}) before the rates were measured")
    measured = {
        row.index: Level(**vars(row), seconds=seconds / row.samples)
        for row, seconds in zip(result.indices, result.timing.by_index, strict=True)
    }
    names = ["all"] if sampler.directions < sampler.model.directions else _direction_names(problem)
    return [
        _fit(name, [measured[index] for index in line if index in measured], tuple(result.quantities))
        for name, line in zip(names, lines, strict=False)
    ]


def _direction_names(problem: Problem) -> list[str]:
    adaptive = [key for key, field in problem.fields.items() if field.orders]
    terms = ["terms" if key == "field" else f"{key}.terms" for key in adaptive]
    return [*problem.model_kind.direction_names, *terms, "smoothing"]


def _fit(direction: str, levels: list[Level], quantities: tuple[str, ...]) -> Direction:
    def rate(values: list[float]) -> float:
        return growth_rate(np.arange(len(values)), np.array(values))

    alpha, beta = {}, {}
    for name in quantities:
        sizes = [(abs(level.mean[name]), level.standard_error[name]) for level in levels]
        # A mean that is lost in its noise says nothing about the rate.
        alpha[name] = -rate([mean if mean > 3 * error else 0.0 for mean, error in sizes])
        beta[name] = -2 * rate([level.std[name] for level in levels])
    return Direction(direction, alpha, beta, rate([level.seconds for level in levels]), levels)
