"""Cell-centred finite volumes, the discretisation for sites: with wells, recharge and conditions on each face."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from ....errors import InputError
from ....models.protocol import Model
from ....study.values import value_text
from ...kind import Lines
from ..built_in import AquiferKeys
from .discretisation import Discretisation
from .site import BoxSite

if TYPE_CHECKING:
    from ....models.box.domain import Axis
    from ....models.box.schemes.finite_volume import FiniteVolumes
    from ....models.box.schemes.protocol import Scheme
    from .building import BoxBuilder

_LEAST_LEAKINESS = 1e-10  # below it, round-off in the equations outweighs what Robin faces let through


class FiniteVolume(AquiferKeys, Discretisation):
    names = ("finite-volume",)
    offers = frozenset(
        {"named boundaries", "wells", "velocities", "particle paths", "particles' ends", "uncertain flows"}
    )
    follows_zones = True

    @property
    def field_thickness(self) -> float:
        return self.thickness

    def check(self, site: BoxSite) -> None:
        if self.thickness != 1 and self.dim == 3:
            raise ValueError("model.thickness: in 3-D the thickness is the last of model.size")
        if not any(map(site.has_head, site.conditions)):
            raise ValueError(
                'boundary: no face has kind = "head" or "robin", so the heads are not determined'
            )

    def build(self, builder: "BoxBuilder") -> Model:
        from ....models.box.domain import along_face
        from ....models.box.schemes.finite_volume import FiniteVolumes
        from ....models.box.site_grid import fit_axes
        from ....models.box.sources import cell_totals, profile_means
        from .sampling_schemes import declare_schemes

        *horizontal, vertical = builder.axes
        recharged = self.dim == 3 and self.recharge != 0
        axes = [*horizontal, replace(vertical, ratio=self.vertical_anisotropy, recharged=recharged)]
        source = builder.sources.build("model.source", self.source, axes, self.thickness)
        recharge = builder.sources.build(
            "model.recharge", builder.known("model.recharge", self.recharge), axes[:2]
        )
        quantities = [*builder.numbers.values(), *builder.whole_fields.values()]
        axes = fit_axes(axes, builder.zones, builder.wells, (source, recharge), quantities, builder.profiles)
        source = builder.sources.simplest(source, axes, cell_totals)
        recharge = builder.sources.simplest(recharge, axes, cell_totals)
        profiles = {
            face: builder.sources.simplest(profile, along_face(axes, face[0]), profile_means)
            for face, profile in builder.profiles.items()
        }
        declare_schemes(builder, axes)

        scheme = FiniteVolumes(
            builder.mean, source, recharge, builder.wells, self.thickness, builder.zones, profiles
        )
        leakiness = 1.0
        if not any(axis.has_head(side) for axis in axes for side in (0, 1)):
            leakiness = _leakiness(builder, axes)
            axes = builder.raise_datum(axes, scheme.balancing_head(axes))
        if builder.laws.keys() - {"model.porosity"}:
            return builder.darcy(axes, _with_uncertain_values(builder, scheme, axes), leakiness)
        return builder.darcy(axes, scheme, leakiness)

    def describe(self) -> Lines:
        if self.recharge:
            yield "recharge", value_text(self.recharge)


def _with_uncertain_values(builder: "BoxBuilder", known: "FiniteVolumes", axes: Sequence["Axis"]) -> "Scheme":
    from ....models.box.schemes.uncertain_data import UncertainValue, UncertainVolumes

    site, laws, values = builder.site, builder.laws, []
    if law := laws.get("model.recharge"):
        values.append(UncertainValue(law, is_recharge=True))
    for number in range(len(site.wells)):
        if law := laws.get(f"well.{number}.rate"):
            values.append(UncertainValue(law, well=number))
    for number, table in enumerate(site.boundaries):
        if law := laws.get(f"boundary.{number}.value"):
            values.append(
                UncertainValue(law, faces=[face for face, own in site.conditions.items() if own is table])
            )
    return UncertainVolumes(known, values, axes)


def _leakiness(builder: "BoxBuilder", axes: Sequence["Axis"]) -> float:
    """Return the conductance of the Robin faces over that of the box along its shortest way: a Biot number."""
    faces = sum(transfer / axis.size for axis in axes for transfer in axis.transfers if transfer < math.inf)
    leakiness = faces / (math.exp(builder.mean) * max(axis.ratio / axis.size**2 for axis in axes))
    if leakiness < _LEAST_LEAKINESS:
        raise InputError(
            f"boundary: transfer is so small that the faces conduct only {leakiness:.1g} of what the box does, and "
            'round-off would decide the heads. Raise it, or give one face kind = "head"'
        )
    return leakiness
