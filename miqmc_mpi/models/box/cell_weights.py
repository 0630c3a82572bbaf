"""How a head is read from the cells along one axis, and how a well is spread over them.

Both average the linear interpolant between the cell centres over at least a cell's width. On equal cells that is a
quadratic B-spline, whose smoothing error is h^2 p'' / 8 wherever the point lies in its cell. So the error expands
smoothly in each h, which multi-index differences need. On a fitted axis nothing is averaged across a seam, where k
jumps. With t the distance from a cell's centre in cell widths, the spline gives that cell the weight

    B(t) = 3/4 - t^2  for |t| < 1/2,      B(t) = (3/2 - |t|)^2 / 2  for 1/2 <= |t| < 3/2.

Near an end, some weight falls on a mirror cell beyond it, whose head follows from the condition there.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .domain import Axis

_POINTLIKE = 1e-6  # the length, in cells, below which an interval counts as a point
_ON_A_SEAM = 1e-10  # a point within this share of the box's side lies on the seam, whatever the round-off


def _spline(t: np.ndarray) -> np.ndarray:
    return np.where(abs(t) < 0.5, 0.75 - t**2, 0.5 * np.maximum(1.5 - abs(t), 0) ** 2)


def _spline_integral(t: np.ndarray) -> np.ndarray:
    outer = 0.5 - np.maximum(1.5 - abs(t), 0) ** 3 / 6
    return np.where(abs(t) < 0.5, 0.75 * t - t**3 / 3, np.sign(t) * outer)


def _spline_weights(axis: Axis, low: float, high: float) -> np.ndarray:
    """Return the mean of B over [low, high] for each equal cell, and for a mirror cell at either end."""
    centres = np.arange(-1, axis.cells + 1) + 0.5
    start, stop = low / axis.width - centres, high / axis.width - centres
    if high - low < _POINTLIKE * axis.width:
        return _spline((start + stop) / 2)
    return (_spline_integral(stop) - _spline_integral(start)) * axis.width / (high - low)


def _hat_weights(faces: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return the weights of unequal cells and two mirror cells in the mean of the linear interpolant.

    The mean is over [low, high], widened to the width of the cell at its middle.
    """
    centres = (faces[:-1] + faces[1:]) / 2
    nodes = np.concatenate([[2 * faces[0] - centres[0]], centres, [2 * faces[-1] - centres[-1]]])
    middle = (low + high) / 2
    cell = np.searchsorted(faces[1:-1], middle)
    half = min(max(high - low, faces[cell + 1] - faces[cell]) / 2, middle - nodes[0], nodes[-1] - middle)
    ends = np.clip(nodes, middle - half, middle + half)
    lengths, upper = np.diff(ends), ((ends[:-1] + ends[1:]) / 2 - nodes[:-1]) / np.diff(nodes)
    return (np.pad(lengths * (1 - upper), (0, 1)) + np.pad(lengths * upper, (1, 0))) / lengths.sum()


def _by_stretch(axis: Axis, low: float, high: float) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the first cell and the weights of each stretch between seams that the interval meets.

    The weights include a mirror cell beyond each end of the stretch.
    """
    if axis.fit is None:
        yield 0, _spline_weights(axis, low, high)
        return
    faces = axis.faces
    ends = [0, *(int(abs(faces - seam).argmin()) for seam in axis.seams), axis.cells]
    holder = ends[np.searchsorted(faces[ends[1:-1]], low, "right")]
    for first, last in itertools.pairwise(ends):
        start, stop = np.clip([low, high], faces[first], faces[last])
        if share := (stop - start) / (high - low) if high > low else first == holder:
            yield first, share * _hat_weights(faces[first : last + 1], start, stop)


def _continue_slope(axis: Axis, cell: int, inner: int, mirror: float, weights: np.ndarray) -> None:
    """Add to `weights` the slope from the `inner` to the last `cell`, as far as a mirror cell of weight `mirror`."""
    beyond = mirror * axis.widths[cell] / abs(axis.centres[inner] - axis.centres[cell])
    weights[cell] += beyond
    weights[inner] -= beyond


def head_weights(axis: Axis, low: float, high: float) -> tuple[np.ndarray, float]:
    """Return how the mean head over [low, high], which may be a point, follows from the cells' heads p.

    A mirror cell has the head 2 g - p at a face with the given head g, and p at a sealed face. At a seam and at a face
    with an inflow or a Robin condition, it continues the slope of the last two cells.

    Returns
    -------
    weights, constant
        The mean head is weights @ p + constant.

    Examples
    --------
    >>> axis = Axis(size=4.0, cells=4, pressures=(10.0, None))
    >>> head_weights(axis, 1.5, 1.5)[0].tolist()
    [0.125, 0.75, 0.125, 0.0]
    >>> weights, constant = head_weights(axis, 0.0, 0.0)  # on the face with the given head
    >>> weights.tolist(), float(constant)
    ([0.0, 0.0, 0.0, 0.0], 10.0)
    """
    weights, constant = np.zeros(axis.cells), 0.0
    for seam in axis.seams if low == high else ():
        if abs(low - seam) < _ON_A_SEAM * axis.size:
            low = high = seam
    for first, part in _by_stretch(axis, low, high):
        stop = first + len(part) - 2
        weights[first:stop] += part[1:-1]
        for side, (cell, inner) in enumerate([(first, first + 1), (stop - 1, stop - 2)]):
            mirror, on_face = part[-side], cell == side * (axis.cells - 1)
            if on_face and (head := axis.pressures[side]) is not None and axis.has_head(side):
                weights[cell] -= mirror
                constant += 2 * head * mirror
                continue
            weights[cell] += mirror
            if stop - first > 1 and (not on_face or axis.has_inflow(side) or axis.is_robin(side)):
                _continue_slope(axis, cell, inner, mirror, weights)
    return weights, constant


def value_weights(axis: Axis, low: float, high: float) -> np.ndarray:
    """Return the cells' weights in the mean of a value that obeys no boundary condition, and so keeps its slope.

    Examples
    --------
    >>> value_weights(Axis(size=4.0, cells=4, pressures=(10.0, None)), 0.0, 0.0).tolist()
    [1.5, -0.5, 0.0, 0.0]
    """
    return head_weights(replace(axis, pressures=(None, None), varying=(True, True)), low, high)[0]


def face_weights(axis: Axis, low: float, high: float) -> list[float]:
    """Return by side the weight that the head given on a face has in the mean head over [low, high]."""
    weights = [0.0, 0.0]
    for first, part in _by_stretch(axis, low, high):
        for side, on_face in enumerate((first == 0, first + len(part) - 2 == axis.cells)):
            if on_face and axis.has_head(side):
                weights[side] = 2 * part[-side]
    return weights


def well_shares(axis: Axis, low: float, high: float) -> np.ndarray:
    """Return each cell's share of a well from `low` to `high`. A screen on a fitted axis is not smoothed.

    Together with the `direct_shares`, the shares add up to 1. Beside a Robin face, a negative share in the second
    cell keeps the well's centre in its place.
    """
    if axis.fit and high > low:
        return np.diff(np.clip(axis.faces, low, high)) / (high - low)
    ((first, part),) = _by_stretch(axis, low, high)
    cells = np.clip(np.arange(-1, len(part) - 1), 0, len(part) - 3)
    shares = np.bincount(first + cells, part, axis.cells)
    for side, direct in enumerate(direct_shares(axis, low, high)):
        shares[-side] -= direct
    for side, (cell, inner) in enumerate([(first, first + 1), (first + cells[-1], first + cells[-1] - 1)]):
        if axis.is_robin(side) and cell == side * (axis.cells - 1) and low == high and cells[-1]:
            _continue_slope(axis, cell, inner, part[-side], shares)
    return shares


def direct_shares(axis: Axis, low: float, high: float) -> list[float]:
    """Return by side the share that a well takes straight from a face with a head, and from no cell.

    If a well is nearer to a river than a cell's centre is, this share keeps it at its true distance.
    """
    return [0.0, 0.0] if high > low else face_weights(axis, low, high)
