"""Sparse LDL^T in lanes, row by row. All samples share the pattern, so its analysis is done once."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..simd.arrays import LANES, Scratch
from ..simd.compiler import kernel
from ..simd.lanes import fnma, load, store
from .protocol import Solver
from .sparse import Pattern

_scratch = Scratch()


@kernel("int64[::1], uint32[::1], int64[::1], uint32[::1]")
def _fill_in(starts: Any, columns: Any, row_starts: Any, row_columns: Any) -> None:
    """Count the entries in each row of L and, if `row_columns` has room, list their columns in no order.

    They are the paths from the matrix's own entries up the elimination tree.
    """
    size, count = len(starts) - 1, 0
    parent, seen_in = np.full(size, -1), np.full(size, -1)
    for row in range(size):
        seen_in[row] = row
        for entry in range(starts[row], starts[row + 1]):
            node = np.int64(columns[entry])
            while seen_in[node] != row:
                seen_in[node] = row
                if count < len(row_columns):
                    row_columns[count] = node
                count += 1
                if parent[node] < 0:
                    parent[node] = row
                node = parent[node]
        row_starts[row + 1] = count


@kernel(
    "Tuple((int64[::1], uint32[::1])), Tuple((int64[::1], uint32[::1], uint32[::1])), UniTuple(uint32[::1], 2), "
    "float64[:, :, ::1], float64[:, :, ::1], float64[:, ::1]"
)
def _solve(matrix: Any, by_row: Any, by_column: Any, systems: Any, solutions: Any, work: Any) -> None:
    starts, columns = matrix
    row_starts, row_columns, slots = by_row
    column_starts, column_rows = by_column
    size = len(starts) - 1
    dense_row, inverse_pivots, factor = work[:size], work[size : 2 * size], work[2 * size :]
    for row in range(size):
        store(dense_row, row, 0.0)
    for block in range(len(systems)):
        system, x = systems[block], solutions[block]
        for row in range(size):
            for entry in range(starts[row], starts[row + 1]):
                store(dense_row, columns[np.uint64(entry)], load(system, 2 * size + entry))
            pivot, forward = load(system, row), load(system, size + row)
            for entry in range(np.uint64(row_starts[row]), np.uint64(row_starts[row + 1])):
                column = row_columns[entry]
                value = load(dense_row, column)
                store(dense_row, column, 0.0)
                for slot in range(np.uint64(column_starts[column]), np.uint64(slots[entry])):
                    other = column_rows[slot]
                    store(dense_row, other, fnma(load(factor, slot), value, load(dense_row, other)))
                multiplier = value * load(inverse_pivots, column)
                store(factor, slots[entry], multiplier)
                pivot, forward = fnma(multiplier, value, pivot), fnma(multiplier, load(x, column), forward)
            store(inverse_pivots, row, 1.0 / pivot)
            store(x, row, forward)
        for column in range(size - 1, -1, -1):
            total = load(x, column) * load(inverse_pivots, column)
            for slot in range(np.uint64(column_starts[column]), np.uint64(column_starts[column + 1])):
                total = fnma(load(factor, slot), load(x, column_rows[slot]), total)
            store(x, column, total)


class SparseFactorSolver(Solver):
    """A direct solver on a mesh. L is stored by column, and `slots` says where each entry of a row stands there."""

    def __init__(self, pattern: Pattern) -> None:
        size, self._matrix = pattern.unknowns, (pattern.starts, pattern.columns)
        row_starts = np.zeros(size + 1, np.int64)
        _fill_in(*self._matrix, row_starts, np.empty(0, np.uint32))
        _fill_in(*self._matrix, row_starts, columns := np.empty(row_starts[-1], np.uint32))
        rows = np.repeat(np.arange(size), np.diff(row_starts))
        columns = (np.sort(rows * size + columns) - rows * size).astype(np.uint32)
        transposed = np.argsort(columns, kind="stable")
        slots = np.empty_like(columns)
        slots[transposed] = np.arange(len(columns))
        column_starts = np.searchsorted(columns[transposed], np.arange(size + 1))
        self._by_row = (row_starts, columns, slots)
        self._by_column = (column_starts.astype(np.uint32), rows[transposed].astype(np.uint32))
        self._work_rows = 2 * size + len(columns)

    def solve(self, systems: np.ndarray, samples: Sequence[int], solutions: np.ndarray) -> list[int]:
        work = _scratch.take(self._work_rows, LANES)
        _solve(self._matrix, self._by_row, self._by_column, systems, solutions, work)
        return []
