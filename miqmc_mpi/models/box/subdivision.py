"""Adaptive integration of a function over the unit box, which finds ponds, strips and peaks that a grid would miss.

The box is cut into pieces, each sampled on a lattice of five points per axis and integrated by Boole's rule. Fourth
differences show the error and the axis across which to halve a piece, so a straight edge costs few pieces. A formula
has bounds on any piece, and a piece is also halved while they reach well beyond its samples. For a function without
bounds, the first lattice is much finer.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]  # of points (dim, ...)
Bounds = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]  # of low and high corners (dim, n)

_FIRST_PIECES = (64, 32, 16)  # per axis, by dimension, for a function with bounds
_FIRST_PIECES_BLIND = (2048, 384, 32)  # the same for a function without bounds
_USUAL_PIECES = 60_000  # at most so many are sampled after the first, if that gives the error that is needed
_MOST_PIECES = (60_000, 600_000, 200_000)  # the limit otherwise, by dimension
_ZOOMS = 4  # without bounds, the pieces around a feature are halved this often, since its rim may lie in them
_ACCURACY = 1e-8  # the error that is aimed at, relative to the integral of the absolute value
_SHORTEST = 1e-12  # a side that is shorter is not halved again
_FAINTEST = 0.02  # a feature that the bounds leave room for is sought above this share of the mean size
_UNBOUNDED = 1e3  # an infinite bound counts as this many times the largest sample
_ROUND_OFF = 1e-13  # of a fourth difference, relative to the largest sample
_MOST_BENDING = 10.0  # a smooth function's fourth difference on a grid is at most this many times its range
_FEWEST_STEPS = 16  # of the first lattice in a cell of that grid; fewer cannot tell a small jump from a bend
_JUMP = 0.02  # the fourth difference, over the range in a piece, that marks a jump or a kink
_ERROR_AT_JUMP, _ERROR_IF_SMOOTH = 0.05, 0.001  # the error of a piece's mean, over the fourth difference
_POINTS_AT_ONCE = 2**17
_STEPS = np.linspace(0, 1, 5)
_BOOLE, _FOURTH_DIFFERENCE = np.array([7, 32, 12, 32, 7]) / 90, np.array([1.0, -4, 6, -4, 1])


@dataclass(frozen=True)
class Pieces:
    """Boxes that fill the unit box, and what their samples showed. The last axis of each array runs over them."""

    low: np.ndarray  # (dim, n)
    high: np.ndarray
    mean: np.ndarray
    tilt: np.ndarray  # (dim, n): the mean of the function times the distance from the centre, over the side
    bending: np.ndarray  # (dim, n): the mean size of the fourth differences
    least: np.ndarray
    most: np.ndarray
    unseen: np.ndarray  # how far the bounds reach beyond the samples

    @property
    def volume(self) -> np.ndarray:
        return (self.high - self.low).prod(axis=0)

    @property
    def absolute_total(self) -> float:
        return float((abs(self.mean) * self.volume).sum())

    @property
    def has_jump(self) -> np.ndarray:
        return self.bending.sum(axis=0) > _JUMP * (self.most - self.least) + _ROUND_OFF * abs(self.most)

    def hidden(self) -> np.ndarray:
        """Return the height of what the samples may have missed, or 0 where the bounds are merely loose."""
        largest = max(-self.least.min(), self.most.max()) or 1.0
        unseen = np.where(np.isinf(self.unseen), _UNBOUNDED * largest, self.unseen)
        return np.where(unseen > self.most - self.least + _FAINTEST * self.absolute_total, unseen, 0.0)

    def error(self) -> float:
        """Return the integral's relative standard error, if the pieces with a jump are sampled at jittered points."""
        heights = np.maximum((self.most - self.least) * self.has_jump, self.hidden())
        # A jump cuts so many of a piece's strata, and each of those errs by up to half the jump's height.
        strata = len(_STEPS) ** (len(self.low) - 1)
        error = 0.5 * math.sqrt(strata * ((heights * self.volume) ** 2).sum()) / (strata * len(_STEPS))
        return error / self.absolute_total if self.absolute_total else 0.0

    def __getitem__(self, chosen: np.ndarray) -> "Pieces":
        return Pieces(*(array[..., chosen] for array in vars(self).values()))


def _joined(parts: Sequence[Pieces]) -> Pieces:
    by_attribute = zip(*(vars(part).values() for part in parts), strict=True)
    return Pieces(*(np.concatenate(arrays, axis=-1) for arrays in by_attribute))


@dataclass(frozen=True)
class Subdivision:
    """The outcome of `subdivide`."""

    pieces: Pieces
    is_smooth: bool  # whether the values at the cell centres serve as well
    error: float  # an estimate, relative to the integral of the absolute value


def blind_spacing(dim: int) -> float:
    """Return the distance between the first samples of a function without bounds."""
    return 1 / (4 * _FIRST_PIECES_BLIND[dim - 1])


def subdivide(
    function: Function, bounds: Bounds | None, cells: Sequence[int], needed: float, fewest: int = 1
) -> Subdivision:
    """Cut the unit box into pieces on which a function is integrated accurately.

    Parameters
    ----------
    function
        Maps points (dim, ...) to values (...).
    bounds
        Maps the low and high corners of boxes to a lower and an upper bound of the function in each, if it has any.
    cells
        By axis, the cells of a grid. The function counts as smooth if that grid resolves it.
    needed
        A relative error of the integral, for which more pieces than usual are spent.
    fewest
        The least number of pieces along each axis.

    Examples
    --------
    >>> strip = subdivide(lambda x: 1.0 * (abs(x[0] - 0.3) < 0.001), None, cells=[4], needed=1e-4)
    >>> strip.is_smooth, round(strip.pieces.absolute_total, 6)
    (False, 0.002)
    """
    dim, sample = len(cells), functools.partial(_sampled, function, bounds)
    count = max(fewest, (_FIRST_PIECES if bounds else _FIRST_PIECES_BLIND)[dim - 1])
    corners = np.indices((count,) * dim).reshape(dim, -1)
    pieces, added = sample(corners / count, (corners + 1) / count), 0
    if not bounds:
        pieces = _zoomed(sample, pieces, count)
    widths = np.maximum(1 / np.array(cells), _FEWEST_STEPS / (4 * count))[:, None]
    is_smooth = _is_smooth(pieces, widths)
    while True:
        hidden = pieces.hidden()
        seen = pieces.bending.sum(axis=0) * np.where(pieces.has_jump, _ERROR_AT_JUMP, _ERROR_IF_SMOOTH)
        errors = np.maximum(seen, hidden) * pieces.volume
        across = np.where(hidden > seen, pieces.high - pieces.low, pieces.bending).argmax(axis=0)
        errors[np.take_along_axis(pieces.high - pieces.low, across[None], 0)[0] < _SHORTEST] = 0
        uncertain = added >= _USUAL_PIECES and pieces.error() > needed
        left = (_MOST_PIECES[dim - 1] if uncertain else _USUAL_PIECES) - added
        if math.sqrt((errors**2).sum()) <= _ACCURACY * pieces.absolute_total or left <= 0:
            break
        worst = np.flatnonzero(errors >= errors.max() / 4)[: (left + 1) // 2]
        if bounds and (sought := worst[hidden[worst] > seen[worst]]).size:
            across[sought] = _most_telling_axes(bounds, pieces.low[:, sought], pieces.high[:, sought])
        halves = sample(*_halves(pieces.low[:, worst], pieces.high[:, worst], across[worst]))
        pieces = _joined([pieces[np.delete(np.arange(len(errors)), worst)], halves])
        added += 2 * len(worst)
    _settle_jumps(function, pieces)
    return Subdivision(pieces, is_smooth and _is_smooth(pieces, widths), pieces.error())


def _lattice(dim: int, steps: np.ndarray) -> np.ndarray:
    return np.array(list(itertools.product(steps, repeat=dim))).T[..., None]


def _chunks(count: int, dim: int) -> list[slice]:
    size = _POINTS_AT_ONCE // len(_STEPS) ** dim
    return [slice(first, first + size) for first in range(0, count, size)]


def _sampled(function: Function, bounds: Bounds | None, low: np.ndarray, high: np.ndarray) -> Pieces:
    """Return the pieces with these corners, each sampled on its lattice."""
    dim, parts = len(low), []
    lattice, weights = _lattice(dim, _STEPS), _lattice(dim, _BOOLE).prod(axis=0)[:, 0]
    for chunk in _chunks(low.shape[1], dim):
        start, stop = low[:, chunk], high[:, chunk]
        values = function(start[:, None] + lattice * (stop - start)[:, None])
        by_axis = [values.reshape(5**axis, 5, -1) for axis in range(dim)]
        bending = [abs(_FOURTH_DIFFERENCE @ row).reshape(-1, values.shape[1]).mean(axis=0) for row in by_axis]
        least, most = values.min(axis=0), values.max(axis=0)
        floor, ceiling = bounds(start, stop) if bounds else (least, most)
        tilt, unseen = (weights * (lattice[..., 0] - 0.5)) @ values, np.maximum(ceiling - most, least - floor)
        parts.append(Pieces(start, stop, weights @ values, tilt, np.array(bending), least, most, unseen))
    return _joined(parts)


def _is_smooth(pieces: Pieces, widths: np.ndarray) -> bool:
    """Return whether the fourth differences, scaled to cells of these widths, are those of a smooth function."""
    least, most = pieces.least.min(), pieces.most.max()
    allowed = _MOST_BENDING * (most - least) * ((pieces.high - pieces.low) / (4 * widths)) ** 4
    return bool((pieces.bending <= allowed + _ROUND_OFF * max(most, -least)).all())


def _halves(low: np.ndarray, high: np.ndarray, across: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners of all lower halves, and then of all upper halves."""
    cut, middle = np.arange(len(low))[:, None] == across, (low + high) / 2
    return np.hstack([low, np.where(cut, middle, low)]), np.hstack([np.where(cut, middle, high), high])


def _most_telling_axes(bounds: Bounds, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the axes across which halving narrows the bounds most. Among equals that is the longest."""
    scores, sides = [], high - low
    for axis in range(len(low)):
        floor, ceiling = np.clip(bounds(*_halves(low, high, axis)), -1e150, 1e150)
        tie_break = 1.1 - 0.1 * sides[axis] / sides.max(axis=0)
        scores.append((ceiling - floor).reshape(2, -1).sum(axis=0) * tie_break)
    return np.where(sides < _SHORTEST, np.inf, scores).argmin(axis=0)


def _zoomed(sample: Callable[[np.ndarray, np.ndarray], Pieces], pieces: Pieces, count: int) -> Pieces:
    """Halve along all axes the pieces that have a jump, and their neighbours, out of `count` equal ones per axis."""
    dim, done, left = len(pieces.low), [], _USUAL_PIECES
    for _ in range(_ZOOMS):
        strides = (count + 2) ** np.arange(dim)
        numbers = strides @ np.rint(pieces.low * count).astype(np.int64)
        to_neighbours = np.tensordot(strides, _lattice(dim, np.arange(-1, 2)), 1)
        near = np.isin(numbers, numbers[pieces.has_jump] + to_neighbours)
        if not near.any() or (left := left - 2**dim * np.count_nonzero(near)) < 0:
            break
        low, high = pieces.low[:, near], pieces.high[:, near]
        for axis in range(dim):
            low, high = _halves(low, high, axis)
        done.append(pieces[~near])
        pieces, count = sample(low, high), 2 * count
    return _joined([*done, pieces])


def _settle_jumps(function: Function, pieces: Pieces) -> None:
    """Take the means of the pieces with a jump from jittered points.

    On a lattice, the errors along an oblique edge can all have one sign.
    """
    dim, strata, random = len(pieces.low), len(_STEPS), np.random.default_rng(0)
    rough, lattice = np.flatnonzero(pieces.has_jump | (pieces.hidden() > 0)), _lattice(dim, np.arange(strata))
    for chunk in (rough[part] for part in _chunks(len(rough), dim)):
        steps = (lattice + random.random((dim, strata**dim, len(chunk)))) / strata
        low, high = pieces.low[:, None, chunk], pieces.high[:, None, chunk]
        pieces.mean[chunk] = function(low + steps * (high - low)).mean(axis=0)
