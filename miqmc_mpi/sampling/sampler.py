"""From sample numbers to sums: points, then the model at each corner of an index, then the difference."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..analyses.protocol import Analysis, Chunk, OutputLayout
from ..errors import RunError, SampleError
from ..estimator.binning import Binning
from ..estimator.indices import Index, corners
from ..estimator.magnitudes import Magnitudes
from ..estimator.sums import stride_for
from ..estimator.units import Units
from ..models.protocol import Model, Resolution, Reusing, Team
from ..points.normal import to_normal
from ..points.protocol import PointSet
from .node_sums import count_magnitudes, take_differences, weighted_sums

_SECONDS_PER_INPUT = 2e-9
CHUNK_SECONDS = 8e-3  # long enough to hide Python, short enough to share out evenly
_CHUNK_VALUES = 2**18  # inputs or outputs


class Sampler:
    """Samples the differences of a model. With `multi_index` off, an index is one level for all directions."""

    def __init__(
        self,
        model: Model,
        point_set: Callable[[int, int, int, Index], PointSet],
        shifts: int,
        seed: int,
        multi_index: bool,
        analyses: Sequence[Analysis] = (),
    ) -> None:
        direct_outputs = len(model.outputs)
        for analysis in analyses:
            model = analysis.extend(model)
        self.model, self.analyses = model, analyses
        self.layout = OutputLayout.of(model, direct_outputs)
        for analysis in analyses:
            analysis.attach(model, self.layout, analyses)
        self.shifts, self.stride = shifts, stride_for(shifts)
        self.directions = model.directions if multi_index else 1
        self.orders = model.orders if multi_index else (min(model.orders),)
        self.first_stream = (0,) * self.directions
        self._is_pilot = True
        self._units: Units | None = None  # where they are not plain
        self._typical = np.zeros(len(model.outputs))  # the magnitudes at the origin are distances from these
        self._reusing = model if multi_index and isinstance(model, Reusing) else None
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
        return _SECONDS_PER_INPUT * (inputs + 4 * columns * self.layout.size)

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
        self._is_pilot = binning is None
        self._units = None if units is None or units.is_plain else units
        if binning and units:
            self._typical[: self.layout.direct] = (binning.medians - units.offsets) / units.scales
        for analysis in self.analyses:
            analysis.adopt(binning, units)

    def chunk_size(self, index: Index, seconds: float | None = None) -> int:
        """Goes by the nominal time, unless `seconds` per sample are given."""
        resolution = self.resolution(index)
        values = max(resolution.inputs, self._columns(index) * self.layout.size)
        most = min(CHUNK_SECONDS / (seconds or resolution.seconds), _CHUNK_VALUES / values)
        return max(resolution.batch, 2 ** int(math.log2(max(1, most))))

    def draw(self, index: Index, points: range, shifts: range) -> tuple[np.ndarray, np.ndarray]:
        """Return the inputs (samples, inputs), and the samples' importance weights."""
        rows = self._uniform(self.corners(index)[0][1])
        moves = [move for analysis in self.analyses if (move := analysis.input_move(rows))]
        values, weights = self._points(index).uniform(points, shifts), np.ones(len(points) * len(shifts))
        if len(rows) < len(values):
            kept, values = values[rows], to_normal(values)
            for move in moves:
                weights *= move(values)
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
        values = np.empty((len(inputs), 1 + len(wanted), self.layout.size))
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
        shape = (self._columns(index), self.layout.size)
        for analysis in self.analyses:
            shape = analysis.summed_shape(shape)
        node = np.zeros((self.shifts, 2, *shape))
        if not shifts:
            return node, None, None
        try:
            values, weights = self.evaluate(index, points, shifts, team)
        except Exception as error:
            raise self._blame(index, points, shifts, error, search=team is None) from error
        if self._is_pilot:  # the pilot wants the outputs themselves
            weights[:] = 1
        signs = np.array([sign for sign, _ in self.corners(index)], float)
        chunk = Chunk(values, weights, signs, shifts, self.shifts)
        counted = (analysis.count(chunk) for analysis in self.analyses)
        counts = next((counts for counts in counted if counts is not None), None)
        if self._units:
            self._convert(index, values, self._units)
        differences = self._difference_columns(index)
        centres = self._typical * (not any(self.index_of(index)))
        magnitudes = count_magnitudes(values[:, differences - 1], weights, centres)
        for analysis in self.analyses:
            chunk.values = analysis.summed_values(chunk)
        values = chunk.values.reshape(len(points), len(shifts), *shape)
        node[shifts.start : shifts.stop] = weighted_sums(values, weights, differences)
        return node, counts, magnitudes

    def _convert(self, index: Index, values: np.ndarray, units: Units) -> None:
        """Turn the columns into the units of the sums. An offset cancels in all differences but the origin's."""
        differences, outputs = self._difference_columns(index), self.layout.direct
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
