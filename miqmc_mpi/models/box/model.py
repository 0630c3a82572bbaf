"""What the models on a box share. The index is a level for each axis, and one more if the terms are adaptive."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...fields.family import FieldFamily
from ...fields.protocol import Field
from ...simd.arrays import LANES
from ...solvers.cache import SolverCache
from ...solvers.choice import SolverSettings
from ...solvers.graded import GradedSolvers
from ...solvers.protocol import Slab
from ..protocol import Index, Probes, Team
from .domain import Axis
from .quantities import WholeField

CELLS_AT_ONCE = 8192  # times LANES; enough to hide Python, and little enough to stay in cache
_GRADED = 10.0  # the widest cell along an axis over the narrowest


class BoxModel:
    def __init__(
        self,
        axes: Sequence[Axis],
        field: FieldFamily[Field],
        outputs: tuple[str, ...],
        whole_fields: Mapping[str, WholeField],
        solver: SolverSettings,
    ) -> None:
        self.outputs, self.field, self._axes, self._whole_fields = outputs, field, axes, whole_fields
        self.probes: Mapping[str, Probes] = {
            name: each.probes(axes, len(field.orders)) for name, each in whole_fields.items()
        }
        self.orders = (field.first.order,) * len(axes) + field.orders
        self.directions = len(self.orders)
        # A thin layer in a solid is the one such grid on which the multigrid is still the faster.
        graded = sum(axis.widths.max() > _GRADED * axis.widths.min() for axis in axes if axis.fit)
        self._solvers = (GradedSolvers if graded > (len(axes) == 3) else SolverCache)(solver)

    @property
    def retries(self) -> int:
        return self._solvers.retries

    @property
    def resolving(self) -> Index:
        # Coarser grids see white noise, and their outputs can settle on a wrong limit. Without truncation the
        # largest differences lie along the diagonal, so two of those are needed as well.
        least = 0 if self.field.first.truncated else 2
        levels = tuple(
            max(least, math.ceil(math.log2(max(1.0, 0.75 * axis.coarsest_width / min(detail, widest)))))
            for axis, detail, widest in zip(
                self._axes, self.field.feature_size, self.field.zone_widths, strict=False
            )
        )
        return levels + self.field.resolving

    def inputs(self, index: Index) -> int:
        return self.field.at(index[len(self._axes) :]).inputs(self._counts(index))

    def uniform_inputs(self, index: Index) -> np.ndarray:
        return np.arange(self.inputs(index) if self.field.first.uniform else 0)

    def destroy(self) -> None:
        self._solvers.destroy()

    def _refined(self, index: Index) -> list[Axis]:
        return [axis.refined(level) for axis, level in zip(self._axes, index, strict=False)]

    def _counts(self, index: Index) -> tuple[int, ...]:
        """Return the numbers of the equal cells on which the field is drawn."""
        return tuple(axis.even_cells * 2**level for axis, level in zip(self._axes, index, strict=False))

    def _solve_whole(
        self,
        samples: int,
        team: Team | None,
        slab: Slab,
        systems: np.ndarray,
        solutions: np.ndarray,
        guessed: bool = False,
    ) -> None:
        """Every rank has the whole system and needs the whole solution. A team shares the solve alone."""
        if team is None or slab.grid[0] < team.size:
            self._solvers.solve(slab, systems, samples, solutions, None, guessed)
            return
        own = Slab.of(slab.grid, team.rank, team.size)
        held = slice(first := own.held.start * slab.grid[1] * slab.grid[2], first + own.cells)
        solutions[...] = 0
        self._solvers.solve(own, systems[:, :, held], samples, solutions[:, held], team.comm)
        for block, lane in (divmod(sample, LANES) for sample in range(samples)):
            solutions[block, :, lane] = team.sum(solutions[block, :, lane])
