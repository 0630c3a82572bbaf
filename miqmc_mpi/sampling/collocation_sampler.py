"""The sampler of the collocation methods, which also solves single grids at the nodes of a sparse rule."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..analyses.protocol import Analysis
from ..analyses.tilt import Tilt
from ..errors import RunError
from ..estimator import constants
from ..estimator.binning import Binning
from ..estimator.collocation.design import Design
from ..estimator.indices import Index
from ..estimator.magnitudes import Magnitudes
from ..estimator.sums import is_of_rule, stream_of_rule
from ..estimator.units import Units
from ..models.protocol import Model, Resolution, Team
from ..points.protocol import PointSet
from ..points.sparse.rule import SparseRule
from .sampler import Sampler

_STEP = 1.5  # of the second differences that find the widths: about as far out as the first nodes
_MOST_CURVATURE = 0.5  # of the log of an output; the weights of wider rules would vary more than they remove
_LEAST_VARYING_SHARE = 0.3  # of a term's amplitude, however much of it the tilt has cancelled


class CollocationSampler(Sampler):
    """A `Sampler` with a second kind of stream: the outputs of one grid at the nodes of a sparse rule.

    Parameters
    ----------
    model, point_set, shifts, seed, multi_index, analyses
        As for `Sampler`. The model has the same inputs at every index.
    amplitudes
        For each input, about the most that an input of 1 changes ln k.
    """

    def __init__(
        self,
        model: Model,
        point_set: Callable[[int, int, int, Index], PointSet],
        shifts: int,
        seed: int,
        multi_index: bool,
        analyses: Sequence[Analysis],
        amplitudes: np.ndarray,
    ) -> None:
        super().__init__(model, point_set, shifts, seed, multi_index, analyses)
        self.amplitudes = amplitudes
        self._rule: SparseRule | None = None

    def index_of(self, stream: Index) -> Index:
        return stream_of_rule(stream) if is_of_rule(stream) else stream

    def _corners(self, stream: Index) -> list[tuple[int, Index]]:
        return super()._corners(self.index_of(stream))[: 1 if is_of_rule(stream) else None]

    def _resolution(self, stream: Index) -> Resolution:
        if not is_of_rule(stream):
            return super()._resolution(stream)
        alone = self._grid_resolution(self.corners(stream)[0][1])
        return replace(
            alone, seconds=alone.seconds + self._overhead(alone.inputs, 1) + constants.SECONDS_PER_NODE
        )

    def adopt(self, binning: Binning | None, units: Units | None, design: Design | None = None) -> None:
        super().adopt(binning, units)
        if design and self._rule is None:
            self._rule = SparseRule(design)

    def find_design(self) -> Design:
        """Return a design in which the outputs, times their weights, vary as little as the coarsest grid can tell.

        The log of an output is nearly quadratic in the inputs. The tilt takes out its slope, and the widths its
        curvature along each input.
        """
        count = len(self.amplitudes)
        uniform = np.isin(range(count), self.model.uniform_inputs((0,) * self.model.directions))
        centres, widths = np.zeros(count), np.ones(count)
        for tilt in (analysis for analysis in self.analyses if isinstance(analysis, Tilt)):
            if tilt.vector is not None:
                centres[: len(tilt.vector)] = tilt.vector
                widths = (1 - self._curvatures(np.where(uniform, 0.5, centres), uniform)) ** -0.5
        varying = np.maximum(self.amplitudes - abs(centres), _LEAST_VARYING_SHARE * self.amplitudes)
        variances = varying**2 / np.where(uniform, 12, 1)
        return Design(uniform, centres, widths, constants.STRENGTH_PER_VARIANCE * variances)

    def _curvatures(self, centre: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """Return the second derivative of the outputs' logs along each normal input, as far as they all share it."""
        origin, steps = (0,) * self.model.directions, _STEP * np.diag(~uniform)
        values = self.model.evaluate(origin, centre + np.vstack([steps, -steps, 0 * centre]), None, origin)
        self.model.destroy()  # the ranks of a team must hold the same solvers
        with np.errstate(all="ignore"):
            up, down = np.split(np.log(values[:-1] / values[-1]), 2)
        by_output = np.nan_to_num((up + down) / _STEP**2, posinf=0.0, neginf=0.0)
        shared = np.clip(0, by_output.min(axis=1), by_output.max(axis=1))
        return np.clip(shared, -_MOST_CURVATURE, _MOST_CURVATURE)

    def sums(
        self, stream: Index, start: int, size: int, team: Team | None = None
    ) -> tuple[np.ndarray, np.ndarray | None, Magnitudes | None]:
        """For a stream of the rule, return the outputs themselves, as (nodes, 1, 1, outputs)."""
        if not is_of_rule(stream):
            return super().sums(stream, start, size, team)
        assert self._rule
        grid, inputs = self.corners(stream)[0][1], self._rule.nodes(range(start, start + size)).T
        try:
            values = np.array(self.model.evaluate(grid, inputs, team, grid), order="C")
            if not abs(values).max() < math.inf:
                raise ArithmeticError("an output is not finite")
        except ArithmeticError as error:
            raise RunError(
                f"the solve at index {','.join(map(str, self.index_of(stream)))} failed at one of the nodes {start} to "
                f"{start + size - 1} of the sparse rule: {error}\nIts inputs reach {abs(inputs).max():.1f}. "
                'Samples stay nearer to the middle; estimator.method = "miqmc" or "mlqmc" uses them alone'
            ) from error
        if self._units:
            self._units.convert(values)
        return values[:, None, None], None, None
