"""What drives the flow through a site: its boundaries, rivers, wells and recharge."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import shapely

from ....errors import InputError
from ....models.mesh.defects import components
from ....models.mesh.simplices import Mesh, among, place_text
from ....models.site.cells import extruded
from ....models.site.problem import Condition, Given, Number, Surface
from ....models.uncertain import UncertainNumbers
from ....study.distributions.laws import Law
from ....study.text import suggestion
from ...kind import Lines
from ...notes import Notes
from ...site import BoundaryTable, RiverTable
from ..mesh.files import plain_name
from ..mesh.functions import MeshFunctions
from .shapes import SiteShapes

OUTLINE, SIDES = "outline", "sides"
_SIDES_OF_A_BOX = {"west": (0, 0), "east": (0, 1), "south": (1, 0), "north": (1, 1)}
_SLIGHT_OVERLAP = 0.02  # of the shorter of two stretches, which comes from drawing them by hand


def _ones(points: np.ndarray) -> np.ndarray:
    return np.ones(points.shape[1:])


class SiteFlow:
    """The boundaries and the rivers of a site, and the values of all that drives its flow.

    Attributes
    ----------
    lines
        By name, the lines that the plan has to follow and to name.
    surfaces
        By plain name, all through which a flow can be asked for.
    numbers
        The uncertain ones among the values.
    """

    def __init__(
        self,
        shapes: SiteShapes,
        boundaries: Sequence[BoundaryTable],
        rivers: Sequence[RiverTable],
        laws: Mapping[str, Law],
        thickness: float,
        has_recharge: bool,
        notes: Notes,
    ) -> None:
        self._shapes, self._laws, self._notes, self._thickness = shapes, laws, notes, thickness
        self._functions = MeshFunctions("xyz"[: shapes.extent.dim], notes)
        self.numbers = UncertainNumbers(list(laws.values()))
        self.lines = {OUTLINE: shapes.outline.boundary}
        self.surfaces = self._standard_surfaces()
        # By plain name, the key and the table. Those that cover most come first, since later ones hold.
        self.tables: dict[str, tuple[str, BoundaryTable | RiverTable]] = {}
        ranks = {OUTLINE: 0, SIDES: 1}
        numbered = sorted(
            enumerate(boundaries),
            key=lambda item: 3 if item[1].line else ranks.get(plain_name(item[1].name), 2),
        )
        for number, boundary in numbered:
            self._add(f"boundary.{number}", boundary, shapes.stretches.get(number))
        for number, river in enumerate(rivers):
            self._add(f"river.{number}", river, shapes.rivers[number])
        if shapes.extent.dim == 3:
            self._settle_top(has_recharge)

    def _standard_surfaces(self) -> dict[str, Surface]:
        surfaces, shapes = {OUTLINE: Surface(OUTLINE)}, self._shapes
        for name, (axis, side) in _SIDES_OF_A_BOX.items() if shapes.is_box else ():
            ends = np.reshape(shapes.outline.bounds, (2, 2))
            ends[:, axis] = ends[side, axis]
            self.lines[name], surfaces[name] = shapely.LineString(ends), Surface(name)
        if shapes.extent.dim == 3:
            ends_of_layers = {"bottom": Surface(None, ends=(0,)), "top": Surface(None, ends=(1,))}
            return (
                surfaces | {OUTLINE: Surface(OUTLINE, ends=(0, 1)), SIDES: Surface(OUTLINE)} | ends_of_layers
            )
        return surfaces | ({"bottom": surfaces["south"], "top": surfaces["north"]} if shapes.is_box else {})

    def _add(self, key: str, table: BoundaryTable | RiverTable, line: Any) -> None:
        if (name := plain_name(table.name)) in self.tables:
            raise InputError(
                f"{key}.name: {table.name!r} is taken by {self.tables[name][0]}; each needs its own"
            )
        if line is not None:
            heights = (-np.inf, np.inf)
            if isinstance(table, RiverTable) and table.depth:
                top = self._shapes.extent.bounds[-1][1]
                heights = self._shapes.heights(f"{key}.depth", (top - table.depth, top))
            self.lines[key], self.surfaces[name] = line, Surface(key, heights)
        elif name not in self.surfaces:
            raise InputError(
                f"{key}.line: is missing, so {table.name!r} names no part of the outline. Without a line, "
                f"{suggestion(name, self.surfaces)}"
            )
        self.tables[name] = key, table

    def _settle_top(self, has_recharge: bool) -> None:
        """A head on the top would void the recharge, and is easily given by mistake through the name "outline"."""
        anchored = {name for name, (_, table) in self.tables.items() if table.anchors and not table.line}
        if has_recharge and "top" in anchored:
            raise InputError("model.recharge: enters through the top, so the top cannot have a head too")
        if OUTLINE in anchored and "top" not in self.tables and (has_recharge or not self._shapes.is_box):
            key = self.tables[OUTLINE][0]
            if has_recharge:
                self.surfaces[OUTLINE] = self.surfaces[SIDES]
                self._notes.warn(
                    f'{key}: holds on the sides alone, since the top has recharge; name it "sides"'
                )
            else:
                self._notes.warn(
                    f'{key}: "outline" includes the top and the bottom; "sides" leaves them sealed'
                )

    def where(self, key: str, wanted: str | None) -> Surface | str:
        """Return the faces that a quantity names: a surface, or the name of the condition that holds on them."""
        if wanted is None and not self._shapes.is_box:
            raise InputError(f"{key}: is missing; on a site, this kind of quantity needs it")
        if (name := plain_name(wanted or "east")) not in self.surfaces:
            raise InputError(f"{key}: {wanted!r} is no boundary or river; {suggestion(name, self.surfaces)}")
        return name if name in self.tables and self.tables[name][1].line else self.surfaces[name]

    def singular_points(self) -> Iterator[tuple[np.ndarray, float]]:
        """Yield the ends of the stretches with a head, and of the rivers, each with its line's length."""
        for key, table in self.tables.values():
            if table.line and table.anchors:
                for end in shapely.get_coordinates(shapely.boundary(shapely.line_merge(self.lines[key]))):
                    yield end, self.lines[key].length

    def number(self, key: str, value: Any, factor: float = 1.0) -> Number:
        return (
            Number(factor, self.numbers.slot(self._laws[key]))
            if key in self._laws
            else Number(factor * value)
        )

    def given(self, key: str, value: Any, simplices: np.ndarray) -> Given:
        """Return a value that is integrated over some simplices (n, corners, dim), in the user's coordinates."""
        if key in self._laws:
            return Given(_ones, self.numbers.slot(self._laws[key]))
        if isinstance(value, tuple):
            return Given(self._sloping(key, *value))
        return Given(self._functions.load(key, value, simplices.mean(axis=1).T, [simplices]))

    def _sloping(self, key: str, first: float, last: float) -> Any:
        line = self._shapes.drawn[key.rpartition(".")[0] + ".line"]
        if not isinstance(line, shapely.LineString) or line.is_closed:
            raise InputError(
                f"{key}: [first, last] needs one line with two ends; give a formula in x and y instead"
            )

        def values(points: np.ndarray) -> np.ndarray:
            places = shapely.points(np.moveaxis(points[:2], 0, -1))
            return first + (last - first) * shapely.line_locate_point(line, places, normalized=True)

        return values

    def _simplices(self, plan: Mesh, surface: Surface) -> np.ndarray:
        """Return simplices that cover a surface. The plan is measured from the site's corner."""
        extent = self._shapes.extent
        points = plan.points + extent.origin[:2]
        edges = points[plan.boundaries[surface.line]] if surface.line else np.empty((0, 2, 2))
        if extent.dim == 2:
            return edges
        ends = (np.insert(points[plan.elements], 2, extent.bounds[2][end], axis=2) for end in surface.ends)
        return np.concatenate([*extruded(edges, *np.clip(surface.heights, *extent.bounds[2])), *ends])

    def conditions(self, plan: Mesh) -> tuple[dict[str, Condition], float]:
        """Return the conditions by name, and a typical one of their heads."""
        self._check_overlaps(plan)
        self._check_held(plan)
        conditions, heads = {}, []
        for name, (key, table) in self.tables.items():
            surface, extent = self.surfaces[name], self._shapes.extent
            simplices = self._simplices(plan, surface)
            transfer: Number | None
            if isinstance(table, RiverTable):
                depth = (
                    np.ptp(np.clip(surface.heights, *extent.bounds[2]))
                    if extent.dim == 3
                    else self._thickness
                )
                transfer = self.number(f"{key}.conductance", table.conductance, 1 / float(depth))
                key, value, is_head = f"{key}.stage", table.stage, False
            else:
                transfer = Number(table.transfer) if table.transfer else None
                key, value, is_head = f"{key}.value", table.value, table.meaning == "dirichlet"
            conditions[name] = Condition(
                surface, given := self.given(key, value, simplices), is_head, transfer
            )
            self.numbers.product(transfer.slot if transfer else 0, given.slot)
            if table.anchors:
                scale = self._laws[key].median if key in self._laws else 1.0
                heads.append((not is_head, scale * float(np.median(given.pattern(simplices.mean(axis=1).T)))))
        return conditions, min(heads)[1]

    def _check_overlaps(self, plan: Mesh) -> None:
        def length(edges: np.ndarray) -> float:
            return float(np.linalg.norm(np.diff(plan.points[edges], axis=1), axis=2).sum())

        lines = [(key, plan.boundaries[key]) for key, table in self.tables.values() if table.line]
        for number, (key, edges) in enumerate(lines):
            if not len(edges):
                raise InputError(f"{key}.line: has no length within the site")
            for other, earlier in lines[:number]:
                shared = edges[among(edges, earlier)]
                if length(shared) > _SLIGHT_OVERLAP * min(length(edges), length(earlier)):
                    place = place_text(plan.points[shared[0, 0]] + self._shapes.extent.origin[:2])
                    raise InputError(
                        f"{key}.line: runs along {other}.line near {place}; only one of them can hold there"
                    )

    def _check_held(self, plan: Mesh) -> None:
        """Every piece of the site needs a head, a Robin condition or a river."""
        pieces = components(len(plan.points), plan.elements[:, :2].ravel(), plan.elements[:, 1:].ravel())
        is_held, covered = np.zeros(pieces.max() + 1, bool), [np.empty((0, 2), int)]
        for name, (_, table) in reversed(self.tables.items()):
            edges = plan.boundaries.get((surface := self.surfaces[name]).line or "", covered[0])
            is_held |= table.anchors and bool(surface.ends)
            is_held[pieces[edges[~among(edges, *covered), 0]]] |= table.anchors
            covered.append(edges)
        if (loose := ~is_held[pieces]).any():
            place = place_text(plan.points[loose.argmax()] + self._shapes.extent.origin[:2])
            whose = f"the piece of the site at {place}" if is_held.any() else "the site"
            raise InputError(
                f'boundary: {whose} has no river and no boundary with kind = "head" or "robin", so its heads are '
                "not determined"
            )

    def describe(self) -> Lines:
        for key, table in self.tables.values():
            length = (
                f", over a length of {self.lines[key].length * self._shapes.unit:.5g}" if table.line else ""
            )
            yield key.partition(".")[0], table.describe() + length
