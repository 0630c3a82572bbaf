"""The outline, boundaries that overlap, a high datum, and which studies count as another scheme."""

import numpy as np
import pytest
from meshing import answers, block, cells_of, fixed, flux, grid, study_of, write_gmsh
from support import MESHES, problem_of

SQUARE, CUBE = "example:unit-square.msh", MESHES / "unit-cube.msh"
FLUXES = [flux(name) for name in ("left", "right", "sides")]


@pytest.mark.parametrize("mesh", [SQUARE, CUBE])
@pytest.mark.parametrize("position", [0, 2])
@pytest.mark.parametrize(
    "rest",
    [{"kind": "dirichlet", "value": "y"}, {"kind": "robin", "transfer": 2, "value": 3}, {"kind": "no-flow"}],
)
def test_the_outline_takes_what_the_other_tables_leave(mesh, position, rest):
    boundary = [fixed("left", 1), {"name": "right", "kind": "neumann", "value": 2}]
    named = answers(study_of(mesh, [{"name": "sides"} | rest, *boundary], FLUXES, source=5), [1])[0][0]
    boundary.insert(position, {"name": "Outline"} | rest)
    outputs, warnings = answers(study_of(mesh, boundary, [*FLUXES, flux("outline")], source=5), [1])
    assert outputs[0] == pytest.approx([*named, 5], abs=1e-6) and "boundary" not in warnings


def test_the_outline_has_the_rims_of_holes_and_no_inner_lines():
    annulus, quantity = MESHES / "annulus-4.1-text.msh", [{"at": [2, 0]}]
    named = answers(study_of(annulus, [fixed("inner"), fixed("outer")], quantity, source=1))[0]
    assert answers(study_of(annulus, [fixed("outline")], quantity, source=1))[0] == pytest.approx(named)


def test_a_group_called_outline_is_that_group():
    points, numbers = grid(2, 2)
    path = write_gmsh(points, [block(numbers)[0], (1, "OUTLINE", cells_of(numbers[0]))])
    outputs, _ = answers(study_of(path, [fixed("outline")], [{"kind": "mean-pressure"}], source=1), [4])
    assert outputs[0, 0] == pytest.approx(1 / 3, rel=1e-3)


def test_a_facet_in_two_dirichlet_groups_counts_once():
    """u = 1 - x."""
    boundary = [fixed("boundary", "1 - x"), fixed("left", 1)]
    outputs, _ = answers(study_of(SQUARE, boundary, [*FLUXES, flux("boundary")]), [1])
    assert outputs[0] == pytest.approx([-1, 1, 0, 0], abs=1e-10)


def test_an_inflow_that_a_dirichlet_boundary_overrides_is_named():
    boundary = [fixed("boundary", "1 - x"), {"name": "left", "kind": "neumann", "value": 9}]
    outputs, warnings = answers(study_of(SQUARE, boundary, [flux("left")]))
    assert outputs[0, 0] == pytest.approx(-1) and "'left' has no effect" in warnings


@pytest.mark.parametrize("solver", ["auto", "petsc"])
@pytest.mark.parametrize("ends", [{"kind": "dirichlet"}, {"kind": "robin", "transfer": 3}])
def test_a_high_datum_costs_no_accuracy(solver, ends):
    def outputs_on(datum):
        boundary = [{"name": "left", "value": datum + 0.125} | ends, {"name": "right", "value": datum} | ends]
        quantity = [flux("right"), {"at": [0.3, 0.4, 0.5]}, {"kind": "mean-pressure"}]
        study = study_of(CUBE, boundary, quantity, k="exp(x * y + z)", solver={"kind": solver})
        return answers(study, [2])[0][0] - np.array([0, datum, datum])

    assert outputs_on(1.5e6) == pytest.approx(outputs_on(0), rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "parts"),
    [
        ({}, []),
        ({"source": "sin(3 * pi * x) * exp(-y^2) / (1 + x)", "k": "1 + x * y"}, []),
        ({"source": "where(x < 0.5, 1, 2)", "mesh": "grid.msh"}, []),
        ({"boundary": [fixed("left", 1500.1), fixed("right", 1500)]}, []),
        ({"boundary": [fixed("left", 1500.1), fixed("right", 1500)], "mesh": CUBE}, ["datum on a mesh"]),
        ({"source": "x < 0.501"}, ["fine features on a mesh"]),
        ({"boundary": [fixed("boundary"), fixed("right")]}, ["fluxes through overlapping boundaries"]),
        (
            {"mesh": MESHES / "plate-4.1.msh", "boundary": [fixed("rim")], "quantity": [flux("rim")]},
            ["groups and seams of a mesh"],
        ),
    ],
)
def test_only_studies_with_other_samples_have_another_scheme(changes, parts):
    points, numbers = grid(4, 4)
    write_gmsh(points, block(numbers), "grid.msh")
    plain = {"mesh": SQUARE, "boundary": [fixed("left", 1), fixed("right")], "quantity": [flux("right")]}
    scheme = problem_of(study_of(**plain | changes)).notes.scheme
    assert [part for part in scheme if "mesh" in part or "boundaries" in part] == parts
