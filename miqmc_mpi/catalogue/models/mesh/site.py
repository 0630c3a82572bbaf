"""What quantities need to know of the meshes: their groups, their conditions, and which points lie in them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ....errors import InputError
from ....models.mesh.problem import Condition, Hierarchy
from ....models.mesh.simplices import Mesh, place_text
from ....models.protocol import Probes
from ...notes import Notes
from .boundaries import has_known_flux, overlaps
from .files import MeshFiles

WHOLE_OUTLINE = ""  # the boundary in which the ground surface is sought; no group of a file has this name
_MOST_LEVELS = 20
_NEAR_CURVE = 0.1  # how far a point on a curved boundary may lie outside an element, as a share of its height
ON_BOUNDARY = 1e-6  # the same for a straight one


def _contains(mesh: Mesh, point: np.ndarray, converges: bool) -> bool:
    """`converges` tells whether the mesh is the last of a list, which can approach a curved boundary."""
    if curved := mesh.bends is not None:
        nodes = mesh.interpolation(point[None])[0].indices
        mesh = mesh.part(np.flatnonzero(np.isin(mesh.elements, nodes).any(axis=1))).refined().refined()
    return mesh.interpolation(point[None])[1][0] <= (_NEAR_CURVE if curved or converges else ON_BOUNDARY)


class MeshSite:
    """The meshes of a study. `boundary_names` are all that it names, among which may be the outline.

    Attributes
    ----------
    given
        The meshes of the files.
    meshes
        Those, or the refinements of the only one, before they are fitted to the site.
    is_section
        Whether they are a vertical section, in the x-z or the y-z plane.
    conditions, term_directions
        The conditions by boundary, and the number of directions that the fields' terms add. The builder sets them.
    zones, vertical_anisotropy
        The corners (2, dim) of each zone, and k along the last axis over k along the others. The builder sets them too.
    read_points
        By the key of a quantity, the points (n, dim) at which it reads the solution. Each quantity enters its own.
        They are refused on a well, and get finer elements beside one.
    """

    conditions: Mapping[str, Condition]
    term_directions: int
    zones: Sequence[np.ndarray]
    vertical_anisotropy: float

    def __init__(self, files: MeshFiles, boundary_names: Sequence[str], notes: Notes) -> None:
        self.files, self._notes = files, notes
        self.given = files.with_outlines() if any(map(files.is_outline, boundary_names)) else files.given
        self.is_section = self.given[0].axes in ("xz", "yz")
        self.meshes = Hierarchy(self.given)
        self.read_points: dict[str, np.ndarray] = {}
        self.levels = range(int(min(self.meshes.levels, _MOST_LEVELS)))

    def keep_outline(self) -> None:
        """Give every level the boundary `WHOLE_OUTLINE`."""
        meshes = (
            replace(mesh, boundaries={**mesh.boundaries, WHOLE_OUTLINE: mesh.outline}) for mesh in self.given
        )
        self.meshes = Hierarchy(list(meshes))

    def last_level(self, most_nodes: int) -> int:
        """Return the finest level with at most so many nodes, or else 0."""
        return max([0, *(level for level in self.levels if self.meshes.sizes(level)[0] <= most_nodes)])

    def point(self, key: str, at: Sequence[float] | None) -> np.ndarray:
        """Return the point that a key gives, or raise InputError if it does not lie in the mesh."""
        finest = self.given[-1]
        if at is None:
            raise InputError(f"{key}: is missing; on a mesh, this kind of quantity needs it")
        if len(at) != finest.dim:
            raise InputError(
                f"{key}: has {len(at)} coordinates, but the mesh has {finest.dim} dimensions; give "
                f"[{', '.join(finest.axes)}]"
            )
        if not _contains(finest, point := np.array(at), len(self.given) > 1):
            span = f"{place_text(finest.points.min(axis=0))} to {place_text(finest.points.max(axis=0))}"
            raise InputError(
                f"{key}: {list(at)} lies outside the mesh, which spans {span} and may have holes"
            )
        return point

    def flux_boundary(self, key: str, wanted: str | None) -> str:
        """Return the boundary that a key names, or raise InputError if no flux through it is defined."""
        if wanted is None:
            raise InputError(f"{key}: is missing; on a mesh, this kind of quantity needs it")
        name, finest = self.files.name(key, wanted, "boundaries"), self.given[-1]
        if not has_known_flux(finest, name, self.conditions):
            raise InputError(
                f"{key}: {name!r} lies inside the mesh and is not insulated, so its flux needs a [[boundary]] table "
                "of that name"
            )
        # The first revision counted a facet once for each of its conditions.
        if any(overlaps(finest, other, self.conditions) for other in self.conditions):
            self._notes.use_scheme("fluxes through overlapping boundaries", 2)
        return name

    def probes(self, level: int) -> Probes:
        """Return the nodes of a mesh, as the points of a whole field."""
        mesh = self.meshes[level]
        return Probes(mesh.points, mesh.elements, (level, *[0] * self.term_directions))
