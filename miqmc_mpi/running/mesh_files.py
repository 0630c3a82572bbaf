"""The mesh files of a study, and whether the study's names fit them."""

import codecs
from collections.abc import Collection, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..errors import InputError
from ..models.gmsh_file import read_gmsh
from ..models.mesh import Mesh
from ..study.paths import located
from ..study.text import decoded
from .field_parts import spread_points
from .fingerprints import Fingerprints

_TRIAL_POINTS = 2048


def _read(name: str, prints: Fingerprints) -> Mesh:
    try:
        data = located(name).read_bytes()
        if data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in data[:2]:
            data = decoded(data).encode()
        mesh = read_gmsh(data)
    except OSError as error:
        raise InputError(f"model.mesh: {name}: cannot be read: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"model.mesh: {name}: {error}") from None
    groups = (
        part
        for name, own in sorted({**mesh.regions, **mesh.boundaries}.items())
        for part in (name.encode(), own.tobytes())
    )
    prints.add("model.mesh", b"".join([mesh.points.tobytes(), mesh.elements.tobytes(), *groups]))
    return mesh


def place_text(point: np.ndarray) -> str:
    return f"[{', '.join(f'{x:.4g}' for x in point)}]"


def is_insulated(mesh: Mesh, name: str, conditions: Collection[str]) -> bool:
    """It is not if it lies inside the mesh, or shares facets with a boundary that has a condition."""
    own, *others = (
        {tuple(facet) for facet in np.sort(mesh.boundaries[each]).tolist()} for each in (name, *conditions)
    )
    return len(mesh.sides(mesh.boundaries[name])[0]) == len(own) and all(map(own.isdisjoint, others))


class MeshFiles:
    def __init__(self, files: Sequence[str], prints: Fingerprints) -> None:
        self.files = files
        self.given = [_read(name, prints) for name in self.files]
        for name, mesh, before in zip(self.files[1:], self.given[1:], self.given, strict=False):
            if mesh.dim != before.dim:
                raise InputError(
                    f"model.mesh: {name} has {mesh.dim} dimensions, and the mesh before it {before.dim}"
                )
            if len(mesh.elements) <= len(before.elements):
                raise InputError(
                    f"model.mesh: {name} has no more elements than the mesh before it; list them from coarse to fine"
                )

    def name(self, key: str, wanted: str, kind: str) -> str:
        """Return a name as the files spell it. Letter case and spacing matter only if they have to."""
        for file, mesh in zip(self.files, self.given, strict=True):
            names: Collection[str] = getattr(mesh, kind)
            alike = [name for name in names if name.casefold().split() == wanted.casefold().split()]
            wanted = alike[0] if len(alike) == 1 and mesh is self.given[0] else wanted
            if wanted not in names:
                lists = (
                    f"its {each} are {', '.join(map(repr, getattr(mesh, each))) or 'not named'}"
                    for each in ("regions", "boundaries")
                )
                raise InputError(
                    f"{key}: {wanted!r} is not among the {kind} of {file}; {', and '.join(lists)}"
                )
        return wanted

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
        for file, mesh in zip(self.files, self.given, strict=True):
            owners = np.zeros(len(mesh.elements), int)
            for name in names:
                owners[mesh.members(name)] += 1
            for problem, bad in (
                ("are in no [[region]] table", owners == 0),
                ("are in more than one [[region]] table", owners > 1),
            ):
                if bad.any():
                    found = (
                        ", ".join(repr(name) for name, own in mesh.regions.items() if bad[own].any())
                        or "none"
                    )
                    raise InputError(
                        f"region: {bad.sum()} elements of {file} {problem}; their names in the file are {found}"
                    )

    def check_held(self, holding: Sequence[str]) -> None:
        """Every piece needs one of the boundaries `holding`."""
        for file, mesh in zip(self.files, self.given, strict=True):
            edges = mesh.elements[:, :1].repeat(mesh.dim, axis=1).ravel(), mesh.elements[:, 1:].ravel()
            graph = sparse.csr_matrix((np.ones(len(edges[0])), edges), (len(mesh.points),) * 2)
            pieces = csgraph.connected_components(graph, directed=False)[1]
            if (
                loose := ~np.isin(pieces, pieces[np.concatenate([mesh.boundaries[name] for name in holding])])
            ).any():
                raise InputError(
                    f"boundary: the piece of {file} at {place_text(mesh.points[loose.argmax()])} has no Dirichlet or "
                    "Robin boundary. Do the regions share their nodes?"
                )
