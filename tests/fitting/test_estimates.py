"""What the fit finds in boreholes from a known field."""

import json

import numpy as np
import pytest
from generated.boreholes import covariance, draw, restricted_likelihood, write
from support import seeds

from miqmc_mpi import RandomField
from miqmc_mpi.fitting.fit import fit_file
from miqmc_mpi.fitting.printing import as_json

FIELD = {"mean_log10": 1.0, "std_log10": 0.4, "noise_log10": 0.1, "smoothness": 1.5, "length": 150}
SHAPE = ("smoothness", "length", "rotation", "mean_log10", "std_log10", "noise_log10")


def fitted(points, values, noise=None, **options):
    return json.loads(as_json(fit_file(write("holes.csv", points, values, noise), **options)))


def holds(ends, value):
    return (ends[0] is None or ends[0] <= value) and (ends[1] is None or value <= ends[1])


def test_over_seeds_the_intervals_cover_the_truth_and_the_table_is_more_likely_than_it():
    hits, truth = [], FIELD | {"covariance": "exponential", "length": 30}
    for seed in seeds(40, 400):
        random = np.random.default_rng(seed)
        values = draw(truth, points := np.repeat(1000 * random.random((40, 1)), 2, axis=0), random)
        answer = fitted(points, values, covariance="exponential")
        hits += [holds(ends, truth[key]) for key, ends in answer["intervals"].items()]
        ours = restricted_likelihood(answer["field"], points, values)
        assert ours > restricted_likelihood(truth, points, values) - 0.05
        assert ours == pytest.approx(answer["log_likelihood"], abs=0.01)
    assert 0.9 < np.mean(hits) < 0.995


@pytest.mark.parametrize(
    ("size", "cells", "shape"),
    [
        ([6000], [600], {"length": 60}),
        ([1000, 1000], [40, 40], {"length": [160, 50], "rotation": -30}),
        ([1000, 1000, 12], [10, 10, 12], {"length": [150, 150, 2], "covariance": "exponential"}),
    ],
    ids=["1-D", "2-D", "3-D"],
)
def test_a_field_drawn_from_the_printed_table_gives_the_table_back(size, cells, shape):
    """The two fits have errors of their own, so they agree to a few times the half width of an interval."""
    random, truth = np.random.default_rng(0), FIELD | shape
    numbers = np.unravel_index(random.choice(np.prod(cells), 220, replace=False), cells)
    points, options = (
        (np.transpose(numbers) + 0.5) / cells * size,
        {"covariance": truth.get("covariance", "matern")},
    )
    table = fitted(points, draw(truth, points, random), **options)["field"]
    assert np.shape(table["length"]) == np.shape(truth["length"]) and ("rotation" in table) == (
        "rotation" in truth
    )
    keys = {key: value for key, value in table.items() if key not in ("boreholes", "noise_log10")}
    field = RandomField(size, cells, kind="circulant", **keys)
    values = field.at(random.standard_normal(field.inputs), points) / np.log(10)
    again = fitted(points, values + table["noise_log10"] * random.standard_normal(220), **options)
    # The likelihood-ratio statistic is chi-squared with at most 7 degrees, and exceeds 24.3 once in a thousand.
    noisy = np.loadtxt("holes.csv", delimiter=",", skiprows=1)[:, -1]
    assert 2 * (again["log_likelihood"] - restricted_likelihood(table, points, noisy)) < 24.3
    assert again["field"]["length"] == pytest.approx(table["length"], rel=0.6)
    assert again["field"].get("rotation", 0) == pytest.approx(table.get("rotation", 0), abs=12)


@pytest.mark.parametrize("name", ["matern", "exponential", "gaussian", "spherical"])
def test_the_likelihood_is_that_of_the_field_which_a_study_makes_of_the_table(name):
    """The field is linear in its inputs, so its covariance follows exactly from unit inputs."""
    random, truth = (
        np.random.default_rng(1),
        FIELD | {"length": [200, 40], "rotation": 50, "noise_log10": 0.05},
    )
    points = 50.0 * np.indices((10, 10)).reshape(2, -1).T + 25
    answer = fitted(points, values := draw(truth, points, random), covariance=name)
    keys = {key: value for key, value in answer["field"].items() if key not in ("boreholes", "noise_log10")}
    field = RandomField([500, 500], 10, kind="circulant", **keys)
    modes = field.at(np.eye(field.inputs), points) / np.log(10) - keys["mean_log10"]
    assert keys["rotation"] == pytest.approx(50, abs=10)
    assert modes.T @ modes == pytest.approx(covariance(keys, points), abs=1e-4)
    assert restricted_likelihood(answer["field"], points, values) == pytest.approx(
        answer["log_likelihood"], abs=0.05
    )


def test_a_gaussian_field_gets_a_smoothness_beyond_those_that_are_sought():
    random, truth = np.random.default_rng(7), FIELD | {"covariance": "gaussian", "noise_log10": 0.002}
    values = draw(truth, points := np.linspace(0, 6000, 100)[:, None], random)
    answer = fitted(points, values)
    assert answer["field"]["smoothness"] == 50 and answer["intervals"]["smoothness"][1] is None
    assert answer["log_likelihood"] > fitted(points, values, smoothness=10)["log_likelihood"]


def test_dipping_layers_get_three_angles():
    random, truth = np.random.default_rng(2), FIELD | {"length": [600, 600, 60], "rotation": [0, 25, 0]}
    points = 500 * random.random((150, 3))
    table = fitted(points, draw(truth, points, random), smoothness=1.5)["field"]
    assert len(table["rotation"]) == 3
    found, true = (covariance(field | {"std_log10": 1}, points) for field in (table, truth))
    assert abs(found - true).mean() < 0.1


def test_over_seeds_independent_values_get_no_anisotropy_and_no_length_but_usable_numbers():
    answers = []
    for seed in seeds(4, 50):
        random = np.random.default_rng(seed)
        answers.append(answer := fitted(1000 * random.random((60, 2)), random.normal(1, 0.4, 60)))
        assert "length" in answer["undetermined"] and "rotation" not in answer["intervals"]
        assert 3 < answer["field"]["length"] < 5000 and 0.03 < answer["field"]["std_log10"] < 2
    assert sum("no correlation" in " ".join(answer["notes"]) for answer in answers) > 0.7 * len(answers)


def test_a_trend_has_no_longest_length_but_the_printed_one_is_near_the_site():
    random = np.random.default_rng(3)
    answer = fitted(points := 1000 * random.random((60, 1)), points[:, 0] / 500 + random.normal(0, 0.05, 60))
    assert answer["intervals"]["length"][1] is None and answer["intervals"]["mean_log10"] == [None, None]
    assert answer["field"]["length"] <= 3000 and "far longer than the site" in " ".join(answer["notes"])


def test_the_estimates_move_with_the_units_and_not_with_the_order_or_copies():
    random = np.random.default_rng(4)
    values = draw(FIELD, points := 1000 * random.random((50, 2)), random)
    plain, order = fitted(points, values, smoothness=1.5), random.permutation(100) % 50
    moved = fitted((points / 1000 + 5000)[order], (values - 5)[order], smoothness=1.5, factors={"x": 1})
    changes = {"length": plain["field"]["length"] / 1000, "mean_log10": plain["field"]["mean_log10"] - 5}
    for key in {*SHAPE} - {"rotation"}:
        assert moved["field"][key] == pytest.approx((plain["field"] | changes)[key], rel=0.01)
    assert moved["rows"] == 50 and "copies" in " ".join(moved["notes"])


def test_a_noise_column_is_used_and_an_outlier_is_named():
    random, noise = np.random.default_rng(5), np.resize([0.02, 0.3], 80)
    values = draw(FIELD, points := 2000 * random.random((80, 1)), random, noise)
    answer = fitted(points, values, noise)
    assert "noise_log10" not in answer["intervals"] and "Check" not in " ".join(answer["notes"])
    ours = restricted_likelihood(answer["field"], points, values, noise)
    assert answer["log_likelihood"] == pytest.approx(ours, abs=0.01)
    values[11] += 3
    assert "Check row 13" in " ".join(fitted(points, values, noise)["notes"])


def test_places_on_a_line_get_the_length_along_it():
    random = np.random.default_rng(6)
    values = draw(FIELD, along := 3000 * random.random((60, 1)), random)
    slanted, straight = fitted(along * [0.6, 0.8], values), fitted(along, values)
    assert slanted["field"]["length"] == pytest.approx(straight["field"]["length"], rel=0.02)
    assert "lie on one line" in " ".join(slanted["notes"])
