"""Any distribution of SciPy, and any object with an inverse distribution function."""

import json
import math
import statistics
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import execute

import miqmc_mpi
from miqmc_mpi import InputError
from miqmc_mpi.catalogue.reading import read_study
from miqmc_mpi.study.distributions.laws import Law, as_table

HISTOGRAM = stats.rv_histogram(([1, 3], [0.0, 1.0, 2.0]))
NEW_CLASSES = pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="needs SciPy 1.15")


class Uniform(stats.rv_continuous):
    """The density 2x on [0, 1], under a name that one of SciPy's has."""

    def _ppf(self, probability):
        return np.sqrt(probability)


class OneAtATime:
    def icdf(self, probability):
        return -math.log(1 - probability)


def study_of(law, **estimator):
    model = {"function": lambda _, inputs: inputs[:, 0], "inputs": 1, "distribution": law}
    return {"model": model, "estimator": {"method": "qmc", "tolerance": 5e-3} | estimator}


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        (lambda: {"distribution": "exponnorm", "K": 1.5}, 1.5),
        (lambda: {"Distribution": "ExponNorm", "k": "1.5", "LOC": 1}, 2.5),
        (lambda: {"distribution": "hypergeom", "M": 20, "n": 7, "N": 12}, 4.2),
        (lambda: {"distribution": "Normal", "mu": 2, "sigma": 3}, 2),
        (lambda: {"distribution": "Uniform", "a": 2, "b": 3}, 2.5),
        (lambda: stats.exponnorm(1.5), 1.5),
        (lambda: stats.expon, 1),
        (lambda: HISTOGRAM, 1.25),
        (lambda: HISTOGRAM(loc=1), 2.25),
        (lambda: stats.rv_discrete(values=([1, 5], [0.7, 0.3])), 2.2),
        (lambda: Uniform(a=0, b=1, name="uniform")(), 2 / 3),
        (OneAtATime, 1),
        (lambda: statistics.NormalDist(3, 1), 3),
        pytest.param(lambda: 2 * stats.Normal(mu=2, sigma=1), 4, marks=NEW_CLASSES),
        pytest.param(lambda: stats.truncate(stats.Normal(), lb=0), math.sqrt(2 / math.pi), marks=NEW_CLASSES),
        pytest.param(lambda: stats.make_distribution(stats.gamma)(a=3), 3, marks=NEW_CLASSES),
        pytest.param(
            lambda: stats.Mixture([stats.Normal(), stats.Normal(mu=4)], weights=[0.75, 0.25]),
            1,
            marks=NEW_CLASSES,
        ),
    ],
)
def test_a_law_has_its_mean_and_its_result_continues(law, mean):
    first = miqmc_mpi.run(study_of(law(), tolerance=0.05), out="result.h5")
    result = miqmc_mpi.run(read_study(study_of(law())), out="result.h5")
    assert abs(result.quantities["output"].mean - mean) < 4 * result.quantities["output"].rmse + 1e-4
    assert result.history[: len(first.history)] == first.history
    assert json.loads(result.to_json())["study"] == miqmc_mpi.load("result.h5").study


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (HISTOGRAM, stats.rv_histogram(([1, 3.001], [0.0, 1.0, 2.0]))),
        (
            stats.rv_discrete(values=([1, 5], [0.7, 0.3])),
            stats.rv_discrete(values=([1, 5], [0.7001, 0.2999])),
        ),
        (statistics.NormalDist(1e9, 1), statistics.NormalDist(1e9 + 0.01, 1)),
    ],
)
def test_a_changed_law_does_not_continue_old_sums(one, other):
    miqmc_mpi.run(study_of(one), out="result.h5")
    with pytest.raises(InputError, match="holds another study .model.distribution"):
        miqmc_mpi.run(study_of(other), out="result.h5")


def test_a_parameter_of_the_field_may_be_an_object():
    study = {"model": {"dim": 1, "boundary": "flow-cell"}, "quantity": [{"kind": "outflow"}]}
    result = miqmc_mpi.run(study, settings={"field.variance": 0, "field.mean": HISTOGRAM})
    outflow, exact = result.quantities["outflow"], (math.e - 1) * (1 + 3 * math.e) / 4
    assert abs(outflow.mean - exact) < 4 * outflow.rmse
    with pytest.raises(InputError, match="field.mean: was a Python distribution"):
        miqmc_mpi.run(result.study)


def test_ranks_need_not_send_a_law_to_each_other():
    Path("model.py").write_text("def solve(index, inputs):\n    return inputs[:, 0]\n")
    Path("study.toml").write_text(
        'model = {function = "model.py:solve", inputs = 1}\nestimator.method = "qmc"'
    )
    Path("program.py").write_text(
        "import types, miqmc_mpi\n"
        "law = types.SimpleNamespace(ppf=lambda p: p**2)\n"
        'result = miqmc_mpi.run("study.toml", settings={"model.distribution": [law]})\n'
        'assert abs(result.quantities["output"].mean - 1 / 3) < 0.01\n'
    )
    done = execute(["mpirun", "-n", "2", sys.executable, "program.py"])
    assert done.returncode == 0, done.stderr


def test_a_frozen_distribution_of_scipy_becomes_its_table():
    assert as_table(stats.gamma(3, scale=2)) == {"distribution": "gamma", "a": 3, "scale": 2}
    assert str(Law(as_table(HISTOGRAM))) == "rv_histogram(median 1.33333)"


@pytest.mark.parametrize("law", [stats.exponnorm(1.5), stats.argus(2, loc=3), stats.foldcauchy(4)])
def test_quantiles_without_a_formula_are_those_of_scipy(law):
    probabilities = np.array([[1e-7, 0.01, 0.5], [0.7, 0.9995, 1 - 1e-6]])
    np.testing.assert_allclose(
        Law(as_table(law)).of_uniform(probabilities), law.ppf(probabilities), rtol=1e-10
    )


class Falling:
    def ppf(self, probabilities):
        return -probabilities


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (stats.multivariate_normal([0, 0]), "is multivariate"),
        ({"distribution": "dirichlet"}, "is multivariate"),
        (stats.norm([0, 1]), "is multivariate"),
        (stats.norm([0, 1, 2]), "is multivariate"),
        (stats.gaussian_kde([1, 2, 4]), "no inverse distribution function"),
        (stats.gamma, "its ppf fails"),
        (stats.gamma(-1), "not defined for these values"),
        (Falling, "is a class"),
        (Falling(), "rise with the probability"),
        ({"distribution": "exponnorm", "Q": 1}, "takes the keys K, loc, scale"),
    ],
)
def test_what_is_no_law_of_one_number_is_refused(law, message):
    with pytest.raises(InputError, match=f"model.distribution: .*{message}"):
        read_study(study_of(law))
