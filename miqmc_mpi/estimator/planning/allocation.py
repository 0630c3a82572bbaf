"""The cheapest numbers of points that bring the variance within a budget."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_MOST_GROWTH = 16  # in one round, since the variance is only an estimate
_MOST_OUTPUTS = 64


@dataclass(frozen=True)
class SampledIndex:
    """An index as the allocation sees it."""

    points: int
    seconds: float  # per point, over all shifts
    error_variance: np.ndarray  # per output, at `points`
    rate: float


def least_variance(stocks: Sequence[SampledIndex]) -> np.ndarray:
    """Return the variance that is left if every index grows as much as one round allows."""
    return np.sum([stock.error_variance * _MOST_GROWTH**-stock.rate for stock in stocks], axis=0)


def allocate(stocks: Sequence[SampledIndex], budget: np.ndarray, doubling: bool) -> np.ndarray:
    """Return points per index. Steps are taken in the order of variance removed per cost.

    For lattices a step is a doubling, which makes this the greedy rule of Robbe, Nuyens and Vandewalle, run
    on predicted variances. For Monte Carlo the steps are small, and it gives N ~ sqrt(V / W).
    """
    steps = 4 if doubling else 48
    points = np.array([stock.points for stock in stocks])[:, None]
    ladder = np.ceil(points * _MOST_GROWTH ** (np.arange(steps + 1) / steps) * (1 - 1e-15)).astype(np.int64)
    rates = np.array([stock.rate for stock in stocks])[:, None]
    shares = np.array([stock.error_variance for stock in stocks]) / budget
    if (
        len(budget) > _MOST_OUTPUTS
    ):  # the points of a field are much alike, and a later round sees to the rest
        shares = shares[:, np.argsort(-shares.sum(axis=0), kind="stable")[:_MOST_OUTPUTS]]
    gains = -np.diff((ladder / points) ** -rates)[:, :, None] * shares[:, None]
    costs = np.diff(ladder) * np.array([stock.seconds for stock in stocks])[:, None]
    excess = shares.sum(axis=0) - 1
    rungs = np.zeros(len(stocks), dtype=int)

    # Outputs whose variance is within the budget stop steering the choice.
    while (excess > 0).any():
        useful = gains[:, :, excess > 0].sum(axis=2) * (np.arange(steps) >= rungs[:, None])
        ranking = np.argsort(-(useful / np.maximum(costs, 1e-300)).ravel(), kind="stable")[
            : np.count_nonzero(useful)
        ]
        if not len(ranking):
            break
        left = excess[excess > 0] - np.cumsum(gains.reshape(-1, len(excess))[ranking][:, excess > 0], axis=0)
        enough = np.flatnonzero((left <= 0).any(axis=1))
        rows, columns = np.divmod(ranking[: enough[0] + 1] if len(enough) else ranking, steps)
        np.maximum.at(rungs, rows, columns + 1)
        excess = shares.sum(axis=0) - 1 - gains[np.arange(steps) < rungs[:, None]].sum(axis=0)

    # The last doubling may have overshot by so much that earlier ones are not needed.
    for row in np.argsort(-costs[np.arange(len(stocks)), rungs - 1], kind="stable") if doubling else ():
        while rungs[row] and (excess + gains[row, rungs[row] - 1] <= 0).all():
            rungs[row] -= 1
            excess = excess + gains[row, rungs[row]]
    return ladder[np.arange(len(stocks)), rungs]
