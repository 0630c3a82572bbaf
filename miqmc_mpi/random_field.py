"""Our random fields, for users' own grids and solvers."""

import functools
import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .errors import InputError
from .fields.protocol import Cells, GridField
from .parallel.memory import node_memory
from .running.fingerprints import Fingerprints
from .running.site_fields import build_box_field
from .simd.arrays import LANES, blocks_for, from_lanes
from .study.functions import BadValue
from .study.reading import read_study


class RandomField:
    """The natural logarithm of k on a box with a corner at the origin, as a function of independent inputs.

    Parameters
    ----------
    size
        The box's sides.
    cells
        For ``kind="circulant"``: the grid on which the field is exact. It is constant within each cell.
    zones
        Tables with the keys of a study's ``[[zone]]``.
    **keys
        Those of a study's ``[field]``, with a fixed number of terms.

    Attributes
    ----------
    inputs
        Their number. The first matter most.
    distribution
        Theirs: "normal", or "uniform" on [0, 1] for an affine field.
    variance_kept
        The share of the covariance's variance that the terms have, or None for a series.
    """

    def __init__(
        self,
        size: float | Sequence[float],
        cells: int | Sequence[int] | None = None,
        zones: Sequence[Mapping[str, Any]] = (),
        **keys: Any,
    ) -> None:
        model = {"dim": np.size(size), "size": size, "cells": 1 if cells is None else cells}
        study = read_study({"model": model, "field": keys, "zone": list(zones), "quantity": {}})
        if study.field.terms == "adaptive" or (study.field.kind == "circulant") == (cells is None):
            raise InputError(
                'a field of its own needs cells if it is "circulant", and otherwise a number of terms'
            )
        self._size, self._mean = study.per_axis(study.model.size), study.field.typical.mean
        self._cells = None if cells is None else study.per_axis(study.model.cells)
        warnings: list[str] = []
        try:
            self._field: Any = build_box_field(study, node_memory(), Fingerprints(), warnings).first
        except BadValue as error:
            raise InputError(str(error)) from None
        for warning in warnings:
            if "borehole" in warning:  # the others are about a study's grids
                logging.getLogger("miqmc").warning(warning)
        self.inputs: int = self._field.inputs(self._cells or ())
        self.distribution: str = "uniform" if self._field.uniform else "normal"
        self.variance_kept: float | None = self._field.variance_kept
        self._on_cells = functools.lru_cache(maxsize=32)(self._prepare_cells)
        self._on_points = functools.lru_cache(maxsize=16)(self._prepare_points)

    def on_grid(self, inputs: Any, cells: int | Sequence[int]) -> np.ndarray:
        """Map inputs (samples, inputs) to (samples, *cells), at the centres of equal cells that fill the box."""
        counts = tuple(np.broadcast_to(cells, len(self._size)).astype(int).tolist())
        if min(counts) < 1:
            raise InputError(f"cells: should be positive, but is {cells}")
        if self._cells not in (None, counts):
            values = self.at(inputs, _whole(counts).points(self._size).T)
        else:
            values = self._values(self._on_cells(counts), inputs, math.prod(counts))
        return values.reshape(*values.shape[:-1], *counts)

    def at(self, inputs: Any, points: Any) -> np.ndarray:
        """Map inputs (samples, inputs) and points (n, dim) to (samples, n)."""
        points = np.array(points, float).reshape(-1, 1) if len(self._size) == 1 else np.array(points, float)
        if points.shape[1:] != (len(self._size),) or not (abs(2 * points / self._size - 1) <= 1 + 1e-9).all():
            raise InputError(
                f"points: should have the shape (n, {len(self._size)}), and lie in the box {self._size}"
            )
        if self._cells is None:
            return self._values(self._on_points(points.tobytes()), inputs, len(points))
        numbers = np.ravel_multi_index(
            tuple((points / self._size * self._cells).astype(int).T), self._cells, "clip"
        )
        return self._values(self._on_cells(self._cells), inputs, math.prod(self._cells))[..., numbers]

    def _prepare_cells(self, counts: tuple[int, ...]) -> GridField:
        return self._field.on_cells(_whole(counts))

    def _prepare_points(self, points: bytes) -> GridField:
        return self._field.on_points(np.frombuffer(points).reshape(-1, len(self._size)).T.copy(), np.zeros(1))

    def _values(self, field: GridField, inputs: Any, count: int) -> np.ndarray:
        inputs = np.array(inputs, float)
        if inputs.ndim not in (1, 2) or inputs.shape[-1] != self.inputs or not inputs.size:
            raise InputError(f"inputs: should have the shape (samples, {self.inputs}), not {inputs.shape}")
        rows = np.atleast_2d(inputs)
        field(rows, 0, out := np.empty((blocks_for(len(rows)), count, LANES)))
        return (from_lanes(out, len(rows)) + self._mean).reshape(*inputs.shape[:-1], count)


def _whole(counts: tuple[int, ...]) -> Cells:
    return Cells(counts, counts, tuple(range(len(counts))), slice(None))
