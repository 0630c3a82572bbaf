"""Variances, quantiles and probabilities against known laws."""

import lognormal
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import keys, miqmc

import miqmc_mpi

RISK = {"name": "risk", "kind": "probability", "of": "output", "above": 2.0}


def root_mean_square(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


@pytest.mark.parametrize(("method", "tolerance"), [("miqmc", 2.5e-4), ("mlmc", 2e-3)])
def test_the_error_bars_of_a_lognormal_are_honest_over_seeds(method, tolerance):
    law, scores, bars = lognormal.LAW, [], []
    for seed in range(60):
        estimator = {"method": method, "tolerance": tolerance, "seed": seed}
        found = miqmc_mpi.run(lognormal.study(estimator=estimator)).distributions["output"]
        pairs = [(found.quantile(p), law.ppf(p)) for p in (0.05, 0.5, 0.95)]
        pairs += [(found.exceedance(x), law.sf(x)) for x in (0.6, 1.3, 3.0)]
        pairs += [((found.variance, found.variance_rmse), law.var())]
        peak = found.values.searchsorted(0.8)
        pairs += [((found.density[peak], found.density_rmse[peak]), law.pdf(found.values[peak]))]
        scores.append([(value - truth) / error for (value, error), truth in pairs])
        bars.append([error / truth for (_, error), truth in pairs])
    assert (root_mean_square(scores) < 1.25).all() and (root_mean_square(scores) > 0.2).all()
    assert (np.median(bars, axis=0) < 0.08).all()


@pytest.mark.parametrize(("estimator", "tolerance"), [({}, 5e-4), ({"method": "miqmc"}, 3e-3)])
def test_a_tolerance_on_a_probability_holds_over_seeds(estimator, tolerance):
    errors = []
    for seed in range(40):
        study = lognormal.study(
            [RISK | {"tolerance": tolerance}], estimator | {"tolerance": 0.1, "seed": seed}
        )
        risk = miqmc_mpi.run(study).quantities["risk"]
        assert risk.rmse <= risk.tolerance == tolerance
        errors.append(risk.mean - lognormal.LAW.sf(2))
    assert 0.2 * tolerance < root_mean_square(errors) <= 1.1 * tolerance


def test_an_event_that_no_sample_shows_still_has_an_error():
    risk = miqmc_mpi.run(lognormal.study([RISK | {"above": 1e6, "tolerance": 1e-4}])).quantities["risk"]
    assert risk.mean == 0 and 1e-6 < risk.rmse <= 1e-4


def test_the_median_outflow_of_a_square_flow_cell_is_1():
    low = {"name": "low", "kind": "probability", "of": "outflow", "below": 1}
    changes = keys(model={"dim": 2}, field={"length": 0.3, "terms": 36}, estimator={"tolerance": 5e-4})
    result = miqmc_mpi.run("smooth-3d-flow", settings=changes | {"quantity": [{"kind": "outflow"}, low]})
    median, error = result.distributions["outflow"].quantile(0.5)
    assert abs(median - 1) < 3 * error < 0.01
    assert abs(result.quantities["low"].mean - 0.5) < 3 * result.quantities["low"].rmse <= 1.5e-3


LAWS = [
    stats.norm(1e6, 1),
    stats.norm(0, 1e-12),
    stats.lognorm(2),
    stats.uniform(),
    stats.t(5),
    stats.norm(2, 1),
]


@settings(max_examples=20)
@given(
    law=st.sampled_from(LAWS),
    sign=st.sampled_from([1, -1]),
    shifts=st.sampled_from([8, 16, 21]),
    seed=st.integers(0, 9),
)
def test_any_distribution_function_is_monotone_and_near_the_truth(law, sign, shifts, seed):
    model = {"function": lambda _, x: sign * x[:, 0], "inputs": 1, "distribution": law}
    estimator = {"method": "qmc", "tolerance": law.std() / 300, "shifts": shifts, "seed": seed}
    found = miqmc_mpi.run({"model": model, "estimator": estimator}).distributions["output"]
    assert (np.diff(found.values) > 0).all() and (np.diff(found.cdf) >= 0).all()
    assert 0 <= found.cdf[0] < found.cdf[-1] <= 1 and (found.density >= 0).all()
    for p in (0.1, 0.5, 0.9):
        value, error = found.exceedance(sign * law.ppf(p))
        assert abs(value - (1 - p if sign > 0 else p)) < 5 * error + 1e-4 < 0.05
        assert found.exceedance(found.quantile(p).value).value == pytest.approx(1 - p)
    assert found.quantile(1e-12).rmse == np.inf


def test_show_prints_any_quantile_and_probability():
    found = miqmc_mpi.run(lognormal.study(), out="r.h5").distributions["output"]
    printed = miqmc("show", "r.h5", "--quantile=0.9", "--above=2").stdout
    assert "90 % quantile" in printed and f"{found.exceedance(2).rmse:.1e}" in printed


@pytest.mark.parametrize(
    ("change", "message"),
    [({"of": "outpt"}, "did you mean 'output'"), ({"below": 1}, "either above or below")],
)
def test_a_bad_probability_is_named(change, message):
    with pytest.raises(miqmc_mpi.InputError, match=message):
        miqmc_mpi.run(lognormal.study([RISK | change]))
