"""Regenerates the shipped meshes and those of the tests. Needs `pip install gmsh`.

.venv/bin/python scripts/assets/make_meshes.py
"""

import argparse
import math
from contextlib import contextmanager
from pathlib import Path

import gmsh

ROOT = Path(__file__).parents[2]
SHIPPED, TESTS = ROOT / "miqmc_mpi/study/shipped", ROOT / "tests/meshes"
occ = gmsh.model.occ


@contextmanager
def session():
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield
    gmsh.finalize()


def name(dim, groups):
    """Name the entities whose bounding boxes lie in a group's box and in none before it."""
    taken = set()
    for label, (low, high) in groups.items():
        inside = gmsh.model.getEntitiesInBoundingBox(*(x - 1e-6 for x in low), *(x + 1e-6 for x in high), dim)
        tags = {tag for _, tag in inside} - taken
        gmsh.model.addPhysicalGroup(dim, sorted(tags), name=label)
        taken |= tags


def around(x, half_width, half_height):
    return (x - half_width, -half_height, 0), (x + half_width, half_height, 0)


def write(path, dim, size, version=4.1, binary=True):
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.model.mesh.generate(dim)
    gmsh.write(str(path))


def heat_exchanger(level):
    """A conductor of 2 x 1 with pipes of radius 0.2 at x = -0.5 and 0.5, in 0.2 of insulation."""
    with session():
        # Each circle starts at its left, so that the hottest point is a node of every mesh.
        pipes = [(2, occ.addDisk(x, 0, 0, 0.2, 0.2, zAxis=[0, 0, 1], xAxis=[-1, 0, 0])) for x in (-0.5, 0.5)]
        rectangles = [(2, occ.addRectangle(-1 - d, -0.5 - d, 0, 2 + 2 * d, 1 + 2 * d)) for d in (0, 0.2)]
        occ.cut(occ.fragment(rectangles[:1], rectangles[1:])[0], pipes)
        occ.synchronize()
        name(2, {"conductor": around(0, 1, 0.5), "insulator": around(0, 1.2, 0.7)})
        curves = {"hot pipe": around(-0.5, 0.2, 0.2), "cold pipe": around(0.5, 0.2, 0.2)}
        name(1, curves | {"interface": around(0, 1, 0.5), "outside": around(0, 1.2, 0.7)})
        size = 0.25 / 2**level

        def graded(dim, tag, x, y, z, wanted):
            """Finer at the pipes, and at the conductor's corners, where the insulator's solution is singular."""
            distance = math.hypot(abs(x) - 1, abs(y) - 0.5)
            to_pipe = math.hypot(abs(x) - 0.5, y)
            return size * min(max(distance / 0.3, size) ** 0.5, 1.6 * to_pipe, 1)

        gmsh.model.mesh.setSizeCallback(graded)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        write(SHIPPED / f"heat-exchanger-{level}.msh", 2, size)


def annulus(path, size, **form):
    """Radii 1, 2 and 3. Both materials are in the group "all" too."""
    with session():
        hole, *disks = [(2, occ.addDisk(0, 0, 0, r, r)) for r in (1, 2, 3)]
        occ.cut(occ.fragment(disks[:1], disks[1:])[0], [hole])
        occ.synchronize()
        name(2, {"core": around(0, 2, 2), "Shell": around(0, 3, 3)})
        name(2, {"all": around(0, 3, 3)})
        name(1, {"inner": around(0, 1, 1), "interface": around(0, 2, 2), "outer": around(0, 3, 3)})
        write(path, 2, size, **form)


def unit_box(path, dim, size, **form):
    with session():
        occ.addRectangle(0, 0, 0, 1, 1) if dim == 2 else occ.addBox(0, 0, 0, 1, 1, 1)
        occ.synchronize()
        low, high = (0, 0, 0), (1, 1, 1)
        name(dim, {"domain": (low, high)})
        name(dim - 1, {"left": (low, (0, 1, 1)), "right": ((1, 0, 0), high), "sides": (low, high)})
        name(dim - 1, {"boundary": (low, high)})
        gmsh.model.mesh.setSize(gmsh.model.getEntities(0), size)
        write(path, dim, size, **form)


def set_options(options):
    for key, value in options.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)


def plate(path, partitions=0, periodic=False, version=4.1, binary=False, **options):
    """The unit square as people draw it.

    Two sides are listed backwards, all are in a second group that has no name, and the line "survey" lies off it.
    """
    with session():
        geo = gmsh.model.geo
        corners = [geo.addPoint(x, y, 0) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1), (2, 0), (2, 1))]
        lines = [geo.addLine(corners[a], corners[b]) for a, b in ((0, 1), (1, 2), (3, 2), (0, 3), (4, 5))]
        loop = [lines[0], lines[1], -lines[2], -lines[3]]
        surface = geo.addPlaneSurface([geo.addCurveLoop(loop)])
        geo.synchronize()
        if periodic:
            gmsh.model.mesh.setPeriodic(
                1, [lines[1]], [lines[3]], [1, 0, 0, 1, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]
            )
        gmsh.model.addPhysicalGroup(1, loop, 10, "rim")
        gmsh.model.addPhysicalGroup(1, lines[:4], 11)
        gmsh.model.addPhysicalGroup(1, lines[4:], 12, "survey")
        gmsh.model.addPhysicalGroup(2, [surface], 10, "plate")
        set_options(
            {"MeshSizeMin": 0.4, "MeshSizeMax": 0.4, "MshFileVersion": version, "Binary": binary} | options
        )
        gmsh.model.mesh.generate(2)
        if partitions:
            gmsh.model.mesh.partition(partitions)
        gmsh.write(str(path))


def body(path, shape, size, layers=0, recombined=False, **options):
    """A unit "square", "cube", "disc" or "ball", perhaps extruded to a height of 1. Its whole boundary is "rim"."""
    with session():
        {
            "square": lambda: occ.addRectangle(0, 0, 0, 1, 1),
            "cube": lambda: occ.addBox(0, 0, 0, 1, 1, 1),
            "disc": lambda: occ.addDisk(0, 0, 0, 1, 1),
            "ball": lambda: occ.addSphere(0, 0, 0, 1),
        }[shape]()
        if layers:
            occ.extrude([(2, 1)], 0, 0, 1, [layers], recombine=True)
        occ.synchronize()
        dim = gmsh.model.getDimension()
        if recombined:
            gmsh.model.mesh.setRecombine(2, 1)
        gmsh.model.addPhysicalGroup(dim, [1], name="body")
        gmsh.model.addPhysicalGroup(dim - 1, [tag for _, tag in gmsh.model.getEntities(dim - 1)], name="rim")
        gmsh.model.mesh.setSize(gmsh.model.getEntities(0), size)
        set_options(options)
        write(path, dim, size)


def kinds_of_files():
    plate(TESTS / "plate-4.1.msh")
    plate(TESTS / "plate-4.0.msh", version=4.0)
    plate(TESTS / "plate-save-all.msh", SaveAll=1)
    plate(TESTS / "plate-periodic.msh", periodic=True)
    plate(TESTS / "plate-quadrilaterals.msh", RecombineAll=1, version=2.2)
    plate(TESTS / "plate-order-3.msh", ElementOrder=3, SecondOrderIncomplete=1, binary=True)
    plate(TESTS / "no-groups-2.2.msh", SaveAll=1, version=2.2)
    for version in (2.2, 4.1):
        form = {"version": version, "binary": True}
        plate(TESTS / f"plate-parametric-{version}.msh", SaveParametric=1, **form)
        plate(TESTS / f"plate-partitioned-{version}.msh", 3, PartitionCreateGhostCells=1, **form)
    plate(TESTS / "partition.msh", 2, PartitionSplitMeshFiles=1)
    (TESTS / "partition_2.msh").unlink()
    body(TESTS / "cube-hexahedra.msh", "square", 0.6, layers=2, recombined=True)
    body(TESTS / "cube-prisms.msh", "square", 0.8, layers=2, ElementOrder=2, SecondOrderIncomplete=1)
    body(TESTS / "cube-pyramids.msh", "cube", 1.0, recombined=True)
    body(TESTS / "disc-order-2.msh", "disc", 0.5, ElementOrder=2)
    body(TESTS / "disc-order-3.msh", "disc", 0.5, recombined=True, ElementOrder=3)
    body(TESTS / "cylinder-order-2.msh", "disc", 0.6, layers=1, recombined=True, ElementOrder=2)
    body(TESTS / "ball-order-2.msh", "ball", 0.7, ElementOrder=2)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter).parse_args()
    TESTS.mkdir(exist_ok=True)
    for level in range(5):
        heat_exchanger(level)
    unit_box(SHIPPED / "unit-square.msh", 2, 0.25, version=4.1, binary=False)
    unit_box(TESTS / "unit-cube.msh", 3, 0.6, version=4.1, binary=False)
    for version in (2.2, 4.1):
        for binary in (False, True):
            annulus(
                TESTS / f"annulus-{version}-{'binary' if binary else 'text'}.msh",
                0.8,
                version=version,
                binary=binary,
            )
    kinds_of_files()
    for level in (1, 2):
        annulus(TESTS / f"annulus-fine-{level}.msh", 0.8 / 2**level, version=4.1)
