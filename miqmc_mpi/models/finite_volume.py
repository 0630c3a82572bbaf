"""Cell-centred finite volumes with harmonic means, assembled in lanes."""

from typing import Any

import numpy as np

from ..simd.compiler import kernel
from ..simd.elementary import exp
from ..simd.lanes import fma, load, splat, store
from ..solvers.protocol import COUPLING, DIAGONAL, RIGHT_SIDE


@kernel(
    "UniTuple(int64, 3), float64[::1], float64[:, ::1], float64[:, ::1], float64[::1], float64, "
    "float64[:, :, ::1], float64[:, :, :, ::1]"
)
def assemble(
    shape: Any,
    conductance: np.ndarray,
    is_fixed: np.ndarray,
    pressure: np.ndarray,
    sources: np.ndarray,
    mean: float,
    fields: np.ndarray,
    systems: np.ndarray,
) -> None:
    """Fill `systems` for k = exp(mean + field), and leave 1 / k in `fields`.

    `conductance[axis]` is a face's area over half the cell's width. `is_fixed[axis, side]` is 1 where the
    boundary has the given `pressure[axis, side]`, and 0 where it is sealed. `sources` holds the
    integral over each cell, or one value for all.
    """
    strides = (shape[1] * shape[2], shape[2], 1)
    for block in range(len(fields)):
        resistivity, system = fields[block], systems[block]
        for cell in range(len(resistivity)):
            store(resistivity, cell, exp(-mean - load(resistivity, cell)))
        cell = 0
        for i in range(shape[0]):
            for j in range(shape[1]):
                for k in range(shape[2]):
                    own, position = load(resistivity, cell), (i, j, k)
                    diagonal, wall, inflow = splat(0.0), 0.0, 0.0
                    for axis in range(3):
                        if position[axis] > 0:
                            diagonal = diagonal + load(system, (COUPLING + axis, cell - strides[axis]))
                        else:
                            wall += conductance[axis] * is_fixed[axis, 0]
                            inflow += conductance[axis] * is_fixed[axis, 0] * pressure[axis, 0]
                        if position[axis] < shape[axis] - 1:
                            transmissibility = conductance[axis] / (
                                own + load(resistivity, cell + strides[axis])
                            )
                            diagonal = diagonal + transmissibility
                        else:
                            transmissibility = splat(0.0)
                            wall += conductance[axis] * is_fixed[axis, 1]
                            inflow += conductance[axis] * is_fixed[axis, 1] * pressure[axis, 1]
                        store(system, (COUPLING + axis, cell), transmissibility)
                    right_side = splat(sources[cell if len(sources) > 1 else 0])
                    if wall > 0:
                        permeability = 1.0 / own
                        diagonal = fma(wall, permeability, diagonal)
                        right_side = fma(inflow, permeability, right_side)
                    store(system, (DIAGONAL, cell), diagonal)
                    store(system, (RIGHT_SIDE, cell), right_side)
                    cell += 1
