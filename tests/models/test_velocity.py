"""The Darcy velocity at a point, on boxes and meshes, against exact solutions."""

import math

import numpy as np
import pytest
from flows import UNIFORM, K, heads
from meshing import answers, block, cells_of, grid, write_gmsh
from scipy.special import roots_hermitenorm
from support import problem_of

import miqmc_mpi


def velocity(at, component="x"):
    return {"kind": "darcy-velocity", "name": f"{component} {at}", "at": list(at), "component": component}


def model_of(name, dim=2, **keys):
    """The unit square or cube. The mesh's inner nodes are off the grid."""
    if name != "mesh":
        return {"dim": dim, "discretisation": name} | keys
    points, numbers = grid(*[4 if dim == 2 else 2] * dim)
    points += 0.05 * np.random.default_rng(0).uniform(-1, 1, points.shape) * (points % 1 > 0)
    groups = zip(("body", "west", "east"), block(numbers), strict=True)
    return {
        "kind": "mesh",
        "mesh": write_gmsh(points, [(n, name, cells) for name, (n, _, cells) in groups]),
    } | keys


def flow_cell(name, **keys):
    if name == "mesh":
        return {"model": model_of(name, **keys), "boundary": heads(west=1, east=0)}
    return {"model": model_of(name, boundary="flow-cell", **keys)}


def known(k):
    return {"kind": "lognormal", "a0": k, "psi": 0, "terms": 1}


def by_level(study, levels):
    model = problem_of({"field": UNIFORM, "solver": {"tolerance": 1e-12}} | study).sampler.model
    return np.array([model.evaluate((level,) * model.directions, np.zeros((1, 1)))[0] for level in levels])


@pytest.mark.parametrize("name", ["finite-volume", "mesh"])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_uniform_flow_is_exact_everywhere_with_anisotropy_and_thickness(name, dim):
    slopes = np.array([2.0, -1, 3][:dim])
    model = model_of(name, dim, vertical_anisotropy=0.25, **({"thickness": 7} if dim == 2 else {}))
    points = [[0.3, 0.6, 0.45][:dim], [0, 0.02, 1][:dim], [1] * dim]
    quantities = [velocity(at, component) for at in points for component in [*"xyz"[:dim], "magnitude"]]
    boundary = heads(outline="900 + 2 * x - y" + (" + 3 * z" if dim == 3 else ""))
    flux = -K * slopes * [1, 1, 0.25][-dim:]
    found = by_level({"model": model, "boundary": boundary, "quantity": quantities}, [0, 1])
    np.testing.assert_allclose(found, np.tile([*flux, np.linalg.norm(flux)], (2, 3)), rtol=1e-8)


def test_the_velocity_through_robin_faces_inflows_and_recharge():
    model = {"dim": 3, "recharge": 0.5}
    boundary = [
        {"name": "top", "kind": "flux", "value": 1},
        {"name": "bottom", "kind": "robin", "transfer": 3},
    ]
    quantities = [velocity([0.3, 0.6, z], "z") for z in (0, 0.4, 1)]
    np.testing.assert_allclose(
        by_level({"model": model, "boundary": boundary, "quantity": quantities}, [0]), -1.5
    )


@pytest.mark.parametrize("name", ["finite-volume", "mixed-fe", "mesh"])
def test_the_error_is_of_second_order_and_smooth_in_h(name):
    """For a source of 1 and p = 0 round the unit square, by the series of cosines. The points are on no grid."""
    points, n = np.array([[0.2183, 0.6437], [0.83, 0.29]]), np.pi * np.arange(1, 200, 2)[:, None]
    x, y = points.T
    terms = 4 / n**2 / np.cosh(n / 2)
    along_x = x - 0.5 + (terms * np.cos(n * x) * np.cosh(n * (y - 0.5))).sum(axis=0)
    along_y = (terms * np.sin(n * x) * np.sinh(n * (y - 0.5))).sum(axis=0)
    quantities = [velocity(at, component) for component in "xy" for at in points.tolist()]
    study = {"model": model_of(name, source=1), "quantity": quantities}
    errors = by_level(study | ({"boundary": heads(outline=0)} if name == "mesh" else {}), [2, 3, 4]) - [
        *along_x,
        *along_y,
    ]
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 2, atol=0.5)


@pytest.mark.parametrize("name", ["finite-volume", "mixed-fe", "mesh"])
def test_nothing_is_averaged_across_the_border_of_a_zone(name):
    quantities = [velocity([0.4, y]) for y in (0.499, 0.5, 0.501)]
    study = flow_cell(name) | {"zone": [{"layer": [0.5, 1], "mean_log10": -1}], "quantity": quantities}
    np.testing.assert_allclose(by_level(study, [0, 1]), [[K, 0.1, 0.1]] * 2, rtol=1e-7)


def test_nothing_is_averaged_across_a_region_or_an_inner_boundary():
    points, numbers = grid(4, 4)
    lower, upper = cells_of(numbers[:, :3]), cells_of(numbers[:, 2:])
    groups = [(2, "sand", lower), (2, "silt", upper), (1, "drain", cells_of(numbers[2])), *block(numbers)[1:]]
    study = {
        "model": {"kind": "mesh", "mesh": write_gmsh(points, groups)},
        "region": [{"name": "sand", "coefficient": 10}, {"name": "silt", "coefficient": 1}],
        "boundary": heads(left=1, drain=0, right=2),
        "quantity": [velocity([x, y]) for x in (0.49, 0.51) for y in (0.49, 0.51)],
    }
    np.testing.assert_allclose(answers(study)[0], [[20, 2, -40, -4]])


@pytest.mark.parametrize("name", ["finite-volume", "mesh"])
@pytest.mark.parametrize("distance", [1e-3, 0.05])
def test_beside_a_well_it_is_the_rate_over_the_circumference(name, distance):
    study = {
        "model": model_of(name, thickness=2),
        "boundary": heads(outline=f"log((x - 0.47)^2 + (y - 0.52)^2) * 3 / (8 * pi * {K})"),
        "well": [{"at": [0.47, 0.52], "rate": 3}],
        "quantity": [velocity([0.47 + 0.6 * distance, 0.52 - 0.8 * distance], "magnitude")],
    }
    errors = abs(by_level(study, [0, 3])[:, 0] / (3 / (4 * np.pi * distance)) - 1)
    assert errors[0] < 0.7 and errors[1] < 0.02


def test_beside_a_well_in_one_dimension_it_is_that_of_its_own_side():
    study = {"model": {"dim": 1}, "well": [{"at": [0.3], "rate": 1}], "quantity": [velocity([0.3001])]}
    np.testing.assert_allclose(by_level(study, [2, 3]), -0.3)


@pytest.mark.parametrize("name", ["finite-volume", "mixed-fe", "mesh"])
def test_the_error_bar_holds_over_seeds(name):
    """With k = exp(a (x + y)), the velocity in a flow cell is exp(a y) a / (1 - exp(-a)). Here a is standard normal."""
    a, weights = roots_hermitenorm(40)
    truth = weights @ (np.exp(a * 0.71) * a / -np.expm1(-a)) / math.sqrt(2 * np.pi)
    study = flow_cell(name) | {"field": known(1) | {"psi": "x + y"}, "quantity": [velocity([0.37, 0.71])]}
    scores = []
    for seed in range(8):
        result = miqmc_mpi.run(study | {"estimator": {"tolerance": 5e-3, "seed": seed}})
        (estimate,) = result.quantities.values()
        assert result.converged
        scores.append((estimate.mean - truth) / estimate.rmse)
    assert 0.2 < np.sqrt(np.mean(np.square(scores))) < 1.6, scores


@pytest.mark.parametrize(
    ("name", "keys", "quantity", "message"),
    [
        ("finite-difference", {}, velocity([0.5, 0.5]), '"finite-difference", which lacks velocities'),
        ("finite-volume", {}, velocity([0.5, 0.5], "z"), "component: the model has no axis z"),
        ("mesh", {}, velocity([0.5, 0.5], "z"), "component: the model has no axis z"),
        ("mixed-fe", {}, velocity([0.5, 1.5]), "at: .* lies outside"),
        ("finite-volume", {"well": [{"at": [0.3, 0.4], "rate": 1}]}, velocity([0.3, 0.4]), "well.0 itself"),
        ("mesh", {"well": [{"at": [0.3, 0.4], "rate": 1}]}, velocity([0.3, 0.4]), "well.0 itself"),
    ],
)
def test_a_velocity_that_cannot_be_read_is_refused(name, keys, quantity, message):
    with pytest.raises(miqmc_mpi.InputError, match=f"quantity.0.*{message}"):
        problem_of(flow_cell(name) | keys | {"field": UNIFORM, "quantity": [quantity]})
