"""Retries, calls that keep failing, supplied values, and seeds."""

import collections
import contextlib
import csv
import http.server
import json
import threading
import time
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import estimates, miqmc, problem_of

import miqmc_mpi
from miqmc_mpi import InputError, RunError
from miqmc_mpi.models.simulators.seeds import seeds_of
from miqmc_mpi.parallel.world import World
from miqmc_mpi.running import loop


def solve(index, inputs):
    a, b = inputs.T
    return a * a + b * a + (a + b) / 4.0 ** (index[0] + 2)


def study(function=solve, method="mlqmc", **keys):
    model = {"function": function, "inputs": 2, "distribution": "uniform"} | keys
    return {"model": model, "estimator": {"method": method, "tolerance": 5e-3}}


def answer(result):
    return result.quantities, [(row.index, row.samples, row.mean) for row in result.indices]


def retries(result):
    return sum(row.retries for row in result.indices)


def one_round(model, out=None):
    """Take the 16 samples of the first point at levels 0 and 1."""
    problem = problem_of({"model": {"inputs": 2, "distribution": "uniform"} | model})
    return loop.estimate(problem, World(), out, fixed_rounds=[{(0,): 1, (1,): 1}])


@pytest.mark.parametrize("batched", [True, False])
@pytest.mark.parametrize("fault", ["exception", "nan"])
def test_calls_that_fail_once_are_counted_and_change_nothing(batched, fault):
    failed, failures = set(), []

    def flaky(index, inputs):
        names = [(index, row.tobytes()) for row in np.atleast_2d(inputs)]
        unlucky = np.array([zlib.crc32(name[1]) % 20 == 0 and name not in failed for name in names])
        outputs = np.where(unlucky.reshape(inputs.shape[:-1]), np.nan, solve(index, inputs))
        failed.update(names)
        inputs[:] = 0  # a retry must not see this
        if fault == "exception" and unlucky.any():
            failures.append(1)
            raise ArithmeticError
        failures.append(unlucky.sum())
        return outputs

    result = miqmc_mpi.run(study(flaky, batched=batched, retries=1))
    assert answer(result) == answer(miqmc_mpi.run(study()))
    assert retries(result) == sum(failures) > 5
    assert f"{sum(failures)} call(s) of the simulator failed and were tried again" in " ".join(
        result.warnings
    )


def test_a_failed_batch_is_an_error_without_retries_even_if_its_halves_work():
    def small_batches_only(index, inputs):
        assert len(inputs) == 1
        return solve(index, inputs)

    with pytest.raises(RunError, match="model.retries may get past it"):
        miqmc_mpi.run(study(small_batches_only))


def test_a_program_is_retried_after_each_kind_of_failure_with_the_same_arguments():
    Path("sim").write_text(
        '#!/bin/sh\necho "$@" "$(tail -1 inputs.txt)" >> ../log\n'
        "case $(wc -l < ../log) in 1) exit 3;; 2) echo nan;; 3) kill -SEGV $$;; 4) sleep 60;; *) echo $1;; esac"
    )
    Path("sim").chmod(0o755)
    command = ["sim", "{inputs.0}", "{seed}"]
    result = one_round({"command": command, "scratch": ".", "timeout": 1, "retries": 4})
    calls = [tuple(line.split()) for line in Path("log").read_text().splitlines()]
    assert retries(result) >= 4 and len(set(calls[:5])) == 1 and not list(Path().glob("miqmc-*"))
    # The two levels of a difference share their seed, and no two samples do.
    assert len(set(calls)) == len({seed for _, seed, _ in calls}) == 32
    assert all(seed == in_file for _, seed, in_file in calls)


def failed_rows(name="r.failed.csv"):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def fill_in(outputs, delimiter=","):
    rows = failed_rows()
    with open("r.failed.csv", "w", newline="") as file:
        (writer := csv.DictWriter(file, rows[0], delimiter=delimiter)).writeheader()
        for row in rows:
            index, inputs = (int(row["index"]),), np.array([float(row["inputs.0"]), float(row["inputs.1"])])
            writer.writerow(row | outputs(index, inputs))


def fragile(index, inputs):
    if (inputs[..., 0] > 0.97).any():
        raise ArithmeticError("no convergence")
    return solve(index, inputs)


@pytest.mark.parametrize(("batched", "method"), [(True, "mlqmc"), (False, "mlqmc"), (True, "mimc")])
def test_supplied_values_give_the_answer_of_a_sound_simulator_and_are_recorded(batched, method):
    supplied, tables = [], study(fragile, method, batched=batched, retries=1)
    if method == "mimc":
        tables["estimator"] |= {"index_set": "unbiased", "tolerance": 0.05}
    for _ in range(30):
        try:
            result = miqmc_mpi.run(tables, out="r.h5")
            break
        except RunError as error:
            rows = failed_rows()
            assert all(float(row["inputs.0"]) > 0.97 and "no convergence" in row["cause"] for row in rows)
            assert all(f"index {row['index']}, inputs {row['inputs.0']}" in str(error) for row in rows)
            assert miqmc_mpi.load("r.h5").stop_reason == "failed"
        supplied.append(len(rows))
        fill_in(lambda *call: {"output": repr(float(solve(*call))).replace(".", ",")}, ";")
    sound = miqmc_mpi.run(tables, settings={"model.function": solve})
    assert estimates(result)[:3] == estimates(sound)[:3] and max(supplied) > 1
    assert sorted(path.name for path in Path().iterdir()) == ["r.h5"]
    for recorded in (result, miqmc_mpi.load("r.h5"), miqmc_mpi.run(tables, out="r.h5")):
        assert f"the outputs of {sum(supplied)} failed call(s)" in " ".join(recorded.warnings)


def test_values_are_supplied_for_all_levels_and_outputs():
    def levels(index, inputs):
        return np.array([[solve((n,), inputs), n * inputs[1]] for n in range(index[0] + 1)])

    def fragile_levels(index, inputs):
        assert index == (0,) or inputs[0] < 0.8
        return levels(index, inputs)

    model = {"function": fragile_levels, "all_levels": True, "batched": False, "outputs": ["a", "b"]}
    with pytest.raises(RunError):
        one_round(model, "r.h5")
    fill_in(
        lambda *call: dict(zip("ab", (" ".join(map(repr, v)) for v in levels(*call).T.tolist()), strict=True))
    )
    assert answer(one_round(model, "r.h5")) == answer(one_round(model | {"function": levels}))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"output": "nan"}, "row 2: 'output' should be a finite number"),
        ({"output": "1 2"}, "row 2: 'output' should be a finite number"),
        ({"output": "1", "call": "call-0"}, "row 2: 'call-0' is not a call that has failed"),
    ],
)
def test_a_wrong_value_is_refused_with_its_row(cells, message):
    with pytest.raises(RunError):
        miqmc_mpi.run(study(fragile), out="r.h5")
    fill_in(lambda *_: cells)
    with pytest.raises(InputError, match=f"r.failed.csv: {message}"):
        miqmc_mpi.run(study(fragile), out="r.h5")


def test_a_simulator_that_always_fails_is_given_up():
    calls = []
    with pytest.raises(RunError, match="(?s)last of 3 attempts.*10 call"):
        miqmc_mpi.run(study(lambda *_: calls.append(1), retries=2), out="r.h5")
    assert len(calls) == 30


def test_the_other_ranks_finish_their_calls_which_are_not_made_again():
    Path("sim.py").write_text(
        "import os, time\n"
        "def solve(index, inputs):\n"
        "    assert os.path.exists('mended') or index[0] or inputs[0] < 0.95\n"
        "    time.sleep(0.002)\n"
        "    with open('log', 'a') as log:\n"
        "        log.write(f'{index} {inputs.tolist()}\\n')\n"
        "    return inputs[0] + 0.01 ** (1 + index[0])\n"
    )
    Path("s.toml").write_text(
        '[model]\nfunction = "sim.py:solve"\nbatched = false\ninputs = 1\ndistribution = "uniform"\n'
        "[estimator]\ntolerance = 0.05"
    )
    done = miqmc("run", "s.toml", "--out", "r.h5", ranks=2)
    assert done.returncode == 1 and "r.failed.csv" in done.stderr and "MPI_ABORT" not in done.stderr
    Path("mended").touch()
    result = miqmc_mpi.run("s.toml", out="r.h5")
    counts = collections.Counter(Path("log").read_text().splitlines())
    assert counts.total() == len(counts) + 1  # the check
    assert answer(result) == answer(miqmc_mpi.run("s.toml"))


@pytest.mark.parametrize("batched", [True, False])
def test_a_simulator_with_noise_is_continued_and_its_levels_share_their_seed(batched):
    def noisy(index, inputs, seed):
        noise = [np.random.default_rng(number).normal() for number in np.ravel(seed)]
        return solve(index, inputs) + 0.1 * np.reshape(noise, np.shape(seed))

    tables = study(noisy, batched=batched)
    miqmc_mpi.run(tables, settings={"estimator.tolerance": 0.02}, out="r.h5")
    result = miqmc_mpi.run(tables, out="r.h5")
    assert abs(result.quantities["output"].mean - 7 / 12) < 3 * result.quantities["output"].rmse <= 0.015
    assert result.indices[1].std["output"] < 0.03


def test_a_seed_with_a_default_is_left_alone():
    result = miqmc_mpi.run(study(lambda index, inputs, seed=0: solve(index, inputs) + seed))
    assert answer(result) == answer(miqmc_mpi.run(study()))


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(1, 40), st.integers(0, 2**32))
def test_seeds_are_uniform_and_depend_on_their_own_row_alone(columns, seed):
    inputs = np.random.default_rng(seed).random((columns, 2000)).T
    seeds = seeds_of(inputs)
    assert seeds.min() >= 1 and seeds.max() < 2**31 and seeds[7] == seeds_of(inputs[7:8].copy())[0]
    assert (
        stats.kstest(seeds / 2**31, "uniform").pvalue > 1e-5
        and abs(np.corrcoef(seeds, inputs[:, 0])[0, 1]) < 0.1
    )


@contextlib.contextmanager
def server(before_answer):
    """Serve `solve` on loopback by UM-Bridge's protocol. If `before_answer(requests)` is "drop", it hangs up."""
    requests = []
    facts = {"protocolVersion": 1.0, "models": ["forward"], "support": {"Evaluate": True}}
    facts |= {"inputSizes": [2], "outputSizes": [1]}

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            body, reply = json.loads(self.rfile.read(int(self.headers["Content-Length"] or 0)) or "{}"), facts
            if self.path == "/Evaluate":
                requests.append(body)
                if before_answer(requests) == "drop":
                    return
                reply = {"output": [[solve(body["config"]["index"], np.array(body["input"][0]))]]}
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(reply).encode())

        do_GET = do_POST

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listener:
        threading.Thread(target=listener.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{listener.server_port}", requests
        finally:
            listener.shutdown()


def test_a_dropped_connection_is_retried_by_default_and_the_config_has_the_users_keys():
    with server(lambda requests: len(requests) == 20 and "drop") as (url, requests):
        result = one_round({"url": url, "level_key": "fidelity", "seed_key": "rng"})
    assert answer(result) == answer(one_round({"function": solve}))
    assert retries(result) == 1 and requests[19] == requests[20]
    assert {tuple(request["config"]) for request in requests} == {("index", "fidelity", "rng")}
    assert all([request["config"]["fidelity"]] == request["config"]["index"] for request in requests)
    assert len({request["config"]["rng"] for request in requests}) == 32


def test_a_request_that_waited_in_a_queue_keeps_its_place():
    def queue(requests):
        if len(requests) == 1:  # it is served only after its time has run out
            while len(requests) == 1:
                time.sleep(0.01)
        elif requests[-1] == requests[0]:  # its retry is at the back of the queue
            over.wait()

    over = threading.Event()
    with server(queue) as (url, _):
        try:
            result = one_round({"url": url, "timeout": 0.5, "retries": 1})
        finally:
            over.set()
    assert retries(result) >= 1 and answer(result) == answer(one_round({"function": solve}))


def test_the_requests_of_other_ranks_do_not_use_up_the_timeout(monkeypatch):
    with server(lambda requests: time.sleep(0.3 * (len(requests) == 1))) as (url, _):
        with monkeypatch.context() as patch:
            patch.setattr("miqmc_mpi.parallel.launch.launched", lambda: ("mpirun", 64, 0))
            problem = problem_of({"model": {"url": url, "inputs": 2, "timeout": 0.1, "retries": 0}})
        assert problem.sampler.model.evaluate((0,), np.ones((1, 2)), None, (0,)).tolist() == [[2.125]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"retries": -1}, "model.retries"),
        ({"level_key": "n", "config": {"n": 1}}, "model.level_key: 'n' also has a fixed value"),
        ({"seed_key": "level"}, "model.seed_key: 'level' takes the level"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with server(lambda _: None) as (url, _), pytest.raises(InputError, match=message):
        miqmc_mpi.run({"model": {"url": url, "inputs": 2} | keys})
