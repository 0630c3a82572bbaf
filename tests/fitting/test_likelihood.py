"""The likelihood, its gradient and the profiles, against the textbook formulas."""

import math

import numpy as np
import pytest
from generated.boreholes import covariance, draw, restricted_likelihood
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from miqmc_mpi.fields.covariance import Matern, Spherical
from miqmc_mpi.fitting.leave_one_out import leave_one_out
from miqmc_mpi.fitting.reml import blocks
from miqmc_mpi.fitting.reml.correlation_table import CorrelationTable
from miqmc_mpi.fitting.reml.data import prepared
from miqmc_mpi.fitting.reml.estimate import estimate
from miqmc_mpi.fitting.reml.intervals import allowed_drop
from miqmc_mpi.fitting.reml.likelihood import Likelihood
from miqmc_mpi.fitting.variogram import variograms

FIELD = {"mean_log10": 1.0, "std_log10": 0.4, "noise_log10": 0.1, "smoothness": 1.5, "length": 0.1}
EXPONENTIAL = FIELD | {"covariance": "exponential"}


def data_of(points, values, noise=math.nan):
    return prepared(np.arange(len(values)), points.T, values, np.full(len(values), noise))


def vector_of(field, data):
    scalars = [math.log(field["std_log10"] / data.spread), (field["noise_log10"] / data.spread) ** 2]
    lengths, angles = np.broadcast_to(field["length"], 3), field.get("rotation", [0, 0, 0])
    return np.array([0, *scalars, math.log(field["smoothness"]), *np.log(lengths), *np.radians(angles)])


@settings(max_examples=25)
@given(
    smoothness=st.floats(0.2, 10),
    lengths=st.tuples(*[st.floats(0.02, 20)] * 3),
    angles=st.tuples(*[st.floats(-90, 90)] * 3),
    is_spherical=st.booleans(),
)
def test_the_likelihood_is_exact_with_repeats_and_own_noises(smoothness, lengths, angles, is_spherical):
    field = FIELD | {"smoothness": smoothness, "length": lengths, "rotation": angles}
    field["covariance"] = "spherical" if is_spherical else "matern"
    random = np.random.default_rng(0)
    points = random.random((20, 3))[random.integers(20, size=40)]
    own = np.where(np.arange(40) % 4 == 0, 0.2, math.nan)
    values = draw(field, points, random, noise := np.nan_to_num(own, nan=0.1))
    data, table = data_of(points, values, own), CorrelationTable(Spherical() if is_spherical else None)
    trial = Likelihood(data, table, blocks.blocks_of(data.points)).at(vector_of(field, data))
    assert data.repeats > 5
    assert trial.value == pytest.approx(restricted_likelihood(field, points, values, noise), abs=1e-4)


def test_the_gradient_is_that_of_the_value_also_in_blocks():
    random = np.random.default_rng(1)
    points = random.random((30, 3))[np.arange(40) % 30]
    data = data_of(points, draw(FIELD, points, random))
    parts = [blocks.Block(np.arange(15), 0), blocks.Block(np.arange(5, 30), 10)]
    likelihood = Likelihood(data, CorrelationTable(None), parts)
    vector = vector_of(FIELD | {"length": [0.6, 0.3, 0.1], "rotation": [20, -10, 35]}, data)
    ups, downs = ([likelihood.at(vector + h * e, False).value for e in np.eye(10)] for h in (1e-5, -1e-5))
    assert likelihood.at(vector, False).gradient == pytest.approx(
        np.subtract(ups, downs) / 2e-5, rel=1e-4, abs=1e-5
    )


def test_the_intervals_end_where_an_independent_profile_has_dropped_enough():
    random = np.random.default_rng(2)
    points = np.repeat(np.linspace(0, 4, 60), 2)[:, None]
    values = draw(EXPONENTIAL, points, random)
    fitted = estimate(data_of(points, values), Matern(0.5))
    numbers = {"std_log10": fitted.std, "noise_log10": fitted.noise, "length": fitted.lengths[0]}

    def highest(**held):
        free = [key for key in numbers if key not in held]

        def loss(logs):
            return -restricted_likelihood(
                EXPONENTIAL | held | dict(zip(free, np.exp(logs), strict=True)), points, values
            )

        return -optimize.minimize(loss, np.log([EXPONENTIAL[key] for key in free]), tol=1e-3).fun

    assert fitted.log_likelihood == pytest.approx(best := highest(), abs=0.01)
    for key, number in numbers.items():
        drops = [best - highest(**{key: end}) for end in (number.low, number.high)]
        assert drops == pytest.approx([allowed_drop(120, 4)] * 2, abs=0.03)


def test_vecchias_blocks_predict_each_value_once_from_earlier_ones_and_keep_the_maximum(monkeypatch):
    random = np.random.default_rng(3)
    points = random.random((760, 2))
    data = data_of(points, values := draw(EXPONENTIAL, points, random))
    monkeypatch.setattr(blocks, "_WORK", 0)  # which leaves the small blocks of a large file
    earlier = set()
    for members, count in (parts := blocks.blocks_of(data.points)):
        assert {*members[:count]} <= earlier and not {*members[count:]} & earlier
        earlier |= {*members[count:]}
    assert len(earlier) == 760 and len(parts) > 10
    fitted = estimate(data, Matern(0.5))
    approximate = {
        "std_log10": fitted.std.value,
        "noise_log10": fitted.noise.value,
        "length": fitted.lengths[0].value,
    }
    exact = Likelihood(data, CorrelationTable(Matern(0.5)), [blocks.Block(np.arange(760), 0)])
    trial, free = exact.at(vector_of(EXPONENTIAL | approximate, data)), np.eye(10)[[1, 2, 4]]
    free[2, 5] = 1
    gradient = free @ trial.gradient
    assert (
        gradient @ np.linalg.solve(free @ trial.information @ free.T, gradient) < 0.5
    )  # in squared standard errors
    assert trial.value == pytest.approx(
        restricted_likelihood(EXPONENTIAL | approximate, points, values), abs=1e-3
    )


def test_the_work_of_a_likelihood_is_bounded():
    parts = blocks.blocks_of(np.random.default_rng(0).random((50_000, 3)))
    assert 5000 < sum(len(members) - count for members, count in parts) <= 6000


@pytest.mark.parametrize(("most_exact", "error"), [(2000, 1e-6), (70, 0.01)])
def test_leave_one_out_is_kriging_without_the_value(most_exact, error, monkeypatch):
    monkeypatch.setattr("miqmc_mpi.fitting.leave_one_out._MOST_EXACT", most_exact)
    random = np.random.default_rng(4)
    points = random.random((90, 1))
    values = draw(EXPONENTIAL, points, random)
    fitted = estimate(data := data_of(points, values), Matern(0.5))
    check, mean = leave_one_out(data, fitted), fitted.mean.value
    matrix = covariance(
        EXPONENTIAL | {"std_log10": fitted.std.value, "length": fitted.lengths[0].value}, points
    )
    matrix += fitted.noise.value**2 * np.eye(90)
    assert len(check.rows) == min(90, most_exact)
    for row, predicted, deviation in zip(check.rows, check.predicted, check.deviations, strict=True):
        others = np.arange(90) != row
        weights = np.linalg.solve(matrix[others][:, others], matrix[others, row])
        assert predicted == pytest.approx(mean + weights @ (values[others] - mean), abs=error)
        assert deviation == pytest.approx(
            math.sqrt(matrix[row, row] - weights @ matrix[others, row]), abs=error
        )


def test_the_variograms_of_a_layered_field_follow_the_fitted_curves():
    random = np.random.default_rng(5)
    points = random.random((280, 2)) * [1, 0.1]
    data = data_of(points, draw(EXPONENTIAL | {"length": [0.06, 0.006]}, points, random))
    along, across = variograms(data, estimate(data, Matern(0.5)))
    assert along.distances.max() > 4 * across.distances.max()
    for variogram in (along, across):
        ratios = variogram.measured / np.interp(variogram.distances, *variogram.curve)
        assert ratios[variogram.pairs > 100] == pytest.approx(1, abs=0.3)
