"""A sparse matrix that is the same for every lane."""

from typing import Any

import numpy as np

from .compiler import kernel
from .lanes import fma, load, splat, store


@kernel("int64[::1], uint32[::1], float64[::1], float64[::1], float64[:, :, ::1], float64[:, :, ::1]")
def _apply(starts: Any, columns: Any, weights: Any, constants: Any, vectors: Any, out: Any) -> None:
    for block in range(len(out)):
        vector, result = vectors[block], out[block]
        for row in range(len(constants)):
            total = splat(constants[row])
            for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                total = fma(weights[entry], load(vector, columns[entry]), total)
            store(result, row, total)


class AffineMap:
    """The map x -> matrix @ x + constants, with a SciPy sparse matrix, on arrays of shape (blocks, values, LANES)."""

    def __init__(self, matrix: Any, constants: np.ndarray | float = 0.0) -> None:
        matrix = matrix.tocsr()
        self.rows = matrix.shape[0]
        starts, columns = matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32)
        self._arrays = (starts, columns, matrix.data.astype(float), constants + np.zeros(self.rows))

    def __call__(self, vectors: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.empty((len(vectors), self.rows, vectors.shape[2])) if out is None else out
        _apply(*self._arrays, vectors, out)
        return out
