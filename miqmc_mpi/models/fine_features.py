"""Integrates a function over simplices that are too large to see its jumps or narrow peaks.

The simplices in which such a feature may lie are halved, those that can hide the most first. Parts that turn out
smooth get a Gauss rule. Those that are still rough at the end get random points, so that their errors cancel.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import spatial, special

from .mesh import CHILDREN, edges_of, halving_nodes, measures
from .mesh_problem import Function

# From simplices (n, corners, dim) to the height of what a Gauss rule may miss in each; 0 where it misses nothing
Roughness = Callable[[np.ndarray], np.ndarray]

_ACCURACY = 1e-8  # a bound on the error, over the integral of the magnitude, at which halving ends
_MOST_PARTS = {
    2: 2**13,
    3: 2**15,
    4: 2**17,
}  # by corners; each rough simplex may add as many as one halving makes
_MOST_HALVINGS = 26
_ORDINARY_HALVINGS = 3  # a function that these resolve is smooth enough for the first meshes to see
_WORST_FIRST = 1 / 8  # each round halves the parts whose bound is at least this share of the largest
_INSET = 1e-7  # a jump this near a simplex's face, as a share of its size, is taken to lie on it
_GAUSS_POINTS = 4  # per axis
_RANDOM_POINTS = 12  # per part
_PARTS_AT_ONCE = 2**13
_SCANNED_PARTS = 2**17
_NOT_QUADRATIC = (
    0.02  # the misfit of a parabola, over the range of the values, from which a part counts as rough
)
# With Bey's order of the children, a tetrahedron's descendants have only three shapes.
_CHILDREN = {corners: ways[0] for corners, ways in CHILDREN.items()}
_CHILDREN[4] = np.vstack([_CHILDREN[4][:4], [[4, 5, 6, 8], [4, 5, 7, 8], [5, 6, 8, 9], [5, 7, 8, 9]]])


@dataclass(frozen=True)
class FineFunction:
    """A function that has features smaller than the elements. For a coefficient, `roughness` is its logarithm's."""

    values: Function
    roughness: Roughness

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.values(points)


class Integrals(NamedTuple):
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
def _gauss_rule(corners: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the barycentric points and the weights of Stroud's conical product rule."""
    points, weights = np.ones((1, 1)), np.ones(1)
    for dim in range(1, corners):
        roots, factors = special.roots_sh_jacobi(_GAUSS_POINTS, dim, dim)
        points = np.vstack([np.c_[root * points, np.full(len(points), 1 - root)] for root in roots])
        weights = np.outer(factors / factors.sum(), weights).ravel()
    return points, weights


class _Parts(NamedTuple):
    owners: np.ndarray  # numbers of simplices
    shares: np.ndarray  # (parts, corners, corners), the barycentric coordinates of their corners in the owner
    halvings: np.ndarray
    heights: np.ndarray  # their roughness
    magnitudes: np.ndarray  # of the function at their centroids

    def where(self, chosen: np.ndarray) -> "_Parts":
        return _Parts(*(column[chosen] for column in self))


def _subdivide(
    function: Function, roughness: Roughness, simplices: np.ndarray
) -> tuple[_Parts, float, float]:
    """Return the parts of the rough simplices, the height of the fine features, and the integral of the magnitude."""
    corners, volumes, family = simplices.shape[1], measures(simplices), 2 ** (simplices.shape[1] - 1)

    def assessed(owners: np.ndarray, shares: np.ndarray, halvings: np.ndarray, places: np.ndarray) -> _Parts:
        centroids = places.mean(axis=1, keepdims=True)
        heights, magnitudes = (
            roughness(places + _INSET * (centroids - places)),
            abs(_at(function, centroids)[:, 0]),
        )
        return _Parts(
            owners, shares, halvings, np.where(heights < np.inf, heights, 1 + magnitudes), magnitudes
        )

    count = len(simplices)
    whole = np.broadcast_to(np.eye(corners), (count, corners, corners))
    parts = assessed(np.arange(count), whole, np.zeros(count, int), simplices)
    rest = (volumes * parts.magnitudes)[parts.heights == 0].sum()
    parts = parts.where(parts.heights > 0)
    most, height = _MOST_PARTS[corners] + family * len(parts.owners), 0.0
    while True:
        sizes = volumes[parts.owners] / float(family) ** parts.halvings
        bounds, total = (
            sizes * parts.heights * (parts.halvings < _MOST_HALVINGS),
            rest + (sizes * parts.magnitudes).sum(),
        )
        if bounds.sum() <= _ACCURACY * total:
            return parts, height, total
        if len(bounds) + family > most:
            return parts, max(height, parts.heights.max()), total
        worst = np.flatnonzero(bounds >= _WORST_FIRST * bounds.max())
        worst = worst[np.argsort(-bounds[worst], kind="stable")[: (most - len(bounds)) // family]]
        height = parts.heights[worst][parts.halvings[worst] >= _ORDINARY_HALVINGS].max(initial=height)
        owners, shares = parts.owners[worst].repeat(family), _halved(parts.shares[worst])
        children = assessed(
            owners, shares, parts.halvings[worst].repeat(family) + 1, shares @ simplices[owners]
        )
        kept = parts.where(np.delete(np.arange(len(bounds)), worst))
        parts = _Parts(*map(np.concatenate, zip(kept, children, strict=True)))


def integrate(function: Function, roughness: Roughness, simplices: np.ndarray) -> Integrals:
    """Integrate over those of the simplices (n, corners, dim) that an ordinary rule does not suit."""
    parts, height, total = _subdivide(function, roughness, simplices)
    corners, random = simplices.shape[1], np.random.default_rng(len(simplices))
    rough, rows = np.unique(parts.owners, return_inverse=True)
    fractions = 0.5 ** ((corners - 1) * parts.halvings)
    sizes, moments, variance = (
        fractions * measures(simplices[rough])[rows],
        np.zeros((len(rough), corners)),
        0.0,
    )
    smooth = sizes * parts.heights <= _ACCURACY * total / max(len(sizes), 1)
    for chosen, by_gauss in ((smooth, True), (~smooth, False)):
        for first in range(0, chosen.sum(), _PARTS_AT_ONCE):
            own = np.flatnonzero(chosen)[first : first + _PARTS_AT_ONCE]
            points, weights = _gauss_rule(corners)
            if not by_gauss:
                points = random.dirichlet(np.ones(corners), (len(own), _RANDOM_POINTS))
                weights = np.full(_RANDOM_POINTS, 1 / _RANDOM_POINTS)
            shares = points @ parts.shares[own]
            values = _at(function, shares @ simplices[parts.owners[own]])
            np.add.at(moments, rows[own], np.einsum("p,pq,pqa->pa", fractions[own], values * weights, shares))
            if not by_gauss:
                variance += (sizes[own] ** 2 * values.var(axis=1)).sum() / _RANDOM_POINTS
    # A sliver that no point has hit may hold as much as one point stands for.
    unseen = (sizes * parts.heights)[~smooth].sum() / max((~smooth).sum() * _RANDOM_POINTS, 1)
    error = math.hypot(math.sqrt(variance), unseen)
    return Integrals(rough, moments, height, error and error / max(total, error))


def _sampled_roughness(function: Function, simplices: np.ndarray) -> np.ndarray:
    """Return the range of the values in each simplex where they do not lie near a quadratic."""
    corners, (first, second) = simplices.shape[1], edges_of(simplices.shape[1]).T
    trial = np.arange(2, corners + 2) / np.arange(2, corners + 2).sum()
    values = _at(function, np.vstack([halving_nodes(corners), trial]) @ simplices)
    misfits = (values * np.r_[trial * (2 * trial - 1), 4 * trial[first] * trial[second], -1]).sum(axis=1)
    ranges = np.ptp(values, axis=1)
    return ranges * (abs(misfits) > _NOT_QUADRATIC * ranges + _ACCURACY * abs(values[:, 0]))


def scanned_roughness(function: Function, simplices: np.ndarray) -> Roughness:
    """Return the roughness of a function that can only be sampled. A scan of the simplices finds its features."""
    while len(simplices) * 2 ** (simplices.shape[1] - 1) <= 2 * _SCANNED_PARTS:
        simplices = _halved(simplices)
    chunks = np.array_split(simplices, 1 + len(simplices) // _PARTS_AT_ONCE)
    inset = (chunk + _INSET * (chunk.mean(axis=1, keepdims=True) - chunk) for chunk in chunks)
    heights = np.concatenate([_sampled_roughness(function, chunk) for chunk in inset])
    found, heights = simplices[heights > 0], heights[heights > 0]
    if not len(found):
        return functools.partial(_sampled_roughness, function)
    tree, widths = spatial.KDTree(found.mean(axis=1)), np.ptp(found, axis=1).max(axis=1)

    def roughness(parts: np.ndarray) -> np.ndarray:
        """A part that is not much smaller than those of the scan takes on what the scan found near it."""
        distances, nearest = tree.query(parts.mean(axis=1), p=np.inf)
        own = np.ptp(parts, axis=1).max(axis=1)
        near = (distances <= own + widths[nearest]) & (4 * own > widths[nearest])
        return np.maximum(_sampled_roughness(function, parts), near * heights[nearest])

    return roughness
