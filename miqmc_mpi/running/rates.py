"""Measures how the differences decay, and how their cost grows, along each direction."""

import math
from dataclasses import dataclass

import numpy as np

from ..estimator.indices import Index, step
from ..estimator.statistics import Statistics, summarise
from ..parallel.execution import Batch, Executor, Tally
from ..parallel.world import World
from ..results.ledger import Ledger
from .problem import Problem
from .scheduling import Scheduler
from .summary import by_output

_FITTED_LEVELS = 3  # the finest ones, since decay sets in late on rough fields
_SECONDS_PER_LEVEL = 0.25  # nominal


@dataclass(frozen=True)
class Level:
    index: Index
    grid: tuple[int, ...]
    samples: int
    seconds: float  # measured, per sample
    mean: dict[str, float]
    standard_error: dict[str, float]
    variance: dict[str, float]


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
    sampler, ledger = problem.sampler, Ledger()
    origin = (0,) * sampler.directions
    lines = [[step(origin, j, level) for level in range(1, levels + 1)] for j in range(sampler.directions)]
    lines = [[index for index in line if problem.fits(index)] for line in lines]

    def points(index: Index) -> int:
        wanted = samples or max(16, _SECONDS_PER_LEVEL / sampler.resolution(index).seconds)
        return 2 ** max(0, math.ceil(math.log2(wanted / sampler.shifts)))

    plan = {index: points(index) for line in lines for index in line}
    scheduler, executor, total = (
        Scheduler(problem, ledger),
        Executor(world, sampler),
        Tally(ledger.sums, ledger.effort),
    )

    def next_batch() -> Batch | None:
        if total.error:
            raise total.error
        jobs = scheduler.jobs(plan)
        return Batch(scheduler.batch(jobs)) if jobs else None

    while batch := world.on_root(next_batch):
        if tally := executor.run(batch):
            total.merge(tally)
    sampler.destroy()
    names = ["all"] if sampler.directions < sampler.model.directions else "xyz"
    return world.on_root(
        lambda: [_fit(problem, ledger, name, line) for name, line in zip(names, lines, strict=False)]
    )


def _slope(values: list[float]) -> float:
    """Return the growth of log2(values) per level, over those of the finest levels that are positive."""
    known = [(level, math.log2(value)) for level, value in enumerate(values) if value > 0][-_FITTED_LEVELS:]
    return (
        float(np.polyfit([x for x, _ in known], [y for _, y in known], 1)[0]) if len(known) > 1 else math.nan
    )


def _level(problem: Problem, index: Index, found: Statistics | None, seconds: float) -> Level:
    assert found
    columns = (
        by_output(problem, each) for each in (found.mean, np.sqrt(found.error_variance), found.variance)
    )
    return Level(
        index, problem.sampler.resolution(index).grid, found.samples, seconds / found.samples, *columns
    )


def _fit(problem: Problem, ledger: Ledger, name: str, line: list[Index]) -> Direction:
    quasi, outputs = problem.method.quasi, problem.sampler.model.outputs
    levels = [
        _level(problem, i, summarise(i, ledger.sums[i], quasi), float(ledger.effort[i][1])) for i in line
    ]
    # A mean that is lost in its noise says nothing about the rate.
    clear = {
        q: [abs(v.mean[q]) * (abs(v.mean[q]) > 3 * v.standard_error[q]) for v in levels] for q in outputs
    }
    alpha = {q: -_slope(clear[q]) for q in outputs}
    beta = {q: -_slope([level.variance[q] for level in levels]) for q in outputs}
    return Direction(name, alpha, beta, _slope([level.seconds for level in levels]), levels)
