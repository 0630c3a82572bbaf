"""What quantities need to know of a box: its extent, the conditions on its faces, and its wells."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from ....study.distributions.laws import Law
from ....study.extent import Extent
from ....study.text import suggestion
from ...site import BoundaryTable, WellTable

OUTLINE = "outline"  # the name of the whole boundary
_PICTURE_CELLS = {1: 64, 2: 16, 3: 8}  # per axis, by dimension
_ON_A_GRID_POINT = 1e-9  # the distance in cells within which a well lies on a point of a whole field

Face = tuple[int, int]  # the axis and the side


@dataclass(frozen=True)
class BoxSite:
    """A box as the study describes it, in the user's coordinates.

    Attributes
    ----------
    cells
        Those of the coarsest grid, before it is fitted to the site.
    boundaries
        The `[[boundary]]` tables, or those that the standard flow of `model.boundary` stands for.
    has_no_outflow
        Whether it is sure that no water leaves the box.
    datum
        The head above which the solvers find the others. The builder sets it.
    zone_borders
        By axis, the distances from the corner at which a zone begins or ends. The builder sets them too.
    """

    extent: Extent
    cells: Sequence[int]
    boundaries: Sequence[BoundaryTable]
    wells: Sequence[WellTable]
    porosity: float | Law
    is_flow_cell: bool
    has_no_outflow: bool
    datum: float = 0.0
    zone_borders: Sequence[Sequence[float]] = ((), (), ())

    def faces(self, key: str, name: str) -> list[Face]:
        """Return the face of that name, or all of them for the outline. The last axis is the vertical one."""
        dim = self.extent.dim
        names = {"west": (0, 0), "east": (0, 1)} | ({"south": (1, 0), "north": (1, 1)} if dim > 1 else {})
        names |= {"bottom": (dim - 1, 0), "top": (dim - 1, 1)}
        if (name := name.strip().lower()) == OUTLINE:
            return [(axis, side) for axis in range(dim) for side in (0, 1)]
        if name not in names:
            raise ValueError(f"{key}: {name!r} is no face of the box; {suggestion(name, [*names, OUTLINE])}")
        return [names[name]]

    @functools.cached_property
    def conditions(self) -> Mapping[Face, BoundaryTable]:
        """The table that holds on each face that has one. A face's own table overrides the outline's."""
        tables: dict[tuple[Face, ...], BoundaryTable] = {}
        for number, table in enumerate(self.boundaries):
            if (faces := tuple(self.faces(f"boundary.{number}.name", table.name))) in tables:
                raise ValueError(f"boundary.{number}.name: the face {table.name!r} has a table already")
            tables[faces] = table
        return {face: tables[faces] for faces in sorted(tables, key=len, reverse=True) for face in faces}

    def has_head(self, face: Face) -> bool:
        """Return whether a head is given on a face, or beyond it by a Robin condition."""
        return face in self.conditions and self.conditions[face].meaning != "neumann"

    def may_let_out(self, face: Face) -> bool:
        """Return False if it is sure that no water leaves through a face. Through the top in 3-D, it may evaporate."""
        value = self.conditions[face].value if face in self.conditions else 0.0
        return self.has_head(face) or face == (2, 1) or not isinstance(value, float) or value < 0

    def wells_in_the_place_of(self, number: int) -> list[int]:
        """Return the other working wells that share a point with one, or in 3-D a stretch of its screen."""
        low, high = self.wells[number].ends(self.extent)

        def meets(start: Sequence[float], stop: Sequence[float]) -> bool:
            return start[:2] == low[:2] and (len(low) < 3 or max(low[2], start[2]) < min(high[2], stop[2]))

        return [
            n
            for n, well in enumerate(self.wells)
            if n != number and well.rate and meets(*well.ends(self.extent))
        ]

    def on_top(self, start: Sequence[float]) -> tuple[float, ...]:
        """Return a particle's start, with the height of the top if it is [x, y] in 3-D."""
        return (*start, self.extent.bounds[2][1]) if len(start) == 2 < self.extent.dim else tuple(start)

    @property
    def default_start(self) -> tuple[float, ...]:
        """Where a particle starts: in the middle of a flow cell's inlet, or else of the box."""
        along, *across = ((low + high) / 2 for low, high in self.extent.bounds)
        return self.extent.origin[0] if self.is_flow_cell else along, *across

    @property
    def picture_cells(self) -> tuple[int, ...]:
        """The cells of a grid that shows a field well enough."""
        return (_PICTURE_CELLS[self.extent.dim],) * self.extent.dim

    def point(self, at: Sequence[float] | None) -> tuple[float, ...]:
        """Return the place `at` from the corner. By default it is the middle of the box."""
        return tuple(side / 2 for side in self.extent.size) if at is None else self.extent.from_corner(at)

    def check_point(self, key: str, at: Sequence[float] | None, name: str = "at") -> None:
        """Refuse a point that a quantity gives under the key `name`, if it lies outside the box or on a well."""
        if at is not None:
            self.extent.check_point(f"{key}.{name}", at)
        point, rounding = self.point(at), self.extent.rounding
        self._refuse_wells(
            key, lambda axis, low, high: low - rounding(axis) <= point[axis] <= high + rounding(axis)
        )

    def check_grid(self, key: str, counts: Sequence[int]) -> None:
        """Refuse a quantity that is read at the corners of equal cells if one of them lies on a well."""

        def meets(axis: int, low: float, high: float) -> bool:
            step = self.extent.size[axis] / counts[axis]
            slack = _ON_A_GRID_POINT + self.extent.rounding(axis) / step
            return math.ceil(low / step - slack) <= math.floor(high / step + slack)

        self._refuse_wells(key, meets)

    def _refuse_wells(self, key: str, meets: Callable[[int, float, float], bool]) -> None:
        """`meets` tells whether a quantity is read within an interval of an axis. In 1-D a well's head is finite."""
        for number, well in enumerate(self.wells if self.extent.dim > 1 else ()):
            if well.rate and all(map(meets, range(self.extent.dim), *well.ends(self.extent))):
                raise ValueError(
                    f"{key}: reads the head at well.{number} itself, where it is infinite on ever finer grids. "
                    "Move the point, give a field other cells, or take a mean-head around the well"
                )
