"""The zones, wells and recharge of a study on meshes, and the fit of the meshes to them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....errors import InputError
from ....models.mesh.fine_features import FineFunction
from ....models.mesh.fitting import Fit, FittedHierarchy, Focus, distances
from ....models.mesh.ground_surface import ground_surface
from ....models.mesh.problem import MeshProblem, Recharge
from ....models.mesh.simplices import Mesh
from ....models.mesh.site_features import (
    element_width,
    has_undivided_zone,
    node_borders,
    pond_focus,
    room_in_mesh,
    well_foci,
    zone_borders,
    zone_foci,
)
from ....models.mesh.wells import Well
from ....study.extent import Extent
from ...fields.zones import ZoneTable
from ...notes import Notes
from ...site import WellTable
from .functions import MeshFunctions
from .site import ON_BOUNDARY, WHOLE_OUTLINE, MeshSite

_AT_A_WELL = 100  # times the mesh's slack: a head this near to a well is read at the well itself
_SAME_ROOM = 0.25  # two distances from the boundary agree if they differ by no more than this share
_FIRST_LEVELS = 2  # the first round may always go up to this level


def within(extent: Extent, key: str, zone: ZoneTable) -> ZoneTable:
    """Return the part of a zone that lies in the box around its field, or raise InputError.

    A user cannot know that box exactly if the mesh is curved, so a zone may reach beyond it.
    """
    box = zone.bounds(extent)
    if len(box) == extent.dim and all(len(ends) == 2 and ends[0] < ends[1] for ends in box):
        low, high = np.transpose(extent.bounds)
        parts = np.clip(box, low[:, None], high[:, None]).tolist()
        if any(start >= stop for start, stop in parts):
            raise InputError(_holds_nothing(key))
        zone = zone.model_copy(update={"box": zone.box and parts, "layer": zone.layer and parts[-1]})
    try:
        zone.check(key, extent)
    except ValueError as error:
        raise InputError(str(error)) from None
    return zone


def _holds_nothing(key: str) -> str:
    return f"{key}: holds no element that has [field]. It is too thin, or lies beside the mesh or in another region"


def build_recharge(rate: Any, site: MeshSite, functions: MeshFunctions) -> Recharge:
    """Return `model.recharge`. It falls on the elements of a plan view, and else on the ground surface."""
    if site.meshes.dim == 2 and not site.is_section:
        trial, elements = site.files.trial_points([None]), [mesh.corners() for mesh in site.given]
        return Recharge(functions.load("model.recharge", rate, trial, elements))
    site.keep_outline()
    facets = [mesh.points[ground_surface(mesh, mesh.outline)[0]] for mesh in site.given]
    return Recharge(functions.load("model.recharge", rate, facets[0].mean(axis=1).T, facets), WHOLE_OUTLINE)


def build_well(key: str, table: WellTable, site: MeshSite) -> Well:
    """Return a well, or raise InputError if it does not lie in the mesh."""
    finest = site.given[-1]
    if site.is_section:
        raise InputError(
            f"{key}: the mesh is a vertical section, and the flow to a well does not stay in its plane. For a drain "
            "across the section, use a source or a [[boundary]]"
        )
    if len(table.at) != 2:
        raise InputError(f"{key}.at: should be [x, y]; screen gives the depths")
    if finest.dim == 2:
        if table.screen:
            raise InputError(f"{key}.screen: needs a mesh of three dimensions")
        return Well(place := site.point(f"{key}.at", table.at), place, table.rate)
    if table.screen and table.screen[0] >= table.screen[1]:
        raise InputError(f"{key}.screen: should be [low, high] with low < high")
    if not len(heights := _heights(finest, np.array([*table.at, 0.0]))):
        raise InputError(f"{key}.at: {list(table.at)} lies outside the mesh, as seen from above")
    if table.screen:
        low, high = (site.point(f"{key}.screen", [*table.at, z]) for z in table.screen)
        return Well(low, high, table.rate)
    return Well(np.r_[table.at, heights.min()], np.r_[table.at, heights.max()], table.rate, whole_height=True)


def _heights(mesh: Mesh, place: np.ndarray) -> np.ndarray:
    """Return the ends of the stretches in which the vertical through a place runs in the mesh."""
    if mesh.bends is not None:
        low, high = (ends[:, :2] for ends in mesh.boxes)
        if len(near := np.flatnonzero((abs(place[:2] - (low + high) / 2) <= high - low).all(axis=1))):
            mesh = mesh.part(near).refined().refined()
    return mesh.along_line(place, 2)[1]


class SiteFitter:
    """Fits a problem's meshes to its site.

    Parameters
    ----------
    zones
        Each is an array (2, dim) of its corners. They change the problem's first field.
    most_nodes
        Meshes of up to this size may be added to the first round, so that it sees the site.
    """

    def __init__(
        self, problem: MeshProblem, zones: Sequence[np.ndarray], site: MeshSite, most_nodes: int, notes: Notes
    ) -> None:
        self._problem, self._zones, self._site, self._notes = problem, zones, site, notes
        self._coarsest, self._least_level = site.meshes[0], problem.least_level
        self._first_levels = site.levels[: 1 + max(_FIRST_LEVELS, site.last_level(most_nodes))]
        self._borders = zone_borders(zones)
        self._units = np.ones(site.meshes.dim)
        self._units[-1] = math.sqrt(problem.vertical_anisotropy)

    def fitted(self, heads: Mapping[str, np.ndarray]) -> MeshProblem:
        """Return the problem on fitted meshes, or as it is if its site asks for no fit.

        `heads` has the points (n, dim) at which heads are read, by the key of their quantity.
        """
        corners = list(self._at_zones())
        foci = [*corners, *self._at_heads(heads)]
        if not self._borders and not foci:
            return self._problem
        meshes = FittedHierarchy(self._site.meshes, Fit(self._borders, foci, self._units), bool(corners))
        if self._zones:
            self._check_filled(meshes)
        if self._zones and not meshes.is_nested:
            self._divide_zones(meshes)
        return replace(self._problem, meshes=meshes, least_level=self._least_level)

    def _at_zones(self) -> Iterator[Focus]:
        if not self._zones:
            return
        mesh = self._coarsest.part(self._problem.random_elements(self._coarsest)[0])
        for number, zone in enumerate(self._zones):
            halvings = 0
            for focus, needed in zone_foci(mesh, zone, self._borders, self._units):
                across = np.where(focus.low < focus.high, np.inf, self._units)
                width = min(focus.size, element_width(mesh, (focus.low + focus.high) / 2, across))
                halvings = max(halvings, math.ceil(math.log2(width / needed)))
                yield focus
            if halvings <= min(_FIRST_LEVELS, self._site.levels[-1]):
                self._least_level = max(self._least_level, halvings)
            else:
                self._notes.warn(
                    f"zone.{number}: has an edge along which it, or the gap beside it, is far narrower than the "
                    "elements, so the bias may be far larger than shown. Make the mesh finer across that edge"
                )

    def _at_heads(self, heads: Mapping[str, np.ndarray]) -> Iterator[Focus]:
        mesh, recharge = self._coarsest, self._problem.recharge
        for key, points in heads.items():
            for number, well in enumerate(self._problem.wells):
                if not well.rate:
                    continue
                if distances(points, well.low, well.high, mesh.slack).min() <= _AT_A_WELL:
                    raise InputError(
                        f"{key}: is read at well.{number} itself, where the head and the velocity are infinite. "
                        "Move the point or the well off the other, or take a mean-head over a region around the well"
                    )
                for focus in well_foci(mesh, well, points, self._units):
                    self._borders += node_borders(well, focus, self._units)
                    self._reach(f"well.{number}", focus.low.clip(well.low, well.high))
                    yield focus
            if recharge and isinstance(recharge.rate, FineFunction) and len(points) == 1:
                yield pond_focus(
                    mesh, recharge.rate.roughness, points[0], recharge.outline is not None, self._units
                )

    def _reach(self, key: str, place: np.ndarray) -> None:
        """Take the first round to two meshes that agree on a well's distance from a curved boundary.

        The head beside a well goes with the logarithm of that distance, and a coarse mesh may even cut the well off.
        """
        meshes = self._site.meshes
        if meshes.is_nested:
            return
        for level in self._first_levels[1:]:
            coarse, fine = (
                min(room_in_mesh(meshes[n], place, axis) for axis in (0, 1)) for n in (level - 1, level)
            )
            is_inside = coarse > 0 or meshes[level - 1].interpolation(place[None])[1][0] <= ON_BOUNDARY
            if is_inside and abs(coarse - fine) <= _SAME_ROOM * fine:
                self._least_level = max(self._least_level, level)
                return
        self._notes.warn(
            f"{key}: lies so near to a curved boundary that the first meshes misplace it, so the bias of the head "
            "beside it may be far larger than shown. Make the mesh finer there"
        )

    def _check_filled(self, meshes: FittedHierarchy) -> None:
        """Refuse a zone that none of the first meshes has an element in."""

        def is_filled(zone: np.ndarray, mesh: Mesh) -> bool:
            centroids = mesh.centroids[self._problem.random_elements(mesh)[0]]
            return bool(((zone[0] < centroids) & (centroids < zone[1])).all(axis=1).any())

        levels = self._site.levels[: 1 if meshes.is_nested else _FIRST_LEVELS + 1]
        for number, zone in enumerate(self._zones):
            if not any(is_filled(zone, meshes[level]) for level in levels):
                raise InputError(_holds_nothing(f"zone.{number}"))

    def _divide_zones(self, meshes: FittedHierarchy) -> None:
        """Take the first round to a mesh that has nodes inside each zone. Coarser ones cannot show the error there."""
        for level in self._first_levels:
            mesh = meshes[level]
            if not has_undivided_zone(mesh, self._zones, self._problem.random_elements(mesh)[0]):
                self._least_level = max(self._least_level, level)
                return
        self._notes.warn(
            "zone: a zone, or what lies between two, is just one element thick on the first meshes. They carry the "
            "flow across it and along it, but the error bar may not cover what varies within it. Give one mesh with "
            "straight elements, whose refinements divide the zones too, or make the zone a region of the mesh"
        )
