"""The mesh files of a study, and whether the study's names fit them."""

import codecs
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ....errors import InputError
from ....models.mesh.defects import components
from ....models.mesh.gmsh.file import FileMesh, read_gmsh
from ....models.mesh.simplices import among, place_text
from ....study.extent import spread_points
from ....study.paths import located
from ....study.text import decoded
from ...notes import Notes

OUTLINE = "outline"
_TRIAL_POINTS = 2048


def plain_name(name: str) -> str:
    """Return a group's name in lower case and with single spaces."""
    return " ".join(name.casefold().split())


def _read(name: str, with_condition: Collection[str], notes: Notes) -> FileMesh:
    try:
        data = located(name).read_bytes()
        if data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in data[:2]:
            data = decoded(data).encode()
        mesh = read_gmsh(data, lambda group: plain_name(group) in map(plain_name, with_condition))
    except OSError as error:
        raise InputError(f"model.mesh: {name}: cannot be read: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"model.mesh: {name}: {error}") from None
    parts = [mesh.points.tobytes(), mesh.elements.tobytes()]
    for group, members in sorted({**mesh.regions, **mesh.boundaries}.items()):
        parts += [group.encode(), members.tobytes()]
    notes.fingerprint("model.mesh", b"".join(parts))
    if mesh.bends is not None:
        notes.fingerprint_values("model.mesh", mesh.bends)
    if mesh.revised:
        notes.use_scheme("groups and seams of a mesh", 2)
    return mesh


def _absence(mesh: FileMesh, file: str, wanted: str, kind: str) -> str:
    """Say why a name is not among the regions or the boundaries."""
    empty = (
        "has a name but no elements. Its entities may have been deleted or not meshed, or the file was saved in "
        "format 2.2 with Mesh.SaveAll, which drops all groups"
    )
    for name, why in (dict.fromkeys(sorted(mesh.empty), empty) | dict(mesh.stray)).items():
        if plain_name(name) == plain_name(wanted) and (kind == "boundaries" or name in mesh.empty):
            return f"{name!r} in {file} {why}"
    regions = ", ".join(map(repr, mesh.regions)) or "not named"
    boundaries = ", ".join(map(repr, mesh.boundaries)) or "not named"
    hint = f'. "{OUTLINE}" stands for the whole outer boundary' if kind == "boundaries" else ""
    groups = f"its regions are {regions}, and its boundaries are {boundaries}"
    return f"{wanted!r} is not among the {kind} of {file}; {groups}{hint}"


class MeshFiles:
    """The Gmsh files of a study, from coarse to fine. `with_condition` has the names of its boundary tables."""

    def __init__(self, files: Sequence[str], with_condition: Collection[str], notes: Notes) -> None:
        self.files = files
        self.given = [_read(name, with_condition, notes) for name in self.files]
        for name, mesh, before in zip(self.files[1:], self.given[1:], self.given, strict=False):
            if mesh.dim != before.dim:
                raise InputError(
                    f"model.mesh: {name} has {mesh.dim} dimensions, and the mesh before it {before.dim}"
                )
            if mesh.axes != before.axes:
                raise InputError(f"model.mesh: {name} lies in another plane than the mesh before it")
            if len(mesh.elements) <= len(before.elements):
                raise InputError(
                    f"model.mesh: {name} has no more elements than the mesh before it; list them from coarse to fine"
                )
        groups = (name for mesh in self.given for name in (*mesh.boundaries, *mesh.stray, *mesh.empty))
        self._names_outline = OUTLINE in map(plain_name, groups)

    def is_outline(self, name: str) -> bool:
        """Return whether a name stands for the whole outer boundary, rather than for a group."""
        return plain_name(name) == OUTLINE and not self._names_outline

    def with_outlines(self) -> list[FileMesh]:
        """Return the meshes, with the outline among their boundaries."""
        return [replace(mesh, boundaries={OUTLINE: mesh.outline, **mesh.boundaries}) for mesh in self.given]

    def name(self, key: str, wanted: str, kind: str) -> str:
        """Return a name as the files spell it. Letter case and spacing matter only if they have to."""
        if kind == "boundaries" and self.is_outline(wanted):
            return OUTLINE
        for file, mesh in zip(self.files, self.given, strict=True):
            names: Collection[str] = getattr(mesh, kind)
            alike = [name for name in names if plain_name(name) == plain_name(wanted)]
            wanted = alike[0] if len(alike) == 1 and mesh is self.given[0] else wanted
            if wanted not in names:
                raise InputError(f"{key}: {_absence(mesh, file, wanted, kind)}")
        return wanted

    def warnings(self, in_use: Sequence[np.ndarray], regions: Sequence[str | None]) -> Iterator[str]:
        """Say what the files hold that the study leaves out. `in_use` has the first mesh's facets with conditions."""
        for file, mesh in zip(self.files, self.given, strict=True):
            yield from (f"model.mesh: {file}: {warning}" for warning in mesh.warnings)
        mesh, owners = self.given[0], np.zeros(len(self.given[0].elements), int)
        for number, region in enumerate(regions):
            owners[mesh.members(region)] = number
        idle = list(mesh.stray)
        for name, facets in mesh.boundaries.items():
            inner = facets[~among(facets, mesh.outline, *in_use)]
            elements, _, numbers = mesh.sides(inner)
            facet_regions = set(zip(numbers.tolist(), owners[elements].tolist(), strict=True))
            divides = len(facet_regions) == 2 * len(inner)  # each facet lies between two regions
            if len(inner) and not (divides and "interface" in plain_name(name)):
                idle.append(name)
        if idle:
            yield (
                f"model.mesh: these groups of lower dimension lie inside or off the mesh, and take no part in the "
                f"flow: {', '.join(map(repr, idle))}. A fracture, a barrier or a well has an effect only as a "
                "[[region]] of some thickness, or with a [[boundary]] table"
            )

    def trial_points(self, names: Sequence[str | None], with_nodes: bool = False) -> np.ndarray:
        """Return points (dim, n) all over some regions."""
        mesh = self.given[0]
        elements = np.concatenate([mesh.elements[mesh.members(name)] for name in names])
        shares = -np.log(spread_points(_TRIAL_POINTS, mesh.dim + 1))
        corners = mesh.points[elements[np.arange(_TRIAL_POINTS) * len(elements) // _TRIAL_POINTS]]
        inside = np.einsum("an,nax->xn", shares / shares.sum(axis=0), corners)
        nodes = np.unique(elements) if with_nodes else elements[:0, 0]
        return np.hstack([mesh.points[nodes[:: 1 + len(nodes) // _TRIAL_POINTS]].T, inside])

    def check_cover(self, names: Sequence[str | None]) -> None:
        """Raise InputError unless each element lies in exactly one of the regions."""
        for file, mesh in zip(self.files, self.given, strict=True):
            owners = np.bincount(np.concatenate(list(map(mesh.members, names))), minlength=len(mesh.elements))
            for how_many, is_bad in (("no", owners == 0), ("more than one", owners > 1)):
                if is_bad.any():
                    groups = [repr(name) for name, members in mesh.regions.items() if is_bad[members].any()]
                    raise InputError(
                        f"region: {is_bad.sum()} elements of {file} are in {how_many} [[region]] table; their names "
                        f"in the file are {', '.join(groups) or 'none'}"
                    )

    def check_held(self, holding: Sequence[Sequence[np.ndarray]]) -> None:
        """Every piece needs a facet with a Dirichlet or Robin condition. `holding` has those of each mesh."""
        for file, mesh, facets in zip(self.files, self.given, holding, strict=True):
            edges = mesh.elements[:, :1].repeat(mesh.dim, axis=1).ravel(), mesh.elements[:, 1:].ravel()
            pieces = components(len(mesh.points), *edges)
            if (loose := ~np.isin(pieces, pieces[np.concatenate(facets)])).any():
                raise InputError(
                    f"boundary: the piece of {file} at {place_text(mesh.points[loose.argmax()])} has no Dirichlet or "
                    "Robin boundary. Do the regions share their nodes?"
                )
