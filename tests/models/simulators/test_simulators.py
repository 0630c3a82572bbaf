import math
import os
import re
import shlex
import signal
import socket
from pathlib import Path

import lognormal
import numpy as np
import pytest
from scipy import stats
from support import estimates, execute, miqmc, miqmc_json, problem_of, start, umbridge_server, wait_for

import miqmc_mpi
from miqmc_mpi.parallel.world import World
from miqmc_mpi.running import loop

# Sums and products alone, so that awk gives the same bits. The limit has the mean 1/3 + 1/4.
MODEL = """
def solve(index, inputs):
    a, b = inputs.T
    return a * a + b * a + (a + b) / 4.0 ** (index[0] + 2)
"""
AWK = r"""BEGIN {
    a = ARGV[2]; b = ARGV[3]; print "solving"
    printf "%.17g\n", a * a + b * a + (a + b) / 4 ^ (ARGV[1] + 2)
}"""
COMMON = 'inputs = 2\ndistribution = "uniform"\noutputs = ["drag"]\n[estimator]\ntolerance = 5e-3\n'


def write_study(keys):
    Path("own").mkdir(exist_ok=True)
    Path("own/model.py").write_text(MODEL)
    Path("own/model.awk").write_text(AWK)
    Path("own/study.toml").write_text(f"[model]\n{keys}\n{COMMON}")
    return "own/study.toml"


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("server")).joinpath("model.py").write_text(MODEL)
    with umbridge_server(folder) as address:
        yield address


def test_a_function_a_program_and_a_server_give_the_same_estimate(url):
    kinds = [
        'kind = "python"\nfunction = "model.py:solve"',
        'function = "model.py:solve"\nbatched = false',
        'command = ["awk", "-f", "model.awk", "{index}", "{inputs}"]',
        f'url = "{url}"',
    ]
    first, *others = (miqmc_json("run", write_study(keys), ranks=2) for keys in kinds)
    assert (
        abs(first["quantities"]["drag"]["mean"] - 7 / 12) < 3 * first["quantities"]["drag"]["rmse"] <= 0.015
    )
    for other in others:
        assert (other["quantities"], other["distributions"]) == (first["quantities"], first["distributions"])


def external(script, **keys):
    Path("sim").write_text(f"#!/bin/sh\n{script}\n")
    Path("sim").chmod(0o755)
    return {"model": {"command": ["sim"], "inputs": 2, "scratch": "."} | keys, "estimator": {"method": "qmc"}}


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (
            "echo step 7; echo singular >&2; exit 4",
            r"exit code 4.*stdout:\n  \| step 7.*stderr:\n  \| singular",
        ),
        ("echo step 7; kill -SEGV $$", r"signal 11 \(Segmentation fault\).*step 7"),
        ("echo step 7; sleep 100 & echo $! > ../pid; wait", r"more than model.timeout, 0.5 s.*step 7"),
        ("echo nan", "should be 1 finite number.*'nan'"),
        ("echo 1 2 > outputs.txt", "outputs.txt should be 1 finite"),
    ],
)
def test_a_program_that_fails_is_reported_with_its_sample_and_its_last_output(script, cause):
    timeout = 0.5 if "sleep" in script else 60
    study = external(f"tail -1 inputs.txt | grep -q '^-' || {{ echo 1; exit; }}\n{script}", timeout=timeout)
    with pytest.raises(
        miqmc_mpi.RunError, match=re.compile(rf"index 0, shift \d+, point 0 failed.*{cause}", re.S)
    ):
        miqmc_mpi.run(study)
    (kept,) = Path().glob("miqmc-*")
    assert (kept / "inputs.txt").read_text().startswith("0\n-")
    if Path("pid").exists():
        state = Path(f"/proc/{Path('pid').read_text().strip()}/stat")
        wait_for(lambda: not state.exists() or ") Z" in state.read_text(), 5)


def test_arguments_meet_no_shell_and_fortran_numbers_are_read():
    word = "$(touch ../hacked); `x` {braces} *"
    study = external(
        f'[ "$1" = {shlex.quote(word + "0")} ] && echo " 0.25D+01" > outputs.txt',
        command=["sim", word + "{index.0}"],
    )
    # A fixed round, since a whole run takes thousands of samples before it believes that an output is constant.
    result = loop.estimate(problem_of(study), World(), fixed_rounds=[{(0,): 2}])
    assert result.quantities["output"].mean == 2.5
    assert os.listdir() == ["sim"]


def test_a_stop_does_not_wait_for_a_program():
    external("touch ../started; sleep 100")
    process = start("run", write_study(f'command = "{Path("sim").resolve()}"\nscratch = ".."'))
    wait_for(Path("started").exists)
    process.send_signal(signal.SIGTERM)
    assert "by a signal" in process.communicate(timeout=20)[0] and process.returncode == 3
    assert not list(Path().glob("miqmc-*"))


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        (
            {"config": {"Sleep": 3}, "timeout": 0.3},
            miqmc_mpi.RunError,
            "shift 0, point 0.*no answer within 0.3 s",
        ),
        ({"config": {"fail": 1}}, miqmc_mpi.RunError, "(?s)shift 0, point 0.*(500|Assertion)"),
        ({"inputs": 3}, miqmc_mpi.InputError, "model.inputs: the study has 3, but 'forward' on .* has 2"),
        ({"name": "other"}, miqmc_mpi.InputError, r"(?s)model.url.*\['forward'\]"),
    ],
)
def test_trouble_with_a_server_is_named(url, keys, error, message):
    with pytest.raises(error, match=message):
        miqmc_mpi.run({"model": {"url": url, "inputs": 2} | keys})


def test_a_server_that_is_down_is_named():
    with socket.socket() as closed, pytest.raises(miqmc_mpi.InputError, match="cannot be reached"):
        closed.bind(("127.0.0.1", 0))
        miqmc_mpi.run({"model": {"url": f"http://127.0.0.1:{closed.getsockname()[1]}", "inputs": 2}})


@pytest.mark.parametrize("batched", ["true", "false"])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [("1 / 0", "ZeroDivisionError"), ("exit(3)", "SystemExit"), ("while 1: pass", "model.timeout")],
)
def test_a_function_that_fails_is_reported_with_its_sample_its_line_and_its_output(fault, cause, batched):
    timeout = 0.5 if cause == "model.timeout" else 60
    study = write_study(f'function = "model.py:solve"\nbatched = {batched}\ntimeout = {timeout}')
    guarded = f"    if (a > 0.99).any():\n        print('a is large')\n        {fault}\n    return"
    Path("own/model.py").write_text(MODEL.replace("    return", guarded))
    done = miqmc("run", study, ranks=1 + (fault == "1 / 0"))
    assert (done.returncode, done.stdout) == (1, "")
    assert all(part in done.stderr for part in (cause, 'model.py", line 6', "  | a is large"))
    if "evaluated with it" not in done.stderr:
        again = execute(shlex.split(re.search("To replay it: (.*)", done.stderr)[1]))
        assert again.returncode == 1 and cause in again.stderr


def test_inputs_follow_their_distributions():
    laws = ["normal", "uniform", stats.norm(1, 2), {"distribution": "gamma", "a": 3}, stats.poisson(2)]
    model = {"function": lambda _, x: x, "inputs": 5, "distribution": laws, "outputs": list("abcde")}
    found = miqmc_mpi.run({"model": model, "estimator": {"tolerance": 1e-3}}).quantities.values()
    np.testing.assert_allclose([each.mean for each in found], [0, 0.5, 1, 3, 2], atol=3e-3)
    np.testing.assert_allclose([each.std**2 for each in found], [1, 1 / 12, 4, 3, 2], rtol=0.02)


@pytest.mark.parametrize("method", ["miqmc", "mimc", "mlqmc", "mlmc"])
def test_every_method_finds_the_known_mean(method):
    estimate = miqmc_mpi.run(lognormal.study(estimator={"method": method, "tolerance": 1e-3})).quantities[
        "output"
    ]
    assert abs(estimate.mean - lognormal.MEAN) < 3 * estimate.rmse <= 3e-3


def test_a_cost_model_steers_the_samples_and_ends_the_levels():
    def finest(cost):
        result = miqmc_mpi.run(lognormal.study(cost=cost))
        return (
            result.stop_reason,
            np.max([each.index for each in result.indices], axis=0)[1],
            result.indices[1].samples / result.indices[0].samples,
        )

    assert finest(lambda index: math.inf if index[1] > 1 else 1)[:2] == ("finest-grid", 1)
    assert finest(lambda index: 50.0 ** index[0])[2] < finest(lambda index: 1)[2]


def test_a_parallel_function_gets_its_team():
    study = write_study('function = "model.py:together"')
    Path("own/model.py").write_text(
        MODEL + "def together(index, inputs, comm):\n    assert comm.size == 2\n"
        "    return comm.reduce(solve(index, inputs) / 2)\n"
    )
    together = miqmc_json("run", study, "--set=solver.team=2", ranks=2)
    assert estimates(together) == estimates(
        miqmc_json("run", study, "--set=model.function=own/model.py:solve")
    )


def test_a_run_continues_after_a_repair_but_not_with_other_outputs():
    def fragile(index, inputs):
        assert max(index) < 4
        return lognormal.solve(index, inputs)

    with pytest.raises(miqmc_mpi.RunError):
        miqmc_mpi.run(lognormal.study(function=fragile), out="r.h5")
    before = Path("r.h5").read_bytes()
    with pytest.raises(miqmc_mpi.InputError, match="outputs have changed"):
        miqmc_mpi.run(lognormal.study(function=lambda *both: 1.01 * lognormal.solve(*both)), out="r.h5")
    assert Path("r.h5").read_bytes() == before
    assert estimates(miqmc_mpi.run(lognormal.study(), out="r.h5")) == estimates(
        miqmc_mpi.run(lognormal.study())
    )


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"inputs": None}, "model.inputs: is missing"),
        ({"function": "solve"}, "file.py:function"),
        ({"function": "none.py:solve"}, "cannot be loaded"),
        ({"cells": 8}, 'model.cells: does not work .* It works with model.kind = "darcy"'),
        ({"distribution": ["normal"] * 2}, "give one, or 3"),
        ({"kind": "external", "function": None, "command": "no-such-program"}, "not on the PATH"),
        ({"kind": "external", "function": None, "command": "true {inputs.3}"}, "from 0 to 2"),
        ({"cost": lambda index: 0}, "model.cost: should be positive"),
    ],
)
def test_bad_input_is_named(model, message):
    with pytest.raises(miqmc_mpi.InputError, match=message):
        miqmc_mpi.run(lognormal.study(**model))


def test_a_wrong_shape_is_named():
    with pytest.raises(
        miqmc_mpi.RunError, match=r"shape \(1, 1\), but gave the shape \(3,\).*batched = false"
    ):
        miqmc_mpi.run(lognormal.study(function=lambda index, inputs: inputs[0]))
