"""Gmsh files as people have them. Each gives the right answer, or a message with the true cause."""

import math
from pathlib import Path

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from meshing import answers, block, cells_of, fixed, flux, grid, study_of, write_gmsh
from references import CUBE_CENTRE, SQUARE_CENTRE
from support import MESHES

from miqmc_mpi import InputError
from miqmc_mpi.models.mesh.gmsh.file import read_gmsh
from miqmc_mpi.models.mesh.simplices import among, measures

ENDS = [fixed("left", 1), fixed("right")]


def read(path):
    return read_gmsh(Path(path).read_bytes())


def extrapolated(outputs):
    return (4 * outputs[-1] - outputs[-2]) / 3


@pytest.mark.parametrize("name", ["rim", "11", "outline"])
@pytest.mark.parametrize("path", sorted(MESHES.glob("plate-*.msh")), ids=lambda path: path.stem)
def test_every_way_to_save_a_square(path, name):
    study = study_of(path, [fixed(name)], [{"at": [0.5, 0.5]}, flux(name)], source=1)
    ((centre, outflow),), warnings = answers(study, [3])
    assert centre == pytest.approx(SQUARE_CENTRE, rel=4e-3) and outflow == pytest.approx(1)
    assert "'survey'" in warnings and ("periodic links" in warnings) == ("periodic" in path.stem)


def test_format_4_0_as_binary():
    points, numbers = grid(2, 2)
    meshio.gmsh.write("old.msh", meshio.Mesh(points, [("quad", cells_of(numbers))]), "4.0", binary=True)
    assert abs(read("old.msh").signed_volumes).sum() == pytest.approx(1)


@pytest.mark.parametrize("cells", ["hexahedra", "prisms", "pyramids"])
def test_solids_are_split_into_tetrahedra_that_fit(cells):
    mesh = read(path := MESHES / f"cube-{cells}.msh")
    assert among(mesh.outline, mesh.boundaries["rim"]).all() and not mesh.warnings
    assert measures(mesh.points[mesh.outline]).sum() == pytest.approx(6)
    outputs, _ = answers(study_of(path, [fixed("rim")], [{"at": [0.5] * 3}], source=1), [1, 2])
    assert extrapolated(outputs) == pytest.approx(CUBE_CENTRE, rel=0.03)


@given(st.integers(0, 2**32), st.sampled_from([(3, 2), (2, 2, 2)]), st.sampled_from([0, 0.15, 0.3]))
def test_distorted_cells_fill_their_box_however_they_are_numbered(seed, cells, distortion):
    random, (points, numbers) = np.random.default_rng(seed), grid(*cells)
    points += (points % 1 > 0) * random.uniform(-distortion, distortion, points.shape) / cells
    order = random.permutation(len(points))
    groups = block(order[numbers])
    mirrored = random.random(len(body := groups[0][2])) < 0.5
    body[mirrored] = body[mirrored][:, [1, 0, 3, 2, 5, 4, 7, 6][: body.shape[1]]]
    mesh = read(write_gmsh(points[np.argsort(order)], groups)).refined()
    assert abs(mesh.signed_volumes[mesh.regions["body"]]).sum() == pytest.approx(1)
    assert measures(mesh.points[mesh.boundaries["left"]]).sum() == pytest.approx(1)
    assert len(mesh.sides(mesh.boundaries["left"])[0]) == len(mesh.boundaries["left"])


@pytest.mark.parametrize("axes", [[0, 1, 2], [2, 0, 1]], ids=["lying", "upright"])
def test_thin_warped_layers_keep_their_volume(axes):
    points, numbers = grid(3, 3, 2)
    x, y, z = points.T
    points[:, 2] = 0.3 * np.sin(5 * x * y) + 1e-3 * z * (1 + x * y)
    mesh = read(write_gmsh(points[:, axes], block(numbers)))
    assert abs(mesh.refined().refined().signed_volumes).sum() == pytest.approx(1.25e-3, rel=1e-3)
    assert not mesh.warnings


def test_a_concave_and_a_collapsed_quadrilateral():
    points = [[0, 0], [1, 0], [0.3, 0.3], [0, 1], [1, 1]]
    mesh = read(write_gmsh(points, [(2, "body", [[1, 2, 3, 0], [1, 4, 2, 2], [2, 4, 3]])]))
    assert len(mesh.elements) == 4 and abs(mesh.signed_volumes).sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "volume", "accuracy"),
    [
        ("disc-order-2", math.pi, 2e-4),
        ("disc-order-3", math.pi, 2e-4),
        ("cylinder-order-2", math.pi, 3e-4),
        ("ball-order-2", 4 * math.pi / 3, 5e-3),
    ],
)
def test_refinement_follows_curved_edges(name, volume, accuracy):
    meshes = [read(MESHES / f"{name}.msh")]
    meshes += [second := meshes[0].refined(), second.refined()]
    volumes = [abs(mesh.signed_volumes).sum() for mesh in meshes]
    assert volumes[0] < 0.97 * volume and extrapolated(volumes) == pytest.approx(volume, rel=accuracy)
    assert any("parabolas" in each for each in meshes[0].warnings) == name.endswith("3")


def test_the_solution_on_a_disc_of_second_order():
    """u = (1 - r^2) / 4. The second point lies beyond the chords."""
    quantity = [{"kind": "mean-pressure"}, {"at": [0.999 * math.cos(0.25), 0.999 * math.sin(0.25)]}]
    outputs, _ = answers(study_of(MESHES / "disc-order-2.msh", [fixed("rim")], quantity, source=1), [3, 4])
    assert extrapolated(outputs)[0] == pytest.approx(1 / 8, rel=2e-4)
    assert outputs[1, 1] == pytest.approx((1 - 0.999**2) / 4, abs=1e-4)
    with pytest.raises(InputError, match="outside the mesh"):
        answers(study_of(MESHES / "disc-order-2.msh", [fixed("rim")], [{"at": [0.73, 0.73]}]))


def test_a_curved_element_that_folds_is_made_straight():
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0.5, 0.6, 0], [0.5, 0.5, 0], [0, 0.5, 0]])
    meshio.gmsh.write("fold.msh", meshio.Mesh(points, [("triangle6", [range(6)])]), "4.1")
    mesh = read("fold.msh")
    assert "fold over" in mesh.warnings[0] and abs(mesh.refined().signed_volumes).sum() == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("columns", "along", "up"), [([0, 2], "x", "z"), ([1, 2], "y", "Z"), ([0, 2], "x", "y")]
)
def test_a_vertical_section_has_its_own_axes(columns, along, up):
    """u = along + 2 up, with k = 1 + up and a source of -2."""
    flat, numbers = grid(3, 3)
    points = np.full((len(flat), 3), 7.0)
    points[:, columns] = flat
    boundary, path = [fixed("outline", f"{along} + 2 * {up}")], write_gmsh(points, block(numbers))
    outputs, warnings = answers(study_of(path, boundary, [{"at": [0.2, 0.7]}], -2, f"1 + {up}"))
    assert outputs[0, 0] == pytest.approx(1.6) and ("y is read as z" in warnings) == (up == "y")
    with pytest.raises(InputError, match="model.source: the mesh lies in the .-z plane"):
        answers(study_of(path, boundary, [{"at": [0.2, 0.7]}], "x + y + z"))


@pytest.mark.parametrize("cells", [(4, 3), (2, 2, 2)])
def test_map_coordinates_change_nothing(cells):
    def outputs_at(corner):
        points, numbers = grid(*cells)
        path = write_gmsh(corner + 30 * points, block(numbers))
        source = f"sin((x - {corner[0]}) / 5)"
        study = study_of(path, ENDS, [{"at": (corner + 12).tolist()}, flux("right")], source)
        return answers(study, [1])[0]

    far = np.array([512345.678, 5712345.678, 1500.0])[: len(cells)]
    assert outputs_at(far) == pytest.approx(outputs_at(0 * far), rel=1e-6)


def two_blocks(second=(2, 2), start=1.0, seam=None):
    """Two grids with nodes of their own, of which the second begins at x = `start`."""
    (first_points, first), (points, numbers) = grid(*[2] * len(second)), grid(*second)
    points[:, 0] += start
    one, other = block(first), block(numbers + first.size)
    groups = [one[0], other[0], one[1], other[2], (one[2][0], seam, [*one[2][2], *other[1][2]])]
    return write_gmsh(np.vstack([first_points, points]), groups)


@pytest.mark.parametrize("cells", [(2, 2), (3, 2, 2)])
def test_duplicate_nodes_between_parts_are_joined(cells):
    outputs, warnings = answers(study_of(two_blocks(cells, 1 + 1e-12), ENDS, [flux("right")]))
    assert outputs[0, 0] == pytest.approx(0.5) and "duplicate node" in warnings


@pytest.mark.parametrize("cells", [(2, 2), (2, 3)])
def test_a_seam_with_a_condition_stays_open(cells):
    boundary = [*ENDS, {"name": "Wall", "kind": "no-flow"}]
    outputs, warnings = answers(study_of(two_blocks(cells, seam="wall"), boundary, [flux("right")]))
    assert outputs[0, 0] == pytest.approx(0, abs=1e-12) and "model.mesh" not in warnings


@pytest.mark.parametrize("pieces", [1, 2])
def test_a_slit_is_kept_and_is_no_part_of_the_outline(pieces):
    points, numbers = grid(2, 2)
    left, right = numbers[:2], numbers[1:].copy()
    right[0, 0] = len(points)
    points, cells = np.vstack([points, points[left[1, 0]]]), np.vstack([cells_of(left), cells_of(right)])
    copies = [(2, "body", cells + k * len(points)) for k in range(pieces)]
    mesh = read(write_gmsh(np.vstack([points + 2 * k for k in range(pieces)]), copies))
    assert "slit" in mesh.warnings[0] and (len(mesh.points), len(mesh.outline)) == (10 * pieces, 8 * pieces)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"second": (2, 3)}, r"touch at \[1, .*nodes do not match"),
        ({"start": 0.7}, "overlap"),
        ({"start": 0.0}, "overlap"),
        ({"second": (2, 2, 2), "start": 0.9}, "overlap"),
    ],
)
def test_parts_that_do_not_fit_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        read(two_blocks(**arguments))


def test_groups_of_lower_dimension_that_take_no_part_are_named():
    points, numbers = grid(2, 2, 2)
    inner = [(2, "fault", cells_of(numbers[1])), (1, "shaft", cells_of(numbers[1, 1])), (0, "well", [[13]])]
    path = write_gmsh(points, [*block(numbers), *inner, (2, "top", cells_of(numbers[:, :, -1]))])
    warnings = answers(study_of(path, ENDS, [flux("right")]))[1]
    assert all(name in warnings for name in ("'fault'", "'shaft'", "'well'", "take no part"))
    assert "'top'" not in warnings
    assert "'fault'" not in answers(study_of(path, [*ENDS, fixed("fault")], [flux("right")]))[1]
    barrier = [*ENDS, {"name": "fault", "kind": "no-flow"}]
    assert "does not stop the flow" in answers(study_of(path, barrier, [flux("right")]))[1]
    with pytest.raises(InputError, match="'shaft' in .* is a group of lines"):
        answers(study_of(path, [fixed("shaft")], [flux("right")]))


@pytest.mark.parametrize(("name", "warned"), [("interface", False), ("fracture", True)])
def test_a_line_between_regions_may_be_just_their_interface(name, warned):
    points, numbers = grid(2, 2)
    halves = [
        (2, "a", cells_of(numbers[:2])),
        (2, "b", cells_of(numbers[1:])),
        (1, name, cells_of(numbers[1])),
    ]
    regions = [{"name": "a", "coefficient": 1}, {"name": "b", "coefficient": 2}]
    study = study_of(write_gmsh(points, halves), [fixed("outline")], [flux("outline")], region=regions)
    assert (name in answers(study)[1]) == warned


def test_a_region_and_a_boundary_may_share_a_name_in_a_windows_encoding():
    points, numbers = grid(2, 2)
    path = Path(write_gmsh(points, [(dim, "Süd", cells) for dim, _, cells in block(numbers)]))
    path.write_bytes(path.read_text("utf-8").encode("cp1252"))
    mesh = read(path)
    assert len(mesh.regions["Süd"]) == 8 and len(mesh.boundaries["Süd"]) == 4


@pytest.mark.parametrize(
    ("path", "name", "message"),
    [
        ("plate-4.1.msh", "survey", "'survey' in .* lies off the mesh"),
        ("no-groups-2.2.msh", "rim", "'rim' in .* has a name but no elements.*SaveAll"),
        ("no-groups-2.2.msh", "edge", 'not named. "outline" stands for'),
        ("partition_1.msh", "rim", "one of 2 partitions"),
    ],
)
def test_a_missing_group_is_refused_with_its_cause(path, name, message):
    with pytest.raises(InputError, match=message):
        answers(study_of(MESHES / path, [fixed(name)], [{"at": [0.5, 0.5]}]))


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([(1, "rim", [[0, 1]])], "only lines.*physical groups"),
        ([(2, "lid", [[0, 1, 2]])], "not lie in a plane"),
    ],
)
def test_a_file_without_a_domain_is_refused(groups, message):
    with pytest.raises(ValueError, match=message):
        read(write_gmsh(np.eye(3), groups))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"# vtk DataFile", "a VTK file"),
        (b"// a plate\nPoint(1) = {0, 0, 0};", "not meshed yet"),
        (b"$MeshFormat\n3 0 8\n$EndMeshFormat\n", "format 3"),
    ],
)
def test_another_format_is_named(data, message):
    with pytest.raises(ValueError, match=message):
        read_gmsh(data)


@pytest.mark.parametrize("name", ["4.1", "quadrilaterals", "partitioned-2.2", "partitioned-4.1"])
@given(st.floats(0, 1), st.integers(0, 9), st.binary(max_size=4))
def test_damage_gives_a_message_and_no_crash(name, where, lost, junk):
    data = (MESHES / f"plate-{name}.msh").read_bytes()
    start = int(where * len(data))
    try:
        read_gmsh(data[:start] + junk + data[start + lost :])
    except ValueError as error:
        assert str(error).startswith(("is ", "has ", "holds "))
