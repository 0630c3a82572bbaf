"""Measures how the differences decay, and how their cost grows, along each direction."""

import math
from dataclasses import dataclass

import numpy as np

from ..errors import RunError
from ..estimator.indices import Index, step
from ..parallel.world import World
from ..results.records import IndexStatistics
from ..running.loop import estimate
from ..running.problem import Problem

_FITTED_LEVELS = 3  # the finest ones, since decay sets in late on rough fields
_SECONDS_PER_LEVEL = 0.25  # nominal


@dataclass(frozen=True)
class Level(IndexStatistics):
    seconds: float  # measured, per sample


@dataclass(frozen=True)
class Direction:
    """|mean| ~ 2^(-alpha level), variance ~ 2^(-beta level) and cost ~ 2^(gamma level). NaN where unknown."""

    direction: str
    alpha: dict[str, float]
    beta: dict[str, float]
    gamma: float
    levels: list[Level]


def measure_rates(problem: Problem, world: World, levels: int, samples: int | None) -> list[Direction]:
    """Collective. By default each level gets a quarter of a second's samples, and at least 16."""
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
    found = {
        row.index: Level(**vars(row), seconds=seconds / row.samples)
        for row, seconds in zip(result.indices, result.timing.by_index, strict=True)
    }
    names = ["all"] if sampler.directions < sampler.model.directions else _direction_names(problem)
    return [
        _fit(name, [found[index] for index in line if index in found], tuple(result.quantities))
        for name, line in zip(names, lines, strict=False)
    ]


def _direction_names(problem: Problem) -> list[str]:
    model = problem.study.model
    terms = [
        "terms" if key == "field" else f"{key}.terms" for key, field in problem.fields.items() if field.orders
    ]
    own = (
        map(str, range(model.directions))
        if model.is_simulator
        else ["mesh"]
        if model.mesh
        else "xyz"[: model.dim]
    )
    return [*own, *terms, "smoothing"]


def _slope(values: list[float]) -> float:
    """Return the growth of log2(values) per level, over the finest of the levels where they are positive."""
    levels = np.flatnonzero(values)[-_FITTED_LEVELS:]
    return float(np.polyfit(levels, np.log2(np.take(values, levels)), 1)[0]) if len(levels) > 1 else math.nan


def _fit(name: str, levels: list[Level], outputs: tuple[str, ...]) -> Direction:
    # A mean that is lost in its noise says nothing about the rate.
    clear = {
        q: [abs(v.mean[q]) * (abs(v.mean[q]) > 3 * v.standard_error[q]) for v in levels] for q in outputs
    }
    alpha = {q: -_slope(clear[q]) for q in outputs}
    beta = {q: -2 * _slope([level.std[q] for level in levels]) for q in outputs}
    return Direction(name, alpha, beta, _slope([level.seconds for level in levels]), levels)
