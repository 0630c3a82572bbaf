"""From sample numbers to sums: points, then the model at each corner of an index, then the difference."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..analyses.histograms import histogram
from ..analyses.probabilities import WithProbabilities
from ..analyses.tilt import apply_tilt, find_tilt
from ..errors import RunError, SampleError
from ..estimator.binning import Binning
from ..estimator.indices import Index, corners
from ..estimator.magnitudes import Magnitudes
from ..estimator.sums import stride_for
from ..estimator.units import Units
from ..models.protocol import Model, Resolution, Team
from ..points.normal import to_normal
from ..points.protocol import PointSet
from .node_sums import count_magnitudes, take_differences, weighted_sums

_SECONDS_PER_INPUT = 2e-9
CHUNK_SECONDS = 8e-3  # long enough to hide Python, short enough to share out evenly
_CHUNK_VALUES = 2**18  # inputs or outputs


class Sampler:
    """Samples the differences of a model. With `multi_index` off, an index is one level for all directions."""

    has_histograms = True

    def __init__(
        self,
        model: Model,
        point_set: Callable[[int, int, int, Index], PointSet],
        shifts: int,
        seed: int,
        multi_index: bool,
        tilted: bool,
    ) -> None:
        self.model, self.shifts, self.stride = model, shifts, stride_for(shifts)
        self.directions = model.directions if multi_index else 1
        self.orders = model.orders if multi_index else (min(model.orders),)
        edges = np.cumsum(
            [len(model.outputs), *(len(each.points) for each in model.probes.values())]
        ).tolist()
        self.fields = dict(
            zip(model.probes, map(slice, edges, edges[1:]), strict=True)
        )  # their places among the outputs
        self._outputs, self.first_stream = edges[-1], (0,) * self.directions
        self.own_outputs = len(getattr(model, "inner", model).outputs)  # without the probabilities
        self._binning: Binning | None = None
        self._units: Units | None = None  # where they are not plain
        self._typical = np.zeros(len(model.outputs))  # the magnitudes at the origin are distances from these
        # Weights would make an indicator, or the points of a field that hardly vary, noisier.
        self._tilted = tilted and self._outputs == self.own_outputs
        self._reusing: Any = model if multi_index and hasattr(model, "evaluate_box") else None
        self._uniform = functools.lru_cache(maxsize=8)(model.uniform_inputs)
        self._points = functools.lru_cache(maxsize=4)(
            lambda index: point_set(model.inputs(self.corners(index)[0][1]), shifts, seed, index)
        )
        self.replay = "miqmc sample STUDY"  # the start of the command that evaluates one sample
        self.corners = functools.cache(self._corners)
        self.resolution = functools.cache(self._resolution)

    def _corners(self, index: Index) -> list[tuple[int, Index]]:
        return [
            (sign, corner * (self.model.directions // self.directions)) for sign, corner in corners(index)
        ]

    def index_of(self, stream: Index) -> Index:
        """Samples come in streams, each with its own points and sums. Here each index has one."""
        return stream

    def _resolution(self, index: Index) -> Resolution:
        """The finest corner's, with the time of the whole difference."""
        wanted = [corner for _, corner in self.corners(index)]
        if self._reusing:
            parts = [self._reusing.box_resolution(wanted[-1], wanted[0])]
        else:
            parts = [self.model.resolution(corner) for corner in wanted]
        around = self._overhead(parts[0].inputs, len(wanted))
        return replace(parts[0], seconds=sum(p.seconds for p in parts) + around)

    def _overhead(self, inputs: int, columns: int) -> float:
        return _SECONDS_PER_INPUT * (inputs + 4 * columns * self._outputs)

    def _columns(self, index: Index) -> int:
        return 1 + len(self.corners(index))

    def _difference_columns(self, index: Index) -> int:
        """The last of them is the difference at the index itself."""
        return 1

    @property
    def resolving(self) -> Index:
        return self.model.resolving if self.directions > 1 else (max(self.model.resolving),)

    @property
    def retries(self) -> int:
        return self.model.retries

    def destroy(self) -> None:
        self.model.destroy()

    def adopt(self, binning: Binning | None, units: Units | None) -> None:
        self._binning, self._units = binning, None if units is None or units.is_plain else units
        if binning and units:
            self._typical[: self.own_outputs] = (binning.medians - units.offsets) / units.scales
        if isinstance(self.model, WithProbabilities):
            self.model.binning = binning

    def chunk_size(self, index: Index, seconds: float | None = None) -> int:
        """Goes by the nominal time, unless `seconds` per sample are given."""
        resolution = self.resolution(index)
        values = max(resolution.inputs, self._columns(index) * self._outputs)
        most = min(CHUNK_SECONDS / (seconds or resolution.seconds), _CHUNK_VALUES / values)
        return max(resolution.batch, 2 ** int(math.log2(max(1, most))))

    @functools.cached_property
    def guess(self) -> np.ndarray:
        """The outputs for the median inputs. Squares about these give the variances of whole fields."""
        index = max((each.index for each in self.model.probes.values()), key=sum)
        index += (0,) * (self.model.directions - len(index))
        inputs = np.zeros((1, self.model.inputs(index)))
        inputs[:, self._uniform(index)] = 0.5
        return self.model.evaluate(index, inputs, None, index)[0]

    @functools.cached_property
    def tilt(self) -> np.ndarray | None:
        if not self._tilted:
            return None
        tilt = find_tilt(self.model)
        self.model.destroy()  # the ranks of a team must hold the same solvers
        return tilt

    def draw(self, index: Index, points: range, shifts: range) -> tuple[np.ndarray, np.ndarray]:
        """Return the inputs (samples, inputs), and the samples' importance weights."""
        tilt, rows = self.tilt, self._uniform(self.corners(index)[0][1])
        values, weights = self._points(index).uniform(points, shifts), np.ones(len(points) * len(shifts))
        if len(rows) < len(values):
            kept, values = values[rows], to_normal(values)
            if tilt is not None:
                if len(rows):  # which inputs are uniform can depend on the index
                    tilt = np.where(np.isin(range(len(tilt)), rows), 0.0, tilt)
                weights = apply_tilt(tilt, values)
            values[rows] = kept
        return values.T, weights

    def evaluate(
        self, index: Index, points: range, shifts: range, team: Team | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return (samples, columns, outputs), which are the difference and then each corner, and the weights."""
        inputs, weights = self.draw(index, points, shifts)
        values = self._differences(index, inputs, team)
        if not abs(values).max() < math.inf:
            raise ArithmeticError("an output is not finite")
        return values, weights

    def at_corners(self, index: Index, points: range, shifts: range) -> np.ndarray:
        """Like `evaluate`, with just those columns whatever the method, and no weights."""
        return self.evaluate(index, points, shifts)[0]

    def _differences(self, index: Index, inputs: np.ndarray, team: Team | None) -> np.ndarray:
        signs, wanted = zip(*self.corners(index), strict=True)
        values = np.empty((len(inputs), 1 + len(wanted), self._outputs))
        if self._reusing:  # the corners run backwards through their box
            values[:, :0:-1] = self._reusing.evaluate_box(wanted[-1], wanted[0], inputs, team)
        else:
            for column, corner in enumerate(wanted, start=1):
                values[:, column] = self.model.evaluate(corner, inputs, team, wanted[0])
        take_differences(np.array(signs, float), values)
        return values

    def sums(
        self, index: Index, start: int, size: int, team: Team | None = None
    ) -> tuple[np.ndarray, np.ndarray | None, Magnitudes | None]:
        """Return one node of the tree in `estimator.sums`, and the histogram and the magnitudes of its samples."""
        point, shift = divmod(start, self.stride)
        points, shifts = (
            range(point, point + max(1, size // self.stride)),
            range(shift, min(shift + size, self.shifts)),
        )
        # With whole fields, columns for the corners would take too much memory.
        columns = (1, 2 * self._outputs) if self.fields else (self._columns(index), self._outputs)
        node, counts, magnitudes = np.zeros((self.shifts, 2, *columns)), None, None
        if shifts:
            try:
                values, weights = self.evaluate(index, points, shifts, team)
            except Exception as error:
                raise self._blame(index, points, shifts, error, search=team is None) from error
            if self._binning and self.has_histograms:
                signs = np.array([sign for sign, _ in self.corners(index)], float)
                counts = histogram(self._binning, values[:, 1:], signs, weights, shifts, self.shifts)
            if not self._binning:  # the pilot wants the outputs themselves
                weights[:] = 1
            if self._units:
                self._convert(index, values, self._units)
            centres = self._typical * (not any(self.index_of(index)))
            magnitudes = count_magnitudes(values[:, self._difference_columns(index) - 1], weights, centres)
            if self.fields:
                (self._units or Units.plain()).convert(guess := self.guess.copy())
                corners = enumerate(self.corners(index), start=1)
                squares = sum(sign * (values[:, column] - guess) ** 2 for column, (sign, _) in corners)
                values = np.hstack([values[:, 0], squares])
            values = values.reshape(len(points), len(shifts), *columns)
            node[shifts.start : shifts.stop] = weighted_sums(values, weights, self._difference_columns(index))
        return node, counts, magnitudes

    def _convert(self, index: Index, values: np.ndarray, units: Units) -> None:
        """Turn the columns into the units of the sums. An offset cancels in all differences but the origin's."""
        differences, outputs = self._difference_columns(index), self.own_outputs
        first = int(differences > 1 or not any(self.index_of(index)))  # 1 if column 0 is the origin's
        units.convert(values[:, :first])
        values[:, first:differences, :outputs] /= units.scales
        units.convert(values[:, differences:])

    def _blame(self, index: Index, points: range, shifts: range, error: Exception, search: bool) -> RunError:
        """Find the first sample of a failed chunk that fails on its own. A team cannot search."""
        if isinstance(error, SampleError) and error.row is not None:
            point, shift = divmod(error.row, len(shifts))
            points, shifts = points[point : point + 1], shifts[shift : shift + 1]
        while search and len(points) * len(shifts) > 1 and not isinstance(error, SampleError):
            if len(points) > 1:
                halves = [(points[: len(points) // 2], shifts), (points[len(points) // 2 :], shifts)]
            else:
                halves = [(points, shifts[: len(shifts) // 2]), (points, shifts[len(shifts) // 2 :])]
            for half in halves:
                try:
                    self.evaluate(index, *half)
                except Exception as again:
                    (points, shifts), error = half, again
                    break
            else:
                break
        cause = (
            str(error)
            if isinstance(error, ArithmeticError | SampleError)
            else f"{type(error).__name__}: {error}".rstrip(": ")
        )
        if len(points) * len(shifts) > 1:
            cause += f"\nOr else one of the {len(points) * len(shifts) - 1} after it did, which were evaluated with it."
        levels = ",".join(map(str, index))
        return RunError(
            f"the sample at index {levels}, shift {shifts.start}, point {points.start} failed: {cause}\n"
            f"To replay it: {self.replay} --index {levels} --shift {shifts.start} --point {points.start}"
        )
