"""Our random fields, for users' own grids and solvers."""

import functools
import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .catalogue.fields.building import kernel_of
from .catalogue.fields.default_terms import SERIES_TERMS
from .catalogue.fingerprints import Fingerprints
from .catalogue.models.box.fields import build_box_field, build_zones
from .catalogue.models.box.places import rounding
from .catalogue.reading import read_study
from .catalogue.schema import Study
from .errors import InputError
from .fields.modifiers.zones import Zoned
from .fields.protocol import Cells, GridField
from .parallel.memory import node_memory
from .simd.arrays import LANES, blocks_for, from_lanes
from .study.functions import BadValue


class RandomField:
    """The natural logarithm of k on a box, as a function of independent inputs.

    Parameters
    ----------
    size
        The box's sides.
    cells
        For ``kind="circulant"``: the grid on which the field is exact. But for the zones, it is constant within
        each cell.
    zones
        Tables with the keys of a study's ``[[zone]]``.
    origin
        The box's lowest corner. Points, zones, boreholes and formulas are in these coordinates.
    **keys
        Those of a study's ``[field]``. Without `terms`, a series has 100. A "kl" field then has the first of 16, 64,
        256 and, if separable, 1,024 that keeps 99 % of the variance, or else the last.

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
        *,
        origin: float | Sequence[float] = 0.0,
        **keys: Any,
    ) -> None:
        model = {"dim": np.size(size), "origin": origin, "size": size, "cells": 1 if cells is None else cells}
        study = read_study({"model": model, "field": keys, "zone": list(zones), "quantity": {}})
        if study.field.terms == "adaptive" or (study.field.kind == "circulant") == (cells is None):
            raise InputError(
                'a field of its own needs cells if it is "circulant", and otherwise a number of terms'
            )
        study = _with_fixed_expansion(study)
        self._origin, self._extent = np.array(study.origin), study.extent
        self._rounding = np.array([rounding(study, axis) for axis in range(study.model.dim)])
        self._size, self._mean = study.per_axis(study.model.size), study.field.typical.mean
        self._cells = None if cells is None else study.per_axis(study.model.cells)
        warnings: list[str] = []
        try:
            field = build_box_field(study, node_memory(), Fingerprints(), warnings).first
        except BadValue as error:
            raise InputError(str(error)) from None
        self._field = field.inner if isinstance(field, Zoned) else field
        self._zones = build_zones(study) if isinstance(field, Zoned) else None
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
        centres = _whole(counts).points(self._size).T
        if self._cells in (None, counts):
            values = self._values(self._on_cells(counts), inputs, len(centres))
        else:
            values = self._unzoned_at(inputs, centres)
        return self._zoned(values, centres).reshape(*values.shape[:-1], *counts)

    def at(self, inputs: Any, points: Any) -> np.ndarray:
        """Map inputs (samples, inputs) and points (n, dim) to (samples, n)."""
        points = np.array(points, float).reshape(-1, 1) if len(self._size) == 1 else np.array(points, float)
        half = np.divide(self._size, 2)
        if (
            points.shape[1:] != half.shape
            or not (abs(points - self._origin - half) <= half * (1 + 1e-9) + self._rounding).all()
        ):
            box = " x ".join(f"[{low:.12g}, {high:.12g}]" for low, high in self._extent)
            raise InputError(f"points: should have the shape (n, {len(half)}), and lie in the box {box}")
        points = np.clip(points - self._origin, 0, self._size)
        return self._zoned(self._unzoned_at(inputs, points), points)

    def _unzoned_at(self, inputs: Any, points: np.ndarray) -> np.ndarray:
        """The points (n, dim) are from the corner, as in all methods below."""
        if self._cells is None:
            return self._values(self._on_points(points.tobytes()), inputs, len(points))
        cells = (self._past_borders(points) / self._size * self._cells).astype(int)
        numbers = np.ravel_multi_index(tuple(cells.T), self._cells, "clip")
        return self._values(self._on_cells(self._cells), inputs, math.prod(self._cells))[..., numbers]

    def _zoned(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Give each point the mean and the deviation of its own zone, where a study would average over a cell."""
        if self._zones is None:
            return values + self._mean
        means, deviations = self._zones.at(self._past_borders(points).T)
        return values * deviations + means + self._mean

    def _past_borders(self, points: np.ndarray) -> np.ndarray:
        """A point on a border belongs to the upper side, however its coordinates were rounded."""
        return points + self._rounding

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
        return from_lanes(out, len(rows)).reshape(*inputs.shape[:-1], count)


def _with_fixed_expansion(study: Study) -> Study:
    """Return it with a number of terms, and with a method for one grid, which gives every grid all of them."""
    if (table := study.field).kind == "circulant":
        return study
    size = study.per_axis(study.model.size)
    terms = table.terms or (
        kernel_of("field", table, size).fixed().terms if table.kind == "kl" else SERIES_TERMS
    )
    return study.model_copy(
        update={
            "field": table.model_copy(update={"terms": terms}),
            "estimator": study.estimator.model_copy(update={"method": "qmc"}),
        }
    )


def _whole(counts: tuple[int, ...]) -> Cells:
    return Cells(counts, counts, tuple(range(len(counts))), slice(None))
