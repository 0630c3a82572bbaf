"""Small meshes for tests, and the deterministic model on them."""

import itertools
from pathlib import Path

import numpy as np
from support import problem_of

# Gmsh's element types, by dimension and number of corners
_TYPES = {(0, 1): 15, (1, 2): 1, (2, 3): 2, (2, 4): 3, (3, 4): 4, (3, 8): 5}
_CYCLE = [(0, 0), (1, 0), (1, 1), (0, 1)]


def write_gmsh(points, groups, path="mesh.msh"):
    """Write format 2.2. `groups` has (dimension, name, cells), with None for no group."""
    points = np.pad(np.asarray(points, float), ((0, 0), (0, 3 - len(points[0]))))
    names = [f'{dim} {tag} "{name}"' for tag, (dim, name, _) in enumerate(groups, 1) if name]
    nodes = [f"{tag} {x!r} {y!r} {z!r}" for tag, (x, y, z) in enumerate(points.tolist(), 1)]
    cells = [
        f"{_TYPES[dim, len(cell)]} 2 {tag * bool(name)} {tag} {' '.join(str(node + 1) for node in cell)}"
        for tag, (dim, name, own) in enumerate(groups, 1)
        for cell in own
    ]
    elements = [f"{tag} {cell}" for tag, cell in enumerate(cells, 1)]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for section, rows in (("PhysicalNames", names), ("Nodes", nodes), ("Elements", elements)):
        lines += [f"${section}", str(len(rows)), *rows, f"$End{section}"]
    Path(path).write_text("\n".join(lines) + "\n", "utf-8")
    return path


def cells_of(numbers):
    """Return the lines, quadrilaterals or hexahedra of a grid of nodes."""
    corners = {1: [(0,), (1,)], 2: _CYCLE, 3: [(*xy, z) for z in (0, 1) for xy in _CYCLE]}[numbers.ndim]
    starts = itertools.product(*(range(n - 1) for n in numbers.shape))
    return np.array([[numbers[tuple(np.add(start, step))] for step in corners] for start in starts])


def grid(*cells):
    """Return the points of a grid on the unit square or cube, and their numbers in the grid's shape."""
    places = np.stack(np.meshgrid(*(np.linspace(0, 1, n + 1) for n in cells), indexing="ij"), axis=-1)
    return places.reshape(-1, len(cells)), np.arange(places[..., 0].size).reshape(places.shape[:-1])


def block(numbers):
    """Return the groups of a grid: "body", and its ends "left" and "right"."""
    ends = [(numbers.ndim - 1, name, cells_of(numbers[end])) for name, end in (("left", 0), ("right", -1))]
    return [(numbers.ndim, "body", cells_of(numbers)), *ends]


def fixed(name, value=0):
    return {"name": name, "kind": "dirichlet", "value": value}


def flux(name):
    return {"name": name, "kind": "flux", "boundary": name}


def study_of(mesh, boundary, quantity, source=0, k=1, **tables):
    """A study whose k is known: a series with one term of 0, unless it has regions."""
    field = {} if "region" in tables else {"field": {"kind": "lognormal", "a0": k, "psi": 0, "terms": 1}}
    model = {"kind": "mesh", "mesh": mesh, "source": source}
    return {"model": model, "boundary": boundary, "quantity": quantity} | field | tables


def answers(study, levels=(0,)):
    """Return the outputs (levels, outputs), and the warnings as one text."""
    problem = problem_of(study)
    outputs = [problem.sampler.model.evaluate((level,), np.zeros((1, 1)))[0] for level in levels]
    return np.array(outputs), "\n".join(problem.warnings)
