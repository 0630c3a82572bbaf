"""The kernels that turn a chunk's outputs into differences, and into one node of the tree in `estimator.sums`."""

from typing import Any

import numpy as np

from ..estimator.constants import MAGNITUDE_BIN_SHIFT
from ..estimator.magnitudes import Magnitudes
from ..simd.compiler import kernel


@kernel("float64[::1], float64[:, :, ::1]")
def take_differences(signs: Any, values: Any) -> None:
    """Set column 0 of (samples, columns, outputs) to the signed sum of the others."""
    for sample in range(len(values)):
        for output in range(values.shape[2]):
            total = 0.0
            for corner in range(len(signs)):
                total += signs[corner] * values[sample, np.uint64(corner + 1), output]
            values[sample, 0, output] = total


@kernel("float64[:, :, ::1], float64[:, ::1], float64[::1], int64, float64[:, ::1]")
def _add_pairwise(values: Any, weights: Any, unweighted: Any, differences: int, stack: Any) -> None:
    """Add up the points pairwise, into `stack[0]`.

    The stack holds the sums of ever smaller complete subtrees, like the digits of a binary counter.
    """
    points, shifts, width = values.shape
    depth = np.uint64(0)
    for point in range(points):
        for k in range(width):
            part = unweighted[k]
            for shift in range(shifts):
                weighted = weights[point, shift] * (values[point, shift, k] - part)
                place = np.uint64(2 * k * shifts + shift)
                stack[depth, place] = part + weighted
                if k < differences:
                    square = (part + weighted) * (part + weighted)
                else:
                    square = part * part + weighted * (values[point, shift, k] + part)
                stack[depth, place + np.uint64(shifts)] = square
        carries = point
        while carries & 1:
            below = depth - np.uint64(1)
            for entry in range(stack.shape[1]):
                stack[below, entry] += stack[depth, entry]
            depth, carries = below, carries >> 1
        depth += np.uint64(1)


def weighted_sums(
    values: np.ndarray, weights: np.ndarray, differences: int, unweighted: np.ndarray | None = None
) -> np.ndarray:
    """Return the weighted sums and sums of squares over the points, added pairwise.

    Parameters
    ----------
    values : ndarray, shape (points, shifts, columns, outputs)
        The number of points is a power of two.
    weights : ndarray, shape (points * shifts,)
        The importance weights w.
    differences
        The number of first columns that are differences. Their squares give their noise, so they are (w v)^2. The
        squares of the other columns give an output's own variance, so they are w v^2.
    unweighted : ndarray, shape (columns, outputs), optional
        Constants c that the weights leave alone: w v becomes c + w (v - c), and w v^2 becomes c^2 + w (v^2 - c^2).

    Returns
    -------
    ndarray, shape (shifts, 2, columns, outputs)

    Examples
    --------
    Two points of one shift with a weight of 2, and the value 3 both in a difference and in a corner:

    >>> weighted_sums(np.full((2, 1, 2, 1), 3.0), np.full(2, 2.0), differences=1)[0, :, :, 0].tolist()
    [[12.0, 12.0], [72.0, 36.0]]
    """
    points, shifts, columns, outputs = values.shape
    stack = np.empty((points.bit_length(), 2 * shifts * columns * outputs))
    flat = np.ascontiguousarray(values).reshape(points, shifts, -1)
    parts = np.zeros(columns * outputs) if unweighted is None else unweighted.flatten()
    _add_pairwise(flat, weights.reshape(points, shifts), parts, differences * outputs, stack)
    return stack[0].reshape(columns, outputs, 2, shifts).transpose(3, 2, 0, 1)


@kernel("float64[:, :], float64[::1], float64[::1], int64, int64[::1]")
def _count_magnitudes(values: Any, weights: Any, centres: Any, dropped_bits: int, span: Any) -> Any:
    """Return the counts (outputs, bins), and set `span` to the first bin and the last."""
    sizes = np.empty((len(centres), len(values)))
    for output in range(len(centres)):
        for sample in range(len(values)):
            sizes[output, sample] = abs(weights[sample] * values[sample, output] - centres[output])
    bins = sizes.view(np.int64)  # the leading bits of a float are its bin
    first, last = 1 << 62, 0
    for bits in bins.reshape(-1):
        first, last = min(first, bits if bits else first), max(last, bits)
    span[0], span[1] = min(first, last) >> dropped_bits, last >> dropped_bits
    counts = np.zeros((len(centres), span[1] - span[0] + 1 if last else 0), np.int64)
    for output in range(len(centres)):
        for bits in bins[output]:
            if bits:
                counts[output, np.uint64((bits >> dropped_bits) - span[0])] += 1
    return counts


def count_magnitudes(values: np.ndarray, weights: np.ndarray, centres: np.ndarray) -> Magnitudes:
    """Count the distances of weighted values (samples, outputs) from the `centres` of the first outputs."""
    counts = _count_magnitudes(values, weights, centres, MAGNITUDE_BIN_SHIFT, span := np.zeros(2, np.int64))
    return Magnitudes(len(values), int(span[0]), counts)
