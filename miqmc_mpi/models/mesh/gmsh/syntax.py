"""The syntax of Gmsh's formats 2, 4.0 and 4.1, as text or binary.

meshio cannot serve here. It loses an entity's further groups, negative tags and a name that two groups share,
and it stops at partitions, at parametric nodes and at incomplete elements of higher order.
"""

import functools
import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from . import cell_shapes as shapes
from .cell_shapes import Cells, Shape

# By shape: Gmsh's element types from order 1 on, and their number of nodes if n lie along an edge
_COMPLETE_TYPES: dict[Shape, tuple[list[int], Callable[[int], int]]] = {
    shapes.POINT: ([15], lambda n: 1),
    shapes.LINE: ([1, 8, 26, 27, 28, *range(62, 67)], lambda n: n),
    shapes.TRIANGLE: ([2, 9, 21, 23, 25, *range(42, 47)], lambda n: n * (n + 1) // 2),
    shapes.QUADRILATERAL: ([3, 10, 36, 37, 38, *range(47, 52)], lambda n: n**2),
    shapes.TETRAHEDRON: ([4, 11, 29, 30, 31, *range(71, 76)], lambda n: n * (n + 1) * (n + 2) // 6),
    shapes.HEXAHEDRON: ([5, 12, *range(92, 99)], lambda n: n**3),
    shapes.PRISM: ([6, 13, 90, 91, *range(106, 111)], lambda n: n**2 * (n + 1) // 2),
    shapes.PYRAMID: ([7, 14, *range(118, 125)], lambda n: n * (n + 1) * (2 * n + 1) // 6),
}
# By shape: the types from order 2 on that have nodes on their edges only
_INCOMPLETE_TYPES = {
    shapes.TRIANGLE: [9, 20, 22, 24, *range(52, 57)],
    shapes.QUADRILATERAL: [16, 39, 40, 41, *range(57, 62)],
    shapes.TETRAHEDRON: [11, 137, 32, 33, *range(79, 84)],
    shapes.HEXAHEDRON: [17, *range(99, 106)],
    shapes.PRISM: [18, *range(111, 118)],
    shapes.PYRAMID: [19, *range(125, 132)],
}
_OTHER_FORMATS = {  # by their first bytes
    b"# vtk": "a VTK file",
    b"<": "an XML file",
    b"{": "a JSON file",
    b"solid": "an STL file",
    b"\x89HDF": "an HDF5 file",
    b"(": "a Fluent mesh",
    b"$NOD": "in Gmsh's format 1",
}
_FARTHEST = 1e30  # a larger coordinate is taken for damage
_NUMBER_TYPES = {"int": int, "size": int, "float": float}
_GEOMETRY = re.compile(rb"^\s*(Point|Rectangle|Disk|Box|SetFactory) ?\(", re.MULTILINE)
_HEADING = re.compile(rb"\$(\w+)[ \t]*\r?\n")


class _Unsupported(ValueError):
    """A file that is sound, but holds something that cannot be used."""


@functools.cache
def _element_type(number: int) -> tuple[Shape, int, int]:
    """Return the shape, the order and the number of nodes of one of Gmsh's element types."""
    for shape, (complete, count) in _COMPLETE_TYPES.items():
        if number in complete:
            order = complete.index(number) + 1
            return shape, order, count(order + 1)
        if number in (incomplete := _INCOMPLETE_TYPES.get(shape, [])):
            order = incomplete.index(number) + 2
            return shape, order, len(shape.corners) + (order - 1) * len(shape.edges)
    raise _Unsupported(f"has elements of Gmsh's type {number}, which is not known here, or it is damaged")


@dataclass
class GmshContents:
    """What a Gmsh file holds. The cells refer to the points by row, not by Gmsh's tags."""

    points: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    cells: list[Cells] = field(default_factory=list)
    names: dict[tuple[int, int], str] = field(default_factory=dict)  # of groups, by dimension and tag
    # The signed tags of the groups that an entity is in, by its dimension and tag. Format 2 has no entities.
    entities: dict[tuple[int, int], list[int]] = field(default_factory=dict)
    periodic: bool = False
    partitions: set[int] = field(default_factory=set)  # those that have elements


class _Numbers:
    """The numbers of one section, taken in turn. Their kinds are "int", "size" and "float"."""

    def __init__(self, body: bytes, types: dict[str, str] | None) -> None:
        self._body, self._types, self._place = body, types, 0
        self._words = np.empty(0) if types else np.array(body.split(), float)

    def rows(self, count: int, *columns: tuple[str, int]) -> list[np.ndarray]:
        """Take rows that have so many numbers of each kind. Return an array (count, width) for each kind."""
        if count < 0:
            raise ValueError("a count is negative")
        if self._types:
            row = np.dtype([(str(n), self._types[kind], (width,)) for n, (kind, width) in enumerate(columns)])
            table: np.ndarray = np.frombuffer(self._body, row, count, self._place)
            parts = [table[str(n)] for n in range(len(columns))]
        else:
            ends = [0, *itertools.accumulate(width for _, width in columns)]
            table = self._words[self._place : self._place + count * ends[-1]].reshape(count, ends[-1])
            parts = [table[:, start:end] for start, end in itertools.pairwise(ends)]
        self._place += table.nbytes if self._types else table.size
        return [parts[n].astype(_NUMBER_TYPES[kind]) for n, (kind, _) in enumerate(columns)]

    def take(self, kind: str, count: int) -> list[int]:
        return self.rows(count, (kind, 1))[0].ravel().tolist()

    def counted(self, kind: str) -> list[int]:
        """Take a list that begins with its length."""
        return self.take(kind, *self.take("size", 1))

    def rest(self) -> list[int]:
        """Take all that is left, as whole numbers."""
        count = (len(self._body) - self._place) // 4 if self._types else len(self._words) - self._place
        return self.take("int", count)

    def finish(self) -> None:
        """Raise ValueError unless all numbers have been taken."""
        if self._body[self._place :].strip() if self._types else self._place < len(self._words):
            raise ValueError("numbers are left over")


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the body of each section, from $Name to $EndName."""
    place = 0
    while heading := _HEADING.search(data, place):
        name = heading[1].decode()
        if (end := data.find(b"$End" + heading[1], heading.end())) < 0:
            raise ValueError(f"is cut short or damaged: $End{name} is missing")
        yield name, data[heading.end() : end]
        place = end + len("$End")


class _Parser:
    """The state while a file's sections are read. A method's last digit is that of the format that it reads."""

    def __init__(self) -> None:
        self.contents = GmshContents()
        self.version = 0.0
        self.types: dict[str, str] | None = None  # NumPy's type for each kind of number in a binary file
        self.nodes: list[tuple[np.ndarray, np.ndarray]] = []  # tags and places
        # The type, the tags of the groups, and for each element its position in the file and the tags of its nodes
        self.blocks: list[tuple[int, list[int], np.ndarray]] = []
        self.position = 0  # of the next element
        self.partitions = 0  # their number in the whole mesh
        self.owners: dict[tuple[int, int], list[int]] = {}  # the partitions of each entity

    def read(self, section: str, body: bytes) -> None:
        if section == "MeshFormat":
            self.format(body)
        elif section == "PhysicalNames":
            self.names(body)
        elif section == "Periodic":
            self.contents.periodic = True
        elif section in ("Nodes", "ParametricNodes", "Elements") and self.version < 3:
            count, rest = body.lstrip().split(b"\n", 1)
            if section == "Elements":
                self.elements_2(int(count), _Numbers(rest, self.types))
            else:
                self.nodes_2(int(count), _Numbers(rest, self.types), section == "ParametricNodes")
        elif section in ("Entities", "PartitionedEntities"):
            self.entities(_Numbers(body, self.types), section == "PartitionedEntities")
        elif section in ("Nodes", "Elements"):
            numbers = _Numbers(body, self.types)
            for _ in range(numbers.take("size", 4 if self.version > 4 else 2)[0]):
                (self.nodes_4 if section == "Nodes" else self.elements_4)(numbers)
            numbers.finish()

    def format(self, body: bytes) -> None:
        line, _, one = body.partition(b"\n")
        self.version, binary, size = map(float, line.split())
        if not (2 <= self.version < 3 or self.version in (4, 4.1)):
            raise _Unsupported(f"is in Gmsh's format {self.version:g}; save it in format 4.1 or 2.2")
        if binary:
            order = ">" if one.startswith(b"\0\0\0\1") else "<"
            self.types = {"int": f"{order}i4", "size": f"{order}i{size:.0f}", "float": f"{order}f8"}

    def names(self, body: bytes) -> None:
        try:
            text = body.decode()
        except UnicodeDecodeError:
            text = body.decode("cp1252", "replace")
        for line in filter(str.strip, text.strip().splitlines()[1:]):
            dim, tag, quoted = line.split(maxsplit=2)
            if name := quoted.strip().strip("\"'"):
                self.contents.names[int(dim), abs(int(tag))] = name

    def entities(self, numbers: _Numbers, partitioned: bool) -> None:
        if partitioned:
            (self.partitions,) = numbers.take("size", 1)
            numbers.rows(numbers.take("size", 1)[0], ("int", 2))  # ghost entities
        for dim, count in enumerate(numbers.take("size", 4)):
            for _ in range(count):
                (tag,), parent_dim = numbers.take("int", 1), dim
                if partitioned:
                    parent_dim, _ = numbers.take("int", 2)
                    self.owners[dim, tag] = numbers.counted("int")
                numbers.take("float", 3 if dim == 0 and self.version > 4 else 6)
                groups = numbers.counted("int")
                # A cut between two partitions can carry the groups of what it cuts.
                self.contents.entities[dim, tag] = groups if parent_dim == dim else []
                if dim:
                    numbers.counted("int")

    def nodes_2(self, count: int, numbers: _Numbers, parametric: bool) -> None:
        for _ in range(count if parametric else 1):
            tags, places = numbers.rows(1 if parametric else count, ("int", 1), ("float", 3))
            self.nodes.append((tags, places))
            if parametric:
                entity_dim, _ = numbers.take("int", 2)
                numbers.take("float", entity_dim % 3)  # a node in a volume has no parameters
        numbers.finish()

    def elements_2(self, count: int, numbers: _Numbers) -> None:
        words = numbers.rest()

        def elements() -> Iterator[tuple[int, int, list[int]]]:
            """Yield the type, the group and the nodes of each. A binary file has a heading for a run of them."""
            place = 0
            while place < len(words):
                if self.types:
                    (kind, run, tags), place, lead = words[place : place + 3], place + 3, 1
                else:
                    (kind, tags), run, lead = words[place + 1 : place + 3], 1, 3
                width = lead + tags + _element_type(kind)[2]
                if min(run, tags) < 0 or place + run * width > len(words):
                    raise ValueError("an element is cut short")
                for start in range(place, place := place + run * width, width):
                    # The labels are the group, the entity, the number of partitions, and their tags.
                    labels = words[start + lead : start + lead + tags]
                    self.contents.partitions.update(labels[3:4])
                    yield kind, labels[0] if labels else 0, words[start + lead + tags : start + width]

        alike = defaultdict(list)
        for position, (kind, group, nodes) in enumerate(elements()):
            alike[kind, group].append([position, *nodes])
        if sum(map(len, alike.values())) != count:
            raise ValueError("the count is wrong")
        self.blocks += [(kind, [group], np.array(rows)) for (kind, group), rows in alike.items()]

    def _block_heading(self, numbers: _Numbers) -> tuple[int, int, int, int]:
        """Return the entity's dimension and tag, the kind of its nodes or elements, and their number."""
        first, second, kind = numbers.take("int", 3)
        dim, tag = (first, second) if self.version > 4 else (second, first)
        return dim, tag, kind, numbers.take("size", 1)[0]

    def nodes_4(self, numbers: _Numbers) -> None:
        dim, _, parametric, count = self._block_heading(numbers)
        place = ("float", 3 + dim * bool(parametric))
        if self.version > 4:
            tags, places = *numbers.rows(count, ("size", 1)), *numbers.rows(count, place)
        else:
            tags, places = numbers.rows(count, ("int", 1), place)
        self.nodes.append((tags, places[:, :3]))

    def elements_4(self, numbers: _Numbers) -> None:
        dim, tag, kind, count = self._block_heading(numbers)
        (rows,) = numbers.rows(count, ("size" if self.version > 4 else "int", 1 + _element_type(kind)[2]))
        rows[:, 0] = self.position + np.arange(count)
        self.position += count
        if count:
            if len(owners := self.owners.get((dim, tag), [])) == 1:
                self.contents.partitions.update(owners)
            self.blocks.append((kind, self.contents.entities.get((dim, tag), []), rows))

    def finish(self) -> GmshContents:
        """Return the contents, with the tags of nodes and groups turned into rows and names."""
        if not any(len(tags) for tags, _ in self.nodes) or not self.blocks:
            raise ValueError("has no nodes or no elements. Was the geometry meshed before it was saved?")
        contents = self.contents
        if len(contents.partitions) == 1 < self.partitions:
            advice = "Save them in one file, with Mesh.PartitionSplitMeshFiles = 0"
            raise ValueError(f"holds one of {self.partitions} partitions of a mesh. {advice}")
        tags, contents.points = map(np.concatenate, zip(*self.nodes, strict=True))
        if not (abs(contents.points) <= _FARTHEST).all():
            raise ValueError(f"has nodes whose coordinates are not numbers of a size up to {_FARTHEST:g}")
        known, rows = np.unique(tags, return_index=True)
        consecutive = known[-1] - known[0] == len(known) - 1
        for kind, groups, table in self.blocks:
            nodes = table[:, 1:]
            places = nodes - known[0] if consecutive else np.searchsorted(known, nodes)
            if (known.take(places, mode="clip") != nodes).any():
                raise ValueError("has elements whose nodes are not in the file")
            shape, order, _ = _element_type(kind)
            # A negative tag stands for an entity that its group lists backwards.
            names = (contents.names.get((shape.dim, abs(tag)), str(abs(tag))) for tag in groups if tag)
            contents.cells.append(Cells(shape, order, rows[places], table[:, 0], tuple(names)))
        return contents


def parse_gmsh(data: bytes) -> GmshContents:
    """Return the contents of a Gmsh file. Raises ValueError with a text that continues a sentence about the file."""
    data, parser = data.lstrip(), _Parser()
    if not data:
        raise ValueError("is empty")
    if b"\n" not in data:  # the line ends of old Macintoshes
        data = data.replace(b"\r", b"\n")
    if not data.startswith((b"$MeshFormat", b"$Comments")):
        other = next((name for start, name in _OTHER_FORMATS.items() if data.startswith(start)), None)
        other = other or ("a geometry that is not meshed yet" if _GEOMETRY.search(data) else None)
        if not other:
            raise ValueError("is not a Gmsh mesh; it should begin with $MeshFormat")
        advice = "only Gmsh meshes in the formats 2.2 to 4.1 are read, so save it as one"
        raise ValueError(f"is {other}; {advice}")
    for section, body in _sections(data):
        try:
            with np.errstate(invalid="ignore"):
                parser.read(section, body)
        except _Unsupported:
            raise
        except (ValueError, TypeError, OverflowError):
            expected = f"Gmsh's format {parser.version:g}"
            raise ValueError(f"is damaged: its section ${section} does not follow {expected}") from None
    return parser.finish()
