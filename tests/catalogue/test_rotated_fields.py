"""Studies and public fields whose Karhunen-Loève expansion is rotated."""

import math
from pathlib import Path

import numpy as np
import pytest
from field_laws import exact, kriged, matern_3_2
from meshing import block, fixed, flux, grid, write_gmsh

import miqmc_mpi
from miqmc_mpi import InputError, RandomField

FIELD = {"length": [0.8, 0.2], "rotation": 40, "separable": False}


def slanting_layers(**field):
    """A unit square that is turned by 30 degrees, as its layers are. The water flows along them."""
    points, numbers = grid(2, 2)
    cosine, sine = math.cos(math.pi / 6), math.sin(math.pi / 6)
    return {
        "model": {
            "kind": "mesh",
            "mesh": write_gmsh(points @ [[cosine, sine], [-sine, cosine]], block(numbers)),
        },
        "boundary": [fixed("left", 1), fixed("right", 0)],
        "quantity": [flux("right")],
        "field": {"length": [1e9, 0.4], "rotation": 30} | field,
        "estimator": {"tolerance": 0.01},
    }


@pytest.mark.parametrize("terms", [{}, {"terms": "adaptive"}, {"terms": 24, "separable": False}])
def test_slanting_layers_on_a_mesh_conduct_with_their_arithmetic_mean(terms):
    result = miqmc_mpi.run(slanting_layers(**terms))
    (outflow,) = result.quantities.values()
    assert result.converged and abs(outflow.mean - math.exp(0.5)) < 3.5 * outflow.rmse


@pytest.mark.parametrize("covariance", ["matern", "exponential"])
def test_open_terms_on_a_box_give_the_answer_of_the_circulant_field(covariance):
    Path("holes.csv").write_text("x,y,ln_k\n0.55,0.5,2\n1.1,0.5,-1\n")

    def head(**keys):
        field = FIELD | {"covariance": covariance, "boreholes": "holes.csv", "noise_ln": 0.1} | keys
        tables = {"quantity": [{"kind": "head", "at": [0.25, 0.25]}], "estimator": {"tolerance": 3e-4}}
        result = miqmc_mpi.run({"model": {"dim": 2, "source": 1}, "field": field, **tables})
        assert result.converged and result.variance_kept == 1
        return result.quantities["head"].mean

    circulant = head(kind="circulant")
    assert abs(head() - circulant) < 1.2e-3 < abs(head(rotation=-40) - circulant) / 2


def test_a_public_field_with_zones_and_boreholes_has_the_kriging_law():
    places, values = np.array([[0.3, 1.1], [0.7, 0.8]]), np.array([1.0, -0.5])
    np.savetxt("holes.csv", np.vstack([places, values]).T, delimiter=",", header="x,y,ln_k", comments="")
    keys = FIELD | {"smoothness": 1.5, "boreholes": "holes.csv", "noise_ln": 0.1, "terms": 150}
    field = RandomField((1, 1), zones=[{"layer": [0, 0.5], "mean": 2, "variance": 4}], **keys)
    points = np.random.default_rng(0).random((2, 20))
    samples = field.at(np.eye(151, 150, -1), points.T)
    modes, in_zone = samples[1:] - samples[0], points[1] < 0.5
    mean, covariance = kriged(exact(matern_3_2, (0.8, 0.2), False, (40,)), places, values, 0.1, points)
    np.testing.assert_allclose(samples[0], (1 + in_zone) * mean + 2 * in_zone, atol=5e-3)
    np.testing.assert_allclose(modes.T @ modes, np.outer(1 + in_zone, 1 + in_zone) * covariance, atol=0.02)


@pytest.mark.parametrize("keys", [{"rotation": 0}, {"rotation": 70, "length": 0.3}])
def test_a_rotation_without_effect_keeps_the_bits(keys):
    turned, plain = (RandomField((1, 2), terms=9, **FIELD | keys | more) for more in ({}, {"rotation": None}))
    assert turned.on_grid(np.eye(9), 3).tolist() == plain.on_grid(np.eye(9), 3).tolist()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rotation": [10, 20]}, "field.rotation: should be one angle"),
        ({"terms": 1000}, r"field.terms: .* at most \d+ terms"),
        ({"terms": "adaptive", "first_terms": 100}, "field.terms: .* 4 times first_terms"),
    ],
)
def test_bad_rotated_fields_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        miqmc_mpi.run(slanting_layers(**keys))
