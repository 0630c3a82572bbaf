"""Weighted sums of correlations with many points, without the memory for a table of them."""

from typing import Any

import numpy as np

from ....simd.arrays import LANES, to_lanes
from ....simd.compiler import kernel
from ....simd.elementary import matern_in_lanes
from ....simd.lanes import fma, load, splat, store
from ...stationary import MATERN_TERMS, Correlation, lane_terms


@kernel(f"{MATERN_TERMS}, boolean, float64[:, ::1], float64[::1], float64[:, :, ::1], float64[:, ::1]")
def _sum(terms: Any, separable: bool, sources: Any, weights: Any, targets: Any, out: Any) -> None:
    """All places have three coordinates, in correlation lengths."""
    for block in range(len(out)):
        x, y, z = load(targets, (0, block)), load(targets, (1, block)), load(targets, (2, block))
        total = splat(0.0)
        for source in range(len(weights)):
            dx, dy, dz = x - sources[source, 0], y - sources[source, 1], z - sources[source, 2]
            if separable:
                value = matern_in_lanes(dx * dx, *terms) * matern_in_lanes(dy * dy, *terms)
                value = value * matern_in_lanes(dz * dz, *terms)
            else:
                value = matern_in_lanes(fma(dx, dx, fma(dy, dy, dz * dz)), *terms)
            total = fma(value, weights[source], total)
        store(out, block, total)


def kernel_sum(
    correlation: Correlation, sources: np.ndarray, weights: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """Return weights @ correlation.between(sources, targets), for a covariance that has `lane_terms`."""
    padding = ((0, 3 - len(sources)), (0, 0))  # to three coordinates
    sources, targets = (np.pad(correlation.scaled(points), padding).T for points in (sources, targets))
    in_lanes = to_lanes(targets)
    out = np.empty((in_lanes.shape[1], LANES))
    terms = lane_terms(correlation.covariance)
    _sum(terms, correlation.separable, sources.copy(), np.ascontiguousarray(weights), in_lanes, out)
    return out.ravel()[: len(targets)]
