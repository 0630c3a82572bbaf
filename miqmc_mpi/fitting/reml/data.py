"""The measurements as the likelihood needs them: in a standard scale, and with repeated places pooled."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import spatial

FEWEST_PLACES = 10
_LARGEST_SPREAD = 4.0  # of log10 k, which is the most that a study accepts
_LEAST_SPREAD = 1e-9  # below it, values differ by round-off
_FLAT = (
    1e-3  # the width of the places across a line or a plane, relative to their length, that counts as none
)


@dataclass(frozen=True, eq=False)
class Data:
    """Values of log10 k, less their `centre` and divided by their `spread`.

    Rows without a noise of their own share one that is to be estimated. Where several of them have one place, their
    mean and their scatter about it hold all that they tell.
    """

    dim: int
    rows: np.ndarray  # the first line in the file of each value
    points: np.ndarray  # (n, 3), from their centre, and with zeros beyond `dim`
    values: np.ndarray
    own_noise: np.ndarray  # the variance that the file gives, or 0
    shared_noise: (
        np.ndarray
    )  # the factor on the shared variance: 1 / rows pooled, or 0 with a noise of its own
    scatter: float  # the sum of squares of the pooled rows about their means
    repeats: int  # its degrees of freedom
    copies: list[int]  # the lines that only repeat another, and are left out
    centre: float
    spread: float

    @cached_property
    def extent(self) -> np.ndarray:
        """For each axis, the diagonal of the places' box in plan view. For z it is the box's height."""
        sides = np.ptp(self.points, axis=0)
        across = math.hypot(*sides[:2]) or sides[2]
        return np.array([across, across, sides[2] or across])

    @cached_property
    def spacing(self) -> np.ndarray:
        """For each axis, a typical distance between neighbouring places."""
        nearest, sides = _median_gap(self.points), np.ptp(self.points, axis=0)
        across = _median_gap(self.points[:, :2]) or nearest
        vertical = _median_gap(self.points / np.where(sides > 0, sides, 1)) * sides[2]
        return np.array([across, across, min(nearest, vertical) or across])

    @cached_property
    def resolution(self) -> float:
        """The shortest length in plan view that the places resolve. In a narrow strip, it is that across it."""
        sides = np.ptp(self.points[:, :2], axis=0)
        return min(self.spacing[0], _median_gap(self.points[:, :2] / sides) * sides.min()) / 2

    @cached_property
    def plan_rank(self) -> int:
        """The dimension of the places seen from above: 0 for one hole, 1 for a line, and else 2."""
        plan = self.points[:, :2] - self.points[0, :2]
        widths = np.linalg.svd(plan, compute_uv=False)
        return int(np.count_nonzero(widths > _FLAT * widths[0]))

    @property
    def has_layers(self) -> bool:
        """Whether the places differ both in height and in plan view."""
        return bool(np.ptp(self.points[:, 2]) > 0 and self.plan_rank > 0)


def _median_gap(points: np.ndarray) -> float:
    """Return the median distance from a place to the nearest other, or 0 if there is only one."""
    if len(places := np.unique(points, axis=0)) < 2:
        return 0.0
    some = places[:: 1 + len(places) // 5000]
    return float(np.median(spatial.KDTree(places).query(some, 2)[0][:, 1]))


def _copies(place: np.ndarray, values: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return a mask of the rows that repeat an earlier one's place and value, and are no new measurement.

    As measurements they would prove that there is no noise. They do count where most repeated places have values
    that differ, since rounding then makes some agree by chance.
    """
    _, first = np.unique(np.column_stack([place, values]), axis=0, return_index=True)
    is_copy = np.ones(len(values), bool)
    is_copy[first] = False
    repeated, differing = np.bincount(place) > 1, np.bincount(place[first]) > 1
    return is_copy & (noise == 0) if 2 * differing.sum() > repeated.sum() else is_copy


def prepared(rows: np.ndarray, points: np.ndarray, values: np.ndarray, noise: np.ndarray) -> Data:
    """Return the data from points (dim, n), log10 k, and its noise or NaN. Raises ValueError if they allow no fit."""
    place = np.unique(points, axis=1, return_inverse=True)[1].ravel()
    if (places := place.max() + 1) < FEWEST_PLACES:
        raise ValueError(
            f"has {len(rows):,} measurement(s) at {places} place(s), and a fit needs at least {FEWEST_PLACES} places. "
            "With so few, take the field's parameters from a similar site"
        )
    is_copy = _copies(place, values, noise)
    copies = rows[is_copy].tolist()
    rows, points, values, noise, place = (x[..., ~is_copy] for x in (rows, points, values, noise, place))
    centre, spread = float(values.mean()), float(values.std(ddof=1))
    if spread < _LEAST_SPREAD:
        raise ValueError(f"has k = {10**centre:.6g} in every row, so there is no variation to fit")
    if spread > _LARGEST_SPREAD:
        raise ValueError(
            f"has a deviation of {spread:.3g} in log10 k, and a field may have at most {_LARGEST_SPREAD:g}. "
            "Is the column k itself, and not its logarithm?"
        )
    exact_at: dict[int, int] = {}
    for one in np.flatnonzero(noise == 0).tolist():
        if (other := exact_at.setdefault(place[one], one)) != one:
            raise ValueError(
                f"row {rows[one]}: differs from row {rows[other]} at the same place, though both have a noise of 0. "
                "Empty those cells to have the noise estimated"
            )

    values, is_shared = (values - centre) / spread, np.isnan(noise)
    pools = np.where(is_shared, place, places + np.arange(len(rows)))
    _, first, pool, counts = np.unique(pools, return_index=True, return_inverse=True, return_counts=True)
    means = np.bincount(pool, values) / counts
    padded = np.zeros((len(first), 3))
    padded[:, : len(points)] = points[:, first].T - np.median(points, axis=1)
    return Data(
        dim=len(points),
        rows=rows[first],
        points=padded,
        values=means,
        own_noise=np.nan_to_num(noise[first] / spread) ** 2,
        shared_noise=is_shared[first] / counts,
        scatter=float(np.sum((values - means[pool]) ** 2)),
        repeats=len(rows) - len(first),
        copies=copies,
        centre=centre,
        spread=spread,
    )
