"""Builds the parts that every discretisation of a box needs."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....fields.family import FieldFamily, ModifiedFamily
from ....fields.modifiers.resampled import Resampled
from ....fields.modifiers.zones import Zoned, Zones
from ....fields.protocol import Field
from ....models.box.darcy import Darcy
from ....models.box.domain import Axis, Face, Well
from ....models.box.schemes.protocol import Scheme
from ....models.box.sources import Source
from ....models.uncertain import stand_in
from ....solvers.choice import MILD_CONTRAST, SolverSettings
from ....study.distributions.laws import Law
from ...fields.base import FieldRequest
from ...fields.modified import ModifiedField
from ...quantities.base import QuantityKind
from .site import BoxSite
from .sources import SourceBuilder


class BoxBuilder:
    """Everything here measures places from the box's corner, and heads from the site's datum.

    Attributes
    ----------
    axes
        With equal cells, and with the conditions on their ends.
    profiles
        For each face whose value varies, what is added to the axis's number.
    mean
        What is added to the field to get ln k.
    numbers, whole_fields
        The model's quantities, by their labels.
    laws
        The distributions of the uncertain numbers, by key. The axes and the wells have stand-ins for them.
    """

    def __init__(
        self,
        site: BoxSite,
        field: ModifiedField,
        request: FieldRequest,
        quantities: Sequence[QuantityKind],
        solver: SolverSettings,
        laws: Mapping[str, Law],
    ) -> None:
        self.site, self.notes, self.laws = site, request.notes, laws
        self._field, self._request, self._solver = field, request, solver
        self._quantities = quantities
        self.mean = field.kind.typical_mean
        self.zones = field.build_zones(site.extent) if field.zones else None
        if self.zones:
            self.site = replace(site, zone_borders=[line.tolist() for line in self.zones.borders])
        self.wells = [
            Well(*well.ends(site.extent), self.known(f"well.{n}.rate", well.rate))
            for n, well in enumerate(site.wells)
        ]
        self.sources = SourceBuilder(site.extent, quantities, request.estimator, self.notes)
        self.profiles: dict[Face, Source] = {}
        axes = [self._axis(number) for number in range(site.extent.dim)]
        self.axes = self.raise_datum(axes, _nearest_to_zero(axes))

    def known(self, key: str, value: Any) -> Any:
        """Return the value of a key, or a stand-in if it is a distribution."""
        return stand_in(self.laws[key]) if key in self.laws else value

    def _axis(self, number: int) -> Axis:
        """Return an axis with the conditions on its ends, and note their profiles."""
        site, cells, ends = self.site, self.site.cells, []
        for face in ((number, 0), (number, 1)):
            value, transfer = 0.0, math.inf
            if table := site.conditions.get(face):
                key, transfer = f"boundary.{site.boundaries.index(table)}.value", table.transfer or math.inf
                # The flow per area that one unit of the value causes, roughly
                conductance = min(transfer, math.exp(self.mean) / min(site.extent.size))
                flow = (conductance if site.has_head(face) else 1.0) * self._request.thickness
                value, profile = self.sources.on_face(key, self.known(key, table.value), face, cells, flow)
                if profile:
                    self.profiles[face] = profile
            head, inflow = (value, 0.0) if site.has_head(face) else (None, value or 0.0)
            ends.append((head, inflow, transfer, face in self.profiles))
        heads, inflows, transfers, varying = zip(*ends, strict=True)
        size, origin = site.extent.size[number], site.extent.origin[number]
        return Axis(size, cells[number], heads, inflows, origin=origin, transfers=transfers, varying=varying)

    def raise_datum(self, axes: Sequence[Axis], rise: float) -> list[Axis]:
        """Raise the site's datum, build the quantities for it, and return the axes with their heads measured from it.

        Only differences in head drive a flow, but a solver's tolerance is relative to the heads themselves.
        """
        self.site = site = replace(self.site, datum=self.site.datum + rise)
        kinds = self._quantities
        self.numbers = {kind.label: kind.on_box(site) for kind in kinds if kind.is_number_of_model}
        self.whole_fields = {kind.label: kind.on_box(site) for kind in kinds if kind.is_whole_field}
        lowered = [[head if head is None else head - rise for head in axis.pressures] for axis in axes]
        return [
            replace(axis, pressures=(low, high), datum=site.datum)
            for axis, (low, high) in zip(axes, lowered, strict=True)
        ]

    def darcy(self, axes: Sequence[Axis], scheme: Scheme, leakiness: float = 1.0) -> Darcy:
        """Return the model for a scheme with k by cell. It is upscaled if the study asks and the field allows."""
        field, spectrum = self.field(axes), None
        # The flow at a small feature depends on the k of one place, which a cell's mean would not give.
        is_graded = any(axis.fit and axis.fit.is_graded for axis in axes)
        may_upscale = self._request.estimator.upscale and not (
            is_graded or field.orders or self._field.is_constant
        )
        if upscaled := may_upscale and field.first.upscaled():
            field, spectrum = ModifiedFamily(field, lambda inner: upscaled.field), upscaled.spectrum
        solver, laws = self.solver(axes, leakiness), list(self.laws.values())
        return Darcy(axes, field, scheme, self.numbers, solver, self.whole_fields, spectrum, laws)

    def field(self, axes: Sequence[Axis]) -> FieldFamily[Field]:
        """Return ln k less `mean` on the cells of some axes, which may be fitted to the site."""
        zones = self._field.build(self._request)
        if any(axis.fit for axis in axes):
            size, centres = self.site.extent.size, functools.partial(_centres, axes)
            return ModifiedFamily(self._field.family, lambda inner: Resampled(inner, size, centres, zones))
        return self._field.family if zones is None else self._zoned(zones)

    def _zoned(self, zones: Zones) -> FieldFamily[Field]:
        if not (aligned := all(map(zones.on_grid_lines, range(len(self.axes)), self.site.cells))):
            self.notes.warn(
                "the zones' borders cut through cells, which slows convergence and can hide a thin layer; choose "
                'model.cells so that they lie on its grid lines, or "finite-volume", whose grids follow the zones'
            )
        self._field.family.zone_widths = [np.diff(line).min() for line in zones.borders]
        return ModifiedFamily(self._field.family, lambda inner: Zoned(inner, zones, aligned))

    def solver(self, axes: Sequence[Axis], leakiness: float = 1.0) -> SolverSettings:
        """Return the settings under which the weakest path of the water is solved to about the tolerance.

        A solver measures its residual against the strongest: the most permeable zone, and the shortest way to a head.
        If all water has to pass Robin faces, `leakiness` is their conductance over that of the box.
        """
        ways = [axis.size**2 / axis.ratio for axis in axes if axis.pressures != (None, None)]
        contrast = (self.zones.contrast if self.zones else 1.0) * max(ways) / min(ways) / min(leakiness, 1.0)
        if contrast > MILD_CONTRAST**2:
            self.notes.use_scheme("strong contrasts", 2)
        return self._solver.for_contrast(contrast)


def _nearest_to_zero(axes: Sequence[Axis]) -> float:
    """Return the given head that is nearest to 0, or 0 if they have both signs.

    The heads beyond Robin faces may be far from all heads in the box, so they count only if there are no others.
    """
    ends = [(head, axis.is_robin(side)) for axis in axes for side, head in enumerate(axis.pressures)]
    given = [(head, is_robin) for head, is_robin in ends if head is not None]
    heads = [head for head, is_robin in given if not is_robin] or [head for head, _ in given]
    return min(max(0.0, min(heads)), max(heads))


def _centres(axes: Sequence[Axis], counts: Sequence[int]) -> list[np.ndarray]:
    """Return the cells' centres on the fitted grid that takes the place of `counts` equal cells."""
    levels = [round(math.log2(count / axis.even_cells)) for count, axis in zip(counts, axes, strict=True)]
    return [axis.refined(level).centres for axis, level in zip(axes, levels, strict=True)]
