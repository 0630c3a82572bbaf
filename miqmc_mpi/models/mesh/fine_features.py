"""Adaptive integration of a function over simplices that are too large to see its jumps or narrow peaks.

A simplex is called rough if such a feature may lie in it. Rough simplices are halved into parts, first those whose
bound on the error, volume * height of the feature, is largest. Parts that turn out smooth get a Gauss rule. Parts
that are still rough at the end get randomly shifted points, so that their errors cancel.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import spatial, special

from .problem import Function
from .simplices import CHILDREN, edges_of, halving_nodes, measures

# From simplices (n, corners, dim) to the height of what a Gauss rule may miss in each; 0 where it misses nothing
Roughness = Callable[[np.ndarray], np.ndarray]
_Points = Callable[[int], np.ndarray]  # gives the barycentric points of a rule for so many parts

_ACCURACY = 1e-8  # a bound on the error, over the integral of the magnitude, at which halving ends
# The budget of parts, by the number of corners. Each rough simplex adds the parts of one halving to it.
_MOST_PARTS = {2: 2**13, 3: 2**15, 4: 2**17}
_MOST_HALVINGS = 26  # a part is then about 1e-8 of its simplex across
_ORDINARY_HALVINGS = 3  # a function that these resolve is smooth enough for the first meshes to see
_WORST_FIRST = 1 / 8  # each round halves the parts whose bound is at least this share of the largest
_INSET = 1e-7  # a jump this near a simplex's face, as a share of its size, is taken to lie on it
_GAUSS_POINTS = (2, 4)  # per axis: where the function is about linear, and elsewhere
_FIRST_POINTS = 8  # scattered points in each part that stays rough
_SCATTER = 2e-5  # if their relative error is larger, there is a second try with more points
_MOST_POINTS = 2**21  # in all the parts together, in that second try
_POINTS_AT_ONCE = 2**16
# The steps of Kronecker sequences that generalise the golden ratio's, by the number of corners
_KRONECKER = {
    2: [0.6180339887],
    3: [0.7548776662, 0.5698402910],
    4: [0.8191725134, 0.6710436067, 0.5497004779],
}
_SCANNED_PARTS = 2**19  # a function that can only be sampled is searched for features on so many parts
_CLASS_RATIO = 100.0  # the scan's findings are sorted into classes whose heights differ by this factor
_NOT_QUADRATIC = 0.02  # a part is rough if a quadratic misses a value by this share of the values' range
# With Bey's order of the children, a tetrahedron's descendants have only three shapes.
_CHILDREN = {corners: ways[0] for corners, ways in CHILDREN.items()}
_CHILDREN[4] = np.vstack([_CHILDREN[4][:4], [[4, 5, 6, 8], [4, 5, 7, 8], [5, 6, 8, 9], [5, 7, 8, 9]]])


@dataclass(frozen=True)
class FineFunction:
    """A function that has features smaller than the elements, and the `Roughness` that finds them.

    For a coefficient, the roughness is that of its logarithm.
    """

    values: Function
    roughness: Roughness

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.values(points)


class Integrals(NamedTuple):
    """The result of `integrate`. It covers only the rough simplices."""

    simplices: np.ndarray  # the numbers of the rough ones
    moments: np.ndarray  # (simplices, corners), the means of the function times each barycentric coordinate
    height: float  # of the tallest feature that is smaller than the first meshes see; 0 if there is none
    error: float  # an estimate, over the integral of the magnitude


def _halved(simplices: np.ndarray) -> np.ndarray:
    corners = simplices.shape[1]
    return (halving_nodes(corners) @ simplices)[:, _CHILDREN[corners]].reshape(-1, *simplices.shape[1:])


def _at(function: Function, places: np.ndarray) -> np.ndarray:
    return function(np.moveaxis(places, -1, 0))


@functools.cache
def _gauss_rule(corners: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the barycentric points and the weights of Stroud's conical product rule, with `count` per axis."""
    points, weights = np.ones((1, 1)), np.ones(1)
    for dim in range(1, corners):
        roots, factors = special.roots_sh_jacobi(count, dim, dim)
        points = np.vstack([np.c_[root * points, np.full(len(points), 1 - root)] for root in roots])
        weights = np.outer(factors / factors.sum(), weights).ravel()
    return points, weights


class _Parts(NamedTuple):
    """The parts into which rough simplices have been halved."""

    owners: np.ndarray  # for each part, the number of the simplex that it lies in
    shares: np.ndarray  # (parts, corners, corners), the barycentric coordinates of their corners in the owner
    halvings: np.ndarray
    heights: np.ndarray  # of the features that they may hide; 0 for a smooth part
    middles: np.ndarray  # the function's values at their centroids

    def where(self, chosen: np.ndarray) -> "_Parts":
        return _Parts(*(column[chosen] for column in self))


def _subdivide(
    function: Function, roughness: Roughness, simplices: np.ndarray
) -> tuple[_Parts, float, float]:
    """Return the parts of the rough simplices, the height of the fine features, and the integral of the magnitude."""
    count, corners = simplices.shape[:2]
    volumes = measures(simplices)
    family = 2 ** (corners - 1)  # the number of a part's children

    def assessed(owners: np.ndarray, shares: np.ndarray, halvings: np.ndarray, places: np.ndarray) -> _Parts:
        centroids = places.mean(axis=1, keepdims=True)
        middles, heights = _at(function, centroids)[:, 0], roughness(places + _INSET * (centroids - places))
        heights = np.where(heights < np.inf, heights, 1 + abs(middles))  # finite beside a pole too
        return _Parts(owners, shares, halvings, heights, middles)

    whole = np.broadcast_to(np.eye(corners), (count, corners, corners))
    parts = assessed(np.arange(count), whole, np.zeros(count, int), simplices)
    smooth_total = (volumes * abs(parts.middles))[parts.heights == 0].sum()
    parts = parts.where(parts.heights > 0)
    budget, height = _MOST_PARTS[corners] + family * len(parts.owners), 0.0
    while True:
        sizes = volumes[parts.owners] / float(family) ** parts.halvings
        bounds = sizes * parts.heights * (parts.halvings < _MOST_HALVINGS)
        total = smooth_total + (sizes * abs(parts.middles)).sum()
        if bounds.sum() <= _ACCURACY * total:
            return parts, height, total
        if len(bounds) + family > budget:
            return parts, max(height, parts.heights.max()), total
        worst = np.flatnonzero(bounds >= _WORST_FIRST * bounds.max())
        worst = worst[np.argsort(-bounds[worst], kind="stable")[: (budget - len(bounds)) // family]]
        height = parts.heights[worst][parts.halvings[worst] >= _ORDINARY_HALVINGS].max(initial=height)
        owners, shares = parts.owners[worst].repeat(family), _halved(parts.shares[worst])
        halvings = parts.halvings[worst].repeat(family) + 1
        children = assessed(owners, shares, halvings, shares @ simplices[owners])
        kept = parts.where(np.delete(np.arange(len(bounds)), worst))
        parts = _Parts(*map(np.concatenate, zip(kept, children, strict=True)))


def _moments(
    function: Function, simplices: np.ndarray, parts: _Parts, points: _Points, weights: np.ndarray
) -> np.ndarray:
    """Return each part's means (parts, corners) of the function times its owner's barycentric coordinates."""
    means = np.empty(parts.shares.shape[:2])
    step = max(1, _POINTS_AT_ONCE // len(weights))
    for chunk in (slice(first, first + step) for first in range(0, len(means), step)):
        shares = points(len(parts.owners[chunk])) @ parts.shares[chunk]
        values = _at(function, shares @ simplices[parts.owners[chunk]])
        means[chunk] = np.einsum("pq,pqa->pa", values * weights, shares)
    return means


def _by_gauss(function: Function, simplices: np.ndarray, parts: _Parts, allowed: np.ndarray) -> np.ndarray:
    """Return the parts' `_moments` by Gauss rules.

    The cheaper rule serves where its mean differs from the centroid's value by no more than `allowed`.
    """

    def by_rule(chosen: _Parts, count: int) -> np.ndarray:
        points, weights = _gauss_rule(simplices.shape[1], count)
        return _moments(function, simplices, chosen, lambda _: points, weights)

    means = by_rule(parts, _GAUSS_POINTS[0])
    curved = abs(means.sum(axis=1) - parts.middles) > allowed
    means[curved] = by_rule(parts.where(curved), _GAUSS_POINTS[1])
    return means


def _by_scatter(
    function: Function, simplices: np.ndarray, parts: _Parts, count: int, random: np.random.Generator
) -> np.ndarray:
    """Return the parts' `_moments` by `count` points of a Kronecker sequence, shifted at random in each part."""
    sequence = np.outer(np.arange(count), _KRONECKER[simplices.shape[1]])

    def points(parts: int) -> np.ndarray:
        cuts = np.sort((sequence + random.random((parts, 1, sequence.shape[1]))) % 1, axis=-1)
        return np.diff(cuts, prepend=0.0, append=1.0)

    return _moments(function, simplices, parts, points, np.full(count, 1 / count))


def integrate(function: Function, roughness: Roughness, simplices: np.ndarray) -> Integrals:
    """Integrate a function, times each barycentric coordinate, over the simplices that an ordinary rule does not suit.

    Parameters
    ----------
    function
        From points (dim, ...) to values.
    roughness
        From simplices to the height of what a Gauss rule may miss in each.
    simplices
        The places (n, corners, dim) of their corners.

    Examples
    --------
    A step from 0 to 1 at x = 0.7 has a mean of 0.3 over the first of these two lines. The second is smooth.

    >>> def holds_step(parts):
    ...     return 1.0 * ((parts.min(axis=(1, 2)) < 0.7) & (0.7 < parts.max(axis=(1, 2))))
    >>> integrals = integrate(lambda x: 1.0 * (x[0] > 0.7), holds_step, np.array([[[0.0], [1]], [[1], [2]]]))
    >>> integrals.simplices.tolist(), round(float(integrals.moments.sum()), 6)
    ([0], 0.3)
    """
    parts, height, total = _subdivide(function, roughness, simplices)
    corners, error = simplices.shape[1], 0.0
    numbers, rows = np.unique(parts.owners, return_inverse=True)
    fractions = 0.5 ** ((corners - 1) * parts.halvings)
    sizes, means = fractions * measures(simplices[numbers])[rows], np.zeros((len(rows), corners))
    allowed = _ACCURACY * total / (len(sizes) * sizes)
    random = np.random.default_rng(len(simplices))
    rough = parts.heights > allowed
    means[~rough] = _by_gauss(function, simplices, parts.where(~rough), allowed[~rough])
    if rough.any():
        for count in (_FIRST_POINTS, max(_FIRST_POINTS, _MOST_POINTS // int(rough.sum()))):
            one = _by_scatter(function, simplices, parts.where(rough), count // 2, random)
            other = _by_scatter(function, simplices, parts.where(rough), count // 2, random)
            means[rough] = (one + other) / 2
            # A sliver that no point has hit may hold as much as one point stands for.
            unseen = (sizes * parts.heights)[rough].mean() / count
            error = math.sqrt(((sizes[rough] * (one - other).sum(axis=1) / 2) ** 2).sum() + unseen**2)
            total = max(total, (sizes * abs(means.sum(axis=1))).sum(), error)
            if error <= _SCATTER * total:
                break
    moments = np.zeros((len(numbers), corners))
    np.add.at(moments, rows, fractions[:, None] * means)
    return Integrals(numbers, moments, height, error and error / total)


def _sampled_roughness(function: Function, simplices: np.ndarray) -> np.ndarray:
    """Return the range of the sampled values in each simplex where they do not lie near a quadratic, and else 0.

    The quadratic goes through the values at the corners and the edges' middles, and is tried at one inner point.
    """
    corners, (first, second) = simplices.shape[1], edges_of(simplices.shape[1]).T
    trial = np.arange(2, corners + 2) / np.arange(2, corners + 2).sum()
    values = _at(function, np.vstack([halving_nodes(corners), trial]) @ simplices)
    misfits = (values * np.r_[trial * (2 * trial - 1), 4 * trial[first] * trial[second], -1]).sum(axis=1)
    ranges = np.ptp(values, axis=1)
    return ranges * (abs(misfits) > _NOT_QUADRATIC * ranges + _ACCURACY * abs(values[:, 0]))


def _widths(simplices: np.ndarray) -> np.ndarray:
    return np.ptp(simplices, axis=1).max(axis=1)


def scanned_roughness(function: Function, simplices: np.ndarray) -> Roughness:
    """Return the roughness of a function that can only be sampled. A scan of the simplices finds its features."""
    while len(simplices) * 2 ** (simplices.shape[1] - 1) <= _SCANNED_PARTS:
        simplices = _halved(simplices)
    chunks = np.array_split(simplices, 1 + len(simplices) // _POINTS_AT_ONCE)
    inset = (chunk + _INSET * (chunk.mean(axis=1, keepdims=True) - chunk) for chunk in chunks)
    heights = np.concatenate([_sampled_roughness(function, chunk) for chunk in inset])
    rough = np.flatnonzero(heights > _ACCURACY * heights.max())
    classes = (np.log(heights.max() / heights[rough]) / math.log(_CLASS_RATIO)).astype(int)
    findings = [
        (spatial.KDTree(simplices[members].mean(axis=1)), _widths(simplices[members]), heights[members].max())
        for members in (rough[classes == rank] for rank in np.unique(classes))
    ]

    def roughness(parts: np.ndarray) -> np.ndarray:
        """A part that is not much smaller than those of the scan takes on what the scan found near it."""
        tallest, part_widths = _sampled_roughness(function, parts), _widths(parts)
        for tree, widths, height in findings:
            distances, nearest = tree.query(parts.mean(axis=1), p=np.inf)
            near = (distances <= part_widths + widths[nearest]) & (2 * part_widths > widths[nearest])
            tallest = np.maximum(tallest, near * height)
        return tallest

    return roughness
