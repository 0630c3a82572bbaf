"""The sampler of the unbiased estimator."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..analyses.protocol import Analysis
from ..estimator.indices import Index, box_below, corners
from ..estimator.unbiased.stages import by_index
from ..models.protocol import Model, Resolution, Team
from ..points.protocol import PointSet
from .sampler import Sampler


class StagedSampler(Sampler):
    """A sampler that has new streams in each round. A stream is an index with the number of its round appended.

    With `reuse`, and a model that is `Reusing`, a sample serves all indices up to its own. Its columns are then the
    differences at all of those, followed by the outputs at them.
    """

    def __init__(
        self,
        model: Model,
        point_set: Callable[[int, int, int, Index], PointSet],
        shifts: int,
        seed: int,
        reuse: bool,
        analyses: Sequence[Analysis] = (),
    ) -> None:
        super().__init__(model, point_set, shifts, seed, multi_index=True, analyses=analyses)
        self.reuse = reuse and self._reusing is not None
        self.first_stream += (0,)

    def index_of(self, stream: Index) -> Index:
        return stream[: self.directions]

    def _corners(self, stream: Index) -> list[tuple[int, Index]]:
        return corners(self.index_of(stream))

    def _resolution(self, stream: Index) -> Resolution:
        if stream != (index := self.index_of(stream)):
            return self.resolution(index)
        if not (self.reuse and self._reusing):
            return super()._resolution(index)
        box = self._reusing.box_resolution((0,) * len(index), index)
        return replace(box, seconds=box.seconds + self._overhead(box.inputs, self._columns(index)))

    def _columns(self, stream: Index) -> int:
        return 2 * len(box_below(self.index_of(stream))) if self.reuse else super()._columns(stream)

    def _difference_columns(self, stream: Index) -> int:
        return self._columns(stream) // 2 if self.reuse else 1

    def at_corners(self, stream: Index, points: range, shifts: range) -> np.ndarray:
        index = self.index_of(stream)
        return by_index(index, self.evaluate(stream, points, shifts)[0][:, None], self.reuse)[index][:, 0]

    def _differences(self, stream: Index, inputs: np.ndarray, team: Team | None) -> np.ndarray:
        if not (self.reuse and self._reusing):
            return super()._differences(stream, inputs, team)
        index = self.index_of(stream)
        values = self._reusing.evaluate_box((0,) * len(index), index, inputs, team)
        differences = values.reshape(len(inputs), *(level + 1 for level in index), -1)
        for axis in range(1, 1 + len(index)):
            differences = np.diff(differences, axis=axis, prepend=0.0)
        return np.concatenate([differences.reshape(values.shape), values], axis=1)
