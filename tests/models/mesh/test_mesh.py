"""Meshes, their files, and finite elements with known coefficients."""

import math
from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
from support import MESHES, problem_of

from miqmc_mpi import InputError
from miqmc_mpi.models.mesh.gmsh.file import read_gmsh
from miqmc_mpi.models.mesh.linear_elements import basis_on
from miqmc_mpi.models.mesh.problem import Hierarchy
from miqmc_mpi.study.paths import located

BOXES = {2: "example:unit-square.msh", 3: str(MESHES / "unit-cube.msh")}
ANNULUS = MESHES / "annulus-2.2-text.msh"
RINGS = [{"name": "core", "coefficient": 5}, {"name": "shell", "coefficient": 0.5}]
WALLS = [
    {"name": "inner", "kind": "dirichlet", "value": 100},
    {"name": "outer", "kind": "robin", "value": 20, "transfer": 2},
]


def model_of(mesh=ANNULUS, region=RINGS, boundary=WALLS, quantity=({"at": [2, 0]},), **solver):
    study = {
        "model": {"kind": "mesh", "mesh": mesh},
        "region": region,
        "boundary": boundary,
        "quantity": quantity,
    }
    return problem_of(study, solver={"tolerance": 1e-12} | solver).sampler.model


def solve(model, level=0):
    return model.evaluate((level,), np.zeros((1, 1)))[0]


@pytest.mark.parametrize("dim", BOXES)
def test_refinement_keeps_volume_names_and_shape(dim):
    meshes = Hierarchy([read_gmsh(located(BOXES[dim]).read_bytes())])
    qualities = []
    for level in range(4):
        mesh = meshes[level]
        assert meshes.sizes(level) == (len(mesh.points), len(mesh.elements))
        assert abs(mesh.signed_volumes[mesh.regions["domain"]]).sum() == pytest.approx(1)
        assert (mesh.points[mesh.boundaries["right"], 0] == 1).all()
        assert len(mesh.sides(mesh.boundaries["boundary"])[0]) == len(basis_on(mesh).mesh.boundary_facets())
        qualities.append(
            (abs(mesh.signed_volumes) / mesh.points[mesh.elements].var(axis=1).sum(axis=1) ** (dim / 2)).min()
        )
    assert qualities[3] > 0.99 * qualities[1] > 0.5 * qualities[0]


@pytest.mark.parametrize("kind", ["batched", "petsc"])
@pytest.mark.parametrize("dim", BOXES)
def test_second_order_on_a_manufactured_solution(dim, kind):
    """u = sin(x + 2y + 3z) and k = exp(x + y), with one side each of Dirichlet, Robin and Neumann type."""
    phase, squares = ("(x + 2*y)", 5) if dim == 2 else ("(x + 2*y + 3*z)", 14)
    u, flow = f"sin{phase}", f"exp(x + y) * cos{phase}"
    region = [
        {
            "name": "domain",
            "coefficient": "exp(x + y)",
            "source": f"{squares} * exp(x + y) * {u} - 3 * {flow}",
        }
    ]
    quantity = [{"kind": "flux", "boundary": name} for name in ("left", "right")]
    quantity = [each | {"name": each["boundary"]} for each in quantity] + [{"kind": "mean-temperature"}]
    waves = np.array([1, 2, 3][:dim])

    def integral(rates):
        return np.prod(np.expm1(rates) / rates)

    across = integral(1j * waves[1:] + [1, 0][: dim - 1])
    truth = [across.real, -(np.exp(1 + 1j) * across).real, integral(1j * waves).imag]
    for right in (
        {"kind": "robin", "transfer": 2, "value": f"{u} + {flow} / 2"},
        {"kind": "neumann", "value": flow},
    ):
        boundary = [{"name": name, "kind": "dirichlet", "value": u} for name in ("left", "sides")]
        errors = []
        for level in (1, 2, 3) if dim == 3 else (2, 3, 4):
            whole = {"kind": "field", "level": level}
            model = model_of(
                BOXES[dim], region, [*boundary, {"name": "right"} | right], [*quantity, whole], kind=kind
            )
            values, basis = solve(model, level), basis_on(model.problem.meshes[level])
            gap = skfem.Functional(lambda w: (w.u - np.sin(np.einsum("x,x...", waves, w.x))) ** 2)
            errors.append([*abs(values[:3] - truth), math.sqrt(gap.assemble(basis, u=values[3:]))])
        orders = np.log2(np.divide(errors[1], errors[2]))
        assert orders[3] == pytest.approx(2, abs=0.12) and orders.min() > 1.6


def test_two_materials_in_an_annulus():
    """Resistances in series, on meshes that are not nested."""
    resistances = np.array([math.log(2) / 5, math.log(1.5) / 0.5, 1 / (3 * 2)]) / (2 * math.pi)
    heat = 80 / resistances.sum()
    files = [ANNULUS, MESHES / "annulus-fine-1.msh", MESHES / "annulus-fine-2.msh"]
    quantity = [{"at": [2, 0]}, *({"name": n, "kind": "flux", "boundary": n} for n in ("inner", "outer"))]
    values = np.array([solve(model_of(files, quantity=quantity), level) for level in range(3)])
    errors = abs(values / [100 - heat * resistances[0], -heat, heat] - 1)
    assert (errors[2] < 1e-3).all() and errors[2].max() < errors[0].max() / 8
    np.testing.assert_allclose(values[:, 1], -values[:, 2], rtol=1e-10)


def test_the_fluxes_add_up_to_the_source():
    boundary = [{"name": "left", "kind": "dirichlet", "value": "y"}, {"name": "sides", "kind": "dirichlet"}]
    boundary += [{"name": "right", "kind": "robin", "transfer": 3, "value": 1}]
    quantity = [{"name": each["name"], "kind": "flux", "boundary": each["name"]} for each in boundary]
    model = model_of(
        BOXES[3], [{"name": "domain", "coefficient": "1 + z", "source": "6 * x"}], boundary, quantity
    )
    assert solve(model, 1).sum() == pytest.approx(3, rel=1e-9)


def test_a_mesh_with_every_node_fixed():
    tags = {"gmsh:physical": [[1, 1, 1], [2]], "gmsh:geometrical": [[1, 1, 1], [1]]}
    cells = [("line", [[0, 1], [1, 2], [2, 0]]), ("triangle", [[0, 1, 2]])]
    meshio.gmsh.write("one.msh", meshio.Mesh(np.eye(3, k=-1), cells, cell_data=tags), "2.2", binary=False)
    model = model_of(
        "one.msh",
        [{"name": 2, "coefficient": 1}],
        [{"name": 1, "kind": "dirichlet", "value": "x"}],
        [{"at": [0.25, 0.5]}],
    )
    assert [solve(model, level)[0] for level in range(3)] == pytest.approx([0.25] * 3)


@pytest.mark.parametrize(
    ("form", "saved"),
    [
        *((form, bytes) for form in ("2.2-binary", "4.1-binary", "4.1-text")),
        ("4.1-text", lambda data: data.replace(b"\n", b"\r\n")),
        ("2.2-text", lambda data: data.replace(b"\n", b"\r")),
        ("4.1-text", lambda data: data.decode().encode("utf-8-sig")),
        ("2.2-text", lambda data: data.decode().replace("\n", "\r\n").encode("utf-16")),
    ],
)
def test_every_format_gives_the_same_answer(form, saved):
    Path("saved.msh").write_bytes(saved((MESHES / f"annulus-{form}.msh").read_bytes()))
    quantity = [{"at": [2, 0]}, {"kind": "mean-pressure", "region": "all"}]
    assert solve(model_of("saved.msh", quantity=quantity), 1) == pytest.approx(
        solve(model_of(quantity=quantity), 1), rel=1e-10
    )


def changed(change):
    mesh = meshio.gmsh.read(MESHES / "annulus-4.1-text.msh")
    change(mesh)
    meshio.gmsh.write(
        "changed.msh",
        meshio.Mesh(mesh.points, mesh.cells, cell_data=mesh.cell_data, field_data=mesh.field_data),
        "2.2",
    )
    return "changed.msh"


@pytest.mark.parametrize("every", [1, 3])
def test_elements_may_be_numbered_clockwise(every):
    def turn(mesh):
        mesh.cells[-1].data[::every] = mesh.cells[-1].data[::every, ::-1].copy()

    assert solve(model_of(changed(turn))) == pytest.approx(solve(model_of()))


def fold(mesh):
    a, b, c = mesh.cells[-1].data[3]
    mesh.points[a] = mesh.points[b] + mesh.points[c] - mesh.points[a]


def flatten(mesh):
    a, b, c = mesh.cells[-1].data[3]
    mesh.points[a] = (mesh.points[b] + mesh.points[c]) / 2


@pytest.mark.parametrize(("change", "message"), [(fold, r"overlap at \[.*inverted"), (flatten, "degenerate")])
def test_bad_elements_are_named_as_such(change, message):
    with pytest.raises(InputError, match=f"model.mesh: .*changed.msh: .*{message}"):
        model_of(changed(change))


def test_a_loose_piece_is_found():
    def add_island(mesh):
        mesh.cells[-1].data = np.vstack([mesh.cells[-1].data, len(mesh.points) + np.arange(3)])
        mesh.points = np.vstack([mesh.points, np.eye(3, k=-1) + [9, 9, 0]])
        for tags in mesh.cell_data.values():
            tags[-1] = np.append(tags[-1], tags[-1][0])

    with pytest.raises(InputError, match=r"boundary: the piece .* at \[9, 9\] has no Dirichlet or Robin"):
        model_of(changed(add_island))


@pytest.mark.parametrize("form", ["2.2-text", "4.1-text", "4.1-binary"])
@pytest.mark.parametrize(
    "damage", [lambda data: data[:-200], lambda data: data[:900] + data[1200:], lambda data: b"Point(1)"]
)
def test_a_damaged_file_is_refused(form, damage):
    Path("bad.msh").write_bytes(damage((MESHES / f"annulus-{form}.msh").read_bytes()))
    with pytest.raises(InputError, match="model.mesh: .*bad.msh: "):
        model_of("bad.msh")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"region": [{"name": "kore"}]}, "region.0.name: 'kore' .*'core'.*'Shell'.*'inner'"),
        ({"region": RINGS[:1]}, "region: .* in no .*'Shell'"),
        ({"region": [*RINGS, {"name": "all"}]}, "region: .* more than one"),
        (
            {"region": [RINGS[0], {"name": "shell", "coefficient": "x"}]},
            "region.1.coefficient: should be positive",
        ),
        ({"region": [RINGS[0], {"name": "shell", "source": "log(x)"}]}, "region.1.source: is not finite at"),
        ({"region": [RINGS[0], {"name": "shell", "source": "z"}]}, "region.1.source: .*unknown name 'z'"),
        (
            {"region": [RINGS[0], {"name": "shell", "field": {"varience": 1}}]},
            "region.1.field.varience: .*'variance'",
        ),
        (
            {"boundary": [{"name": "wall", "kind": "dirichlet"}]},
            "boundary.0.name: .*'inner', 'interface', 'outer'",
        ),
        ({"boundary": [{"name": "inner", "kind": "neumann"}]}, "no Dirichlet or Robin boundary"),
        ({"boundary": [{"name": "inner", "kind": "robin"}]}, "boundary.0.transfer"),
        ({"boundary": [{"name": "inner"}]}, "boundary.0.kind: is missing"),
        ({"boundary": WALLS * 2}, "boundary.2.name: 'inner' already"),
        ({"quantity": [{"at": [0, 0]}]}, "quantity.0.at: .* outside the mesh"),
        ({"quantity": [{"at": [2, 0, 0]}]}, "quantity.0.at: has 3 coordinates"),
        ({"quantity": [{"kind": "flux", "boundary": "interface"}]}, "quantity.0.boundary: .* not insulated"),
        ({"quantity": [{"kind": "field", "level": 9}]}, "quantity.0.level: .* nodes"),
        ({"mesh": "none.msh"}, "model.mesh: .*No such file"),
        ({"mesh": [MESHES / "annulus-fine-1.msh", ANNULUS]}, "from coarse to fine"),
        ({"memory_gb": 1e-4}, "model.mesh: .* needs"),
    ],
)
def test_a_study_that_does_not_fit_its_mesh_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        model_of(**arguments)
