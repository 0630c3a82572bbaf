"""Our random fields, for users' own grids and solvers."""

import functools
import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from .catalogue.models.box.kind import Box
from .catalogue.notes import Notes
from .catalogue.reading import read_study
from .catalogue.study import model_kind
from .errors import InputError
from .fields.protocol import Cells, GridField
from .parallel.memory import node_memory
from .simd.arrays import LANES, blocks_for, from_lanes
from .study.extent import box_text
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

    Examples
    --------
    >>> import numpy as np
    >>> from miqmc_mpi import RandomField
    >>> field = RandomField(size=[2, 1], mean=-3, variance=0.5, length=0.4, terms=20)
    >>> inputs = np.random.default_rng(1).standard_normal((5, field.inputs))
    >>> field.on_grid(inputs, cells=[16, 8]).shape
    (5, 16, 8)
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
        tables = {"model": model, "field": keys, "zone": list(zones), "quantity": {}}
        # A method for one grid gives every grid all the terms of an expansion.
        study, notes = read_study(tables, {"estimator.method": "qmc" if cells is None else "mlqmc"}), Notes()
        box = cast(Box, model_kind(study))
        field, self._extent = box.fields["field"], box.site.extent
        needs_cells = "values at arbitrary points" not in field.kind.offers
        if field.kind.terms == "adaptive" or needs_cells == (cells is None):
            needs = 'cells if it is "circulant", and otherwise a number of terms'
            raise InputError(f"a field of its own needs {needs}")
        field.kind = field.kind.changed(terms=field.kind.terms or field.kind.fixed_terms(self._extent))
        try:
            self._zones = field.build(box.field_request(node_memory(), notes))
        except BadValue as error:
            raise InputError(str(error)) from None
        for warning in notes.warnings:
            logging.getLogger("miqmc").warning(warning)
        self._field, self._mean = field.family.first, field.kind.typical_mean
        self._origin, self._size = np.array(self._extent.origin), self._extent.size
        self._rounding = np.array([self._extent.rounding(axis) for axis in range(self._extent.dim)])
        self._cells = None if cells is None else study.per_axis(box.cells)
        self.inputs: int = self._field.inputs(self._cells or ())
        self.distribution: str = "uniform" if self._field.uniform else "normal"
        self.variance_kept: float | None = self._field.variance_kept
        self._on_cells = functools.lru_cache(maxsize=32)(self._prepare_cells)
        self._on_points = functools.lru_cache(maxsize=16)(self._prepare_points)

    def on_grid(self, inputs: Any, cells: int | Sequence[int]) -> np.ndarray:
        """Return ln k at the centres of equal cells that fill the box.

        Parameters
        ----------
        inputs : array_like
            Of the shape (samples, inputs), or (inputs,) for one sample.
        cells
            Their number along each axis, or one number for all.

        Returns
        -------
        numpy.ndarray
            Of the shape (samples, *cells), or `cells` for one sample.

        Examples
        --------
        >>> from miqmc_mpi import RandomField
        >>> RandomField(size=[1, 1], mean=2, terms=4).on_grid([0, 0, 0, 0], cells=[2, 1]).tolist()
        [[2.0], [2.0]]
        """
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
        """Return ln k at some points of the box.

        Parameters
        ----------
        inputs : array_like
            Of the shape (samples, inputs), or (inputs,) for one sample.
        points : array_like
            Of the shape (n, dim).

        Returns
        -------
        numpy.ndarray
            Of the shape (samples, n), or (n,) for one sample.

        Examples
        --------
        >>> from miqmc_mpi import RandomField
        >>> field = RandomField(size=[1, 1], kind="lognormal", psi="x / j", terms=2)
        >>> field.at([1, 1], points=[[0.5, 0.2], [1.0, 0.2]]).round(6).tolist()
        [0.75, 1.5]
        """
        points = np.array(points, float).reshape(-1, 1) if len(self._size) == 1 else np.array(points, float)
        half = np.divide(self._size, 2)
        reach = half * (1 + 1e-9) + self._rounding  # from the box's centre
        if points.shape[1:] != half.shape or not (abs(points - self._origin - half) <= reach).all():
            box = box_text(self._extent.bounds)
            raise InputError(f"points: should have the shape (n, {len(half)}), and lie in the box {box}")
        points = np.clip(points - self._origin, 0, self._size)
        return self._zoned(self._unzoned_at(inputs, points), points)

    def _unzoned_at(self, inputs: Any, points: np.ndarray) -> np.ndarray:
        """Return the field without its mean and zones. Here and below, points (n, dim) are measured from the corner."""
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


def _whole(counts: tuple[int, ...]) -> Cells:
    return Cells(counts, counts, tuple(range(len(counts))), slice(None))
