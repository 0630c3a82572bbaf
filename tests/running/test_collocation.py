"""The collocation methods as whole runs: their answers, their fall-back, and what they refuse."""

import math
from pathlib import Path

import numpy as np
import pytest
from references import SPECTRAL_CENTRE, SQUARE_CENTRE
from support import estimates, miqmc, miqmc_json

import miqmc_mpi
from miqmc_mpi.results import file
from miqmc_mpi.sampling.collocation_sampler import CollocationSampler

# ln k is one normal number of variance 1/4, so the centre's head is lognormal.
ONE_NUMBER = {
    "model": {"dim": 2, "source": 1},
    "field": {"kind": "lognormal", "psi": "0.5", "terms": 1},
    "quantity": {"name": "centre", "kind": "head"},
}
SLOPES = 0.6 / np.arange(1, 5) ** 2
# It adds up its inputs itself, since the last bits of a matrix product depend on the size of the batch.
SMOOTH_SIMULATOR = {
    "model": {"function": lambda index, y: np.cos((y * SLOPES).sum(axis=1)) + 8.0 ** -index[0], "inputs": 4}
}


def test_the_mean_the_variance_and_the_quantiles_of_a_lognormal_head():
    result = miqmc_mpi.run(ONE_NUMBER, settings={"estimator.tolerance": 1e-9})
    answer, law = result.quantities["centre"], result.distributions["centre"]
    assert result.converged and result.method == "mlsc"
    assert abs(answer.mean - SQUARE_CENTRE * math.exp(1 / 8)) < 2 * answer.rmse
    variance = SQUARE_CENTRE**2 * math.exp(1 / 4) * math.expm1(1 / 4)
    assert abs(law.variance - variance) < min(law.variance_rmse, 1e-6 * variance)
    assert answer.std**2 == pytest.approx(law.variance)
    assert abs(law.quantile(0.5).value - SQUARE_CENTRE) < 3 * law.quantile(0.5).rmse < 0.05 * SQUARE_CENTRE


def test_the_shipped_cube_needs_a_small_share_of_the_solves_of_sampling():
    by_rule, by_samples = (
        miqmc_mpi.run("smooth-3d", settings={"estimator.tolerance": 5e-6, "estimator.method": method})
        for method in ("auto", "miqmc")
    )
    cells = [sum(row.samples * math.prod(row.grid) for row in run.indices) for run in (by_rule, by_samples)]
    assert by_rule.method == "misc" and cells[0] < cells[1] / 10
    assert abs(by_rule.quantities["centre"].mean - SPECTRAL_CENTRE) < 3 * math.hypot(5e-6, 4e-6)


def test_a_mesh_can_have_a_rule():
    model = {"kind": "mesh", "mesh": str(Path(miqmc_mpi.__file__).parent / "study/shipped/unit-square.msh")}
    study = ONE_NUMBER | {"model": model | {"source": 1}, "boundary": {"name": "outline", "kind": "head"}}
    study["quantity"] = {"name": "centre", "kind": "mean-head"}
    settings = {"estimator.method": "mlsc", "estimator.tolerance": 3e-6}
    result = miqmc_mpi.run(study, settings=settings)
    odd = np.arange(1, 2000, 2.0)
    truth = (64 / np.pi**6 / np.outer(odd, odd) ** 2 / np.add.outer(odd**2, odd**2)).sum() * math.exp(1 / 8)
    assert result.converged and result.method == "mlsc"
    assert abs(result.quantities["centre"].mean - truth) < 2 * result.quantities["centre"].rmse


def test_the_samples_give_the_answer_if_the_tolerance_is_loose_or_the_rule_is_slow():
    rough = {"field.terms": 200, "field.length": 0.1, "field.smoothness": 0.5, "model.dim": 2}
    for settings in ({"estimator.tolerance": 0.05}, rough | {"estimator.tolerance": 2e-3}):
        tried, plain = (
            miqmc_mpi.run("smooth-3d-flow", settings=settings | {"estimator.method": method})
            for method in ("mlsc", "mlqmc")
        )
        assert tried.converged and tried.method == "mlqmc" and tried.study["estimator"]["method"] == "mlsc"
        assert tried.quantities["outflow"].mean == pytest.approx(plain.quantities["outflow"].mean, rel=1e-6)


def test_a_rule_that_the_samples_contradict_is_not_believed(monkeypatch):
    honest = CollocationSampler.sums

    def too_high_at_the_nodes(self, stream, *arguments):
        values, *rest = honest(self, stream, *arguments)
        return (1.1 * values if stream[0] < 0 else values, *rest)

    monkeypatch.setattr(CollocationSampler, "sums", too_high_at_the_nodes)
    result = miqmc_mpi.run(ONE_NUMBER, settings={"estimator.tolerance": 3e-6}, out="r.h5")
    assert result.converged and result.method == "mlqmc" and (-1,) in file.read("r.h5")[1].sums
    assert abs(result.quantities["centre"].mean - SQUARE_CENTRE * math.exp(1 / 8)) < 1e-5


def test_the_rule_goes_on_where_the_samples_run_out_of_grids():
    settings = {"estimator.tolerance": 1e-5, "estimator.max_level": 3}
    assert miqmc_mpi.run(ONE_NUMBER, settings=settings).converged
    assert not miqmc_mpi.run(ONE_NUMBER, settings=settings | {"estimator.method": "mlqmc"}).converged


@pytest.mark.parametrize(("study", "tolerance"), [("smooth-3d", 2e-5), (SMOOTH_SIMULATOR, 3e-6)])
def test_a_run_that_is_cut_off_after_any_batch_ends_with_the_same_bits(study, tolerance, monkeypatch):
    from miqmc_mpi.running import leader, scheduling

    settings = {"estimator.tolerance": tolerance}
    whole = miqmc_mpi.run(study, settings=settings)
    batch, calls = scheduling.Scheduler.batch, iter(range(10**6))
    monkeypatch.setattr(scheduling.Scheduler, "batch", lambda self, jobs: batch(self, jobs)[:3])
    monkeypatch.setattr(leader, "stop_requested", lambda: next(calls) % 4 == 3)
    pieces = [miqmc_mpi.run(study, settings=settings, out="r.h5")]
    while not pieces[-1].converged:
        pieces.append(miqmc_mpi.run(study, settings=settings, out="r.h5"))
    assert len(pieces) > 4 and whole.method == "misc"
    assert (pieces[-1].quantities, pieces[-1].indices) == (whole.quantities, whole.indices)


def test_the_bits_are_the_same_on_three_ranks_and_a_tighter_run_can_be_predicted():
    alone = miqmc_json("run", "smooth-3d-flow", "--tol=1e-5", "--out=r.h5")
    assert alone["method"] == "misc"
    assert estimates(miqmc_json("run", "smooth-3d-flow", "--tol=1e-5", ranks=3)) == estimates(alone)
    assert "extrapolated" in miqmc("scaling", "predict", "r.h5", "--ranks=4", "--tol=1e-7").stdout


@pytest.mark.parametrize(
    ("change", "lack"),
    [
        ({"field": {"length": 0.3}}, "a fixed number of inputs or terms"),
        ({"field": {"terms": 4, "variance": 0}}, "a variance"),
        ({"quantity": {"kind": "field"}}, "a single value that is smooth"),
        ({"quantity": {"kind": "velocity", "component": "magnitude"}}, "a single value that is smooth"),
    ],
)
def test_a_study_that_cannot_have_a_rule_is_refused_one_and_auto_takes_samples(change, lack):
    assert miqmc_mpi.Study(**ONE_NUMBER | change).estimator.method == "mlqmc"
    with pytest.raises(miqmc_mpi.InputError, match=f'"mlsc" does not work with .* lacks {lack}.* "mlqmc"'):
        miqmc_mpi.run(ONE_NUMBER | change, settings={"estimator.method": "mlsc"})


def simulated(function, tolerance, **model):
    """Run a simulator of four inputs that takes one sample at a time. Return the result, its answer and the calls."""
    calls = []

    def counted(index, inputs):
        calls.append(index)
        return function(inputs) * (1 + 0.1 * 8.0 ** -index[0])

    model = {"function": counted, "inputs": 4, "batched": False} | model
    result = miqmc_mpi.run({"model": model, "estimator": {"tolerance": tolerance}})
    return result, result.quantities["output"], len(calls)


@pytest.mark.parametrize(
    ("distribution", "function", "truth"),
    [
        ("normal", lambda y: math.exp(SLOPES @ y), math.exp(SLOPES @ SLOPES / 2)),
        ({"distribution": "lognorm", "s": 1}, lambda x: math.prod(x**SLOPES), math.exp(SLOPES @ SLOPES / 2)),
        ("uniform", lambda u: math.exp(SLOPES @ u), math.prod(np.expm1(SLOPES) / SLOPES)),
    ],
)
def test_a_smooth_simulator_needs_far_fewer_calls_than_one_over_the_tolerance(distribution, function, truth):
    result, answer, calls = simulated(function, 1e-6, distribution=distribution)
    assert result.converged and result.method == "misc" and calls < 50_000
    assert abs(answer.mean - truth) < 3 * answer.rmse
    assert "taken to be as smooth as 4,096 samples" in result.warnings[0]


def after_a_rule_was_tried(function, tolerance):
    model = {"function": lambda index, y: function(y), "inputs": 4}
    result = miqmc_mpi.run({"model": model, "estimator": {"tolerance": tolerance}}, out="r.h5")
    assert result.converged and (-1,) in file.read("r.h5")[1].sums
    return result, result.quantities["output"]


def test_a_jump_that_no_node_meets_is_found_by_the_samples():
    """The output is a polynomial at all nodes of a small rule, since none has four inputs that are not 0."""
    effect = 0.005 * (math.erfc(0.6 / math.sqrt(2)) / 2) ** 4
    _, answer = after_a_rule_was_tried(lambda y: y[:, 0] + 0.005 * (y > 0.6).all(axis=1), 3e-6)
    assert abs(answer.mean - effect) < 3 * answer.rmse < effect / 2


def test_a_simulator_that_fails_at_a_node_is_sampled_instead():
    def undefined_in_the_middle(y):
        if not y.all():
            raise ZeroDivisionError
        return np.cos(y @ SLOPES)

    result, answer = after_a_rule_was_tried(undefined_in_the_middle, 2e-6)
    assert result.method == "miqmc" and abs(answer.mean - math.exp(-SLOPES @ SLOPES / 2)) < 3 * answer.rmse


@pytest.mark.parametrize("tolerance", [2e-3, 4e-4, 1.5e-4])
def test_the_bias_of_a_singular_corner_lies_along_the_diagonal(tolerance):
    heads = [{"name": name, "kind": "head", "value": 1} for name in ("west", "north")]
    study = {
        "model": {"dim": 2},
        "field": {"kind": "lognormal", "psi": "1e-4", "terms": 1},
        "boundary": [*heads, {"name": "east", "kind": "robin", "transfer": 3}],
        "quantity": {"kind": "outflow"},
        "estimator": {"method": "misc", "tolerance": tolerance},
    }
    waves = (np.arange(10**6) + 0.5) * np.pi
    exact = np.sum(6 / (waves * (waves + 3 * np.tanh(waves))))
    result = miqmc_mpi.run(study)
    assert result.method == "misc" and abs(result.quantities["outflow"].mean - exact) < 1.5 * tolerance
