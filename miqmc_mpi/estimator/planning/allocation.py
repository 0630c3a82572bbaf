"""The cheapest numbers of points that bring the error variance within a budget."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import constants


@dataclass(frozen=True)
class SampledIndex:
    """What the allocation knows of an index. With N points, its error variance is that at `points` times
    (N / points)^-rate.
    """

    points: int
    seconds: float  # per point, over all shifts
    error_variance: np.ndarray  # per output
    rate: float


def least_variance(indices: Sequence[SampledIndex]) -> np.ndarray:
    """Return the error variance that is left if every index grows as much as one round allows."""
    return np.sum([index.error_variance * constants.MOST_GROWTH**-index.rate for index in indices], axis=0)


def allocate(indices: Sequence[SampledIndex], budget: np.ndarray, doubling: bool) -> np.ndarray:
    """Return the points that each index should have after the next round.

    With W_l the seconds per point, and v_l the error variance at the present n_l points, it seeks the N_l that

        minimise  sum of W_l N_l   subject to  sum of v_l (N_l / n_l)^-rate_l <= budget,

    by taking steps in the order of the variance that they remove per cost. For QMC a step is a doubling, which makes
    this the greedy rule of Robbe, Nuyens and Vandewalle, run on predicted variances. For Monte Carlo the steps are
    small, and it gives N_l ~ sqrt(V_l / W_l), with V_l the variance of one sample.

    Parameters
    ----------
    indices : sequence of SampledIndex
    budget : ndarray
        The error variance that each output may have.
    doubling : bool
        Whether the points may only double.

    Returns
    -------
    ndarray of int
        No index grows by more than `constants.MOST_GROWTH`, even if that misses the budget.

    Examples
    --------
    Of two indices with the same error variance, the cheaper one gets more points.

    >>> cheap, dear = (SampledIndex(8, seconds, np.array([1.0]), rate=1.0) for seconds in (1.0, 16.0))
    >>> allocate([cheap, dear], budget=np.array([0.625]), doubling=True).tolist()
    [64, 16]
    """
    steps = constants.QMC_STEPS if doubling else constants.MONTE_CARLO_STEPS
    points = np.array([index.points for index in indices])[:, None]
    growth = constants.MOST_GROWTH ** (np.arange(steps + 1) / steps)
    choices = np.ceil(points * growth * (1 - constants.ROUND_OFF)).astype(np.int64)  # (indices, steps + 1)
    rates = np.array([index.rate for index in indices])[:, None]
    shares = np.array([index.error_variance for index in indices]) / budget
    if len(budget) > constants.MOST_STEERING_OUTPUTS:
        shares = shares[:, np.argsort(-shares.sum(axis=0), kind="stable")[: constants.MOST_STEERING_OUTPUTS]]
    gains = -np.diff((choices / points) ** -rates)[:, :, None] * shares[:, None]  # (indices, steps, outputs)
    costs = np.diff(choices) * np.array([index.seconds for index in indices])[:, None]
    excess = shares.sum(axis=0) - 1
    taken = np.zeros(len(indices), dtype=int)  # steps

    # Outputs whose variance is within the budget stop steering the choice.
    while (excess > 0).any():
        useful = gains[:, :, excess > 0].sum(axis=2) * (np.arange(steps) >= taken[:, None])
        if not useful.any():
            break
        gain_per_cost = useful / np.maximum(costs, constants.TINY)
        ranking = np.argsort(-gain_per_cost.ravel(), kind="stable")[: np.count_nonzero(useful)]
        left = excess[excess > 0] - np.cumsum(gains.reshape(-1, len(excess))[ranking][:, excess > 0], axis=0)
        enough = np.flatnonzero((left <= 0).any(axis=1))
        rows, columns = np.divmod(ranking[: enough[0] + 1] if len(enough) else ranking, steps)
        np.maximum.at(taken, rows, columns + 1)
        excess = shares.sum(axis=0) - 1 - gains[np.arange(steps) < taken[:, None]].sum(axis=0)

    # The last doubling may have overshot by so much that earlier ones are not needed.
    for row in np.argsort(-costs[np.arange(len(indices)), taken - 1], kind="stable") if doubling else ():
        while taken[row] and (excess + gains[row, taken[row] - 1] <= 0).all():
            taken[row] -= 1
            excess = excess + gains[row, taken[row]]
    return choices[np.arange(len(indices)), taken]
