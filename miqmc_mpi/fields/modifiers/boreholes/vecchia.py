"""The inverse covariance of very many measurements, in time and memory that are linear in their number.

The covariance is split as K = V^T V + R. The rows of V are the part of the field that its values at a few hundred
anchor points explain, so R, which includes the noise, has a short range. R is inverted by Vecchia's approximation
in blocks: each block of neighbouring measurements is conditioned on the nearest of the earlier ones only, which gives
a sparse B with B^T B close to R^-1. With Q S the left singular vectors and the singular values of B V^T,

    K^-1 = B^T (I - Q S^2 (I + S^2)^-1 Q^T) B.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, spatial

from ...stationary import Correlation

_NEAR_BLOCKS = 16  # the earlier blocks in which a block's neighbours are sought
_ANCHOR_NOISE = 1e-8  # a variance that keeps the anchors' covariance solvable
_ROWS_AT_ONCE = 4096
_NEGLIGIBLE = 1e-9  # a squared singular value that is dropped


class Effort(NamedTuple):
    """The sizes that set the cost and the accuracy of the approximation."""

    anchors: int  # the points that explain the long range
    block: int  # the most measurements in a block
    neighbours: int  # the measurements on which a block is conditioned


def leaves(places: np.ndarray, numbers: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """Yield the leaves of a k-d tree over the places (n, dim) with these numbers."""
    if len(numbers) <= most:
        yield numbers
        return
    widest = np.ptp(places[numbers], axis=0).argmax()
    numbers, count = numbers[np.argsort(places[numbers, widest], kind="stable")], -(-len(numbers) // most)
    for part in np.split(numbers, [len(numbers) * (count // 2) // count]):
        yield from leaves(places, part, most)


def _neighbours(places: np.ndarray, blocks: list[np.ndarray], count: int) -> Iterator[np.ndarray]:
    """Yield for each block the numbers of the nearest places in earlier blocks."""
    lows, highs = (np.array([bound(places[block], axis=0) for block in blocks]) for bound in (np.min, np.max))
    yield blocks[0][:0]
    for n, block in enumerate(blocks[1:], 1):
        gaps = np.maximum(np.maximum(lows[:n] - highs[n], lows[n] - highs[:n]), 0)
        near = np.argsort(np.linalg.norm(gaps, axis=1), kind="stable")[:_NEAR_BLOCKS]
        candidates = np.concatenate([blocks[other] for other in near])
        distances = spatial.distance.cdist(places[candidates], places[block]).min(axis=1)
        yield candidates[np.argsort(distances, kind="stable")[:count]]


def _anchors(places: np.ndarray, count: int) -> list[int]:
    """Return the numbers of places of which each is the farthest from those before it."""
    chosen, squares, by_axis = [0], np.full(len(places), np.inf), places.T.copy()
    while len(chosen) < count:
        squares = np.minimum(squares, sum((line - line[chosen[-1]]) ** 2 for line in by_axis))
        if squares[farthest := int(squares.argmax())] == 0:
            break
        chosen.append(farthest)
    return chosen


class VecchiaWhitening:
    """The approximate whitening W = (I + Q ((I + S^2)^-1/2 - I) Q^T) B.

    B is `local()`, Q is `basis`, and the diagonal of S^2 is `squares`.
    """

    def __init__(
        self, points: np.ndarray, variances: np.ndarray, correlation: Correlation, effort: Effort
    ) -> None:
        places = correlation.scaled(points).T
        anchors = points[:, _anchors(places, effort.anchors)]
        among = correlation.between(anchors, anchors)
        factor = np.linalg.cholesky(among + _ANCHOR_NOISE * np.eye(len(among)))
        blocks = list(leaves(places, np.arange(len(places)), effort.block))
        explained = np.empty((len(places), len(factor)))  # V^T
        for block in blocks:
            cross = correlation.between(anchors, points[:, block])
            explained[block] = linalg.solve_triangular(factor, cross, lower=True).T

        # Each block has its measurements, its group (the neighbours and then itself) and its rows of B there.
        self._blocks: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        for block, neighbours in zip(blocks, _neighbours(places, blocks, effort.neighbours), strict=True):
            group = np.concatenate([neighbours, block])
            part = explained[group]
            rest = correlation.between(points[:, group], points[:, group]) - part @ part.T
            rest = np.linalg.cholesky(rest + np.diag(variances[group]))
            last = np.eye(len(group))[:, len(neighbours) :]
            self._blocks.append((block, group, linalg.solve_triangular(rest, last, trans="T", lower=True).T))

        whitened = self._local(explained)
        del explained
        _, singular, right = np.linalg.svd(_triangle(whitened), full_matrices=False)
        kept = singular**2 > _NEGLIGIBLE
        self.squares, self.basis = singular[kept] ** 2, whitened @ (right[kept].T / singular[kept])

    def _local(self, values: np.ndarray) -> np.ndarray:
        """Return B values."""
        out = np.empty(values.shape)
        for block, group, rows in self._blocks:
            out[block] = rows @ values[group]
        return out

    def local(self) -> sparse.csr_matrix:
        """Return B."""
        rows = np.concatenate([np.repeat(block, len(group)) for block, group, _ in self._blocks])
        columns = np.concatenate([np.tile(group, len(block)) for block, group, _ in self._blocks])
        entries = np.concatenate([block_rows.ravel() for _, _, block_rows in self._blocks])
        matrix = sparse.csr_matrix((entries, (rows, columns)), (len(self.basis),) * 2)
        matrix.eliminate_zeros()
        return matrix

    def _shrunk(self, values: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Return (I - Q diag(shares) Q^T) B values."""
        local = self._local(values)
        along = (local.T @ self.basis * shares).T
        for first in range(0, len(local), _ROWS_AT_ONCE):
            local[first : first + _ROWS_AT_ONCE] -= self.basis[first : first + _ROWS_AT_ONCE] @ along
        return local

    def times(self, values: np.ndarray) -> np.ndarray:
        return self._shrunk(values, 1 - (1 + self.squares) ** -0.5)

    def solve(self, values: np.ndarray) -> np.ndarray:
        shrunk, out = self._shrunk(values, self.squares / (1 + self.squares)), np.zeros(values.shape)
        for block, group, rows in self._blocks:
            out[group] += rows.T @ shrunk[block]
        return out


def _triangle(tall: np.ndarray) -> np.ndarray:
    """Return R of the QR decomposition, a few thousand rows at a time."""
    triangle = tall[:0]
    for first in range(0, len(tall), _ROWS_AT_ONCE):
        stacked = np.vstack([triangle, tall[first : first + _ROWS_AT_ONCE]])
        triangle = linalg.qr(stacked, mode="raw", overwrite_a=True)[1]
    return triangle
