"""No finished call is lost or made twice, and none is taken from another study or another simulator."""

import collections
import shutil
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, execute, problem_of

import miqmc_mpi
from miqmc_mpi.models.simulators.journal import Journal, read_journal
from miqmc_mpi.models.simulators.memory import KnownCall
from miqmc_mpi.parallel.world import World
from miqmc_mpi.running import loop

CALLS = 16 * (1 + 2 + 2 + 4)  # of the one round below


class Killed(BaseException):
    """Ends a run without a last checkpoint."""


class Simulator:
    """It counts its finished calls, and dies in the one after `life` of them."""

    def __init__(self, life=None, factor=1.0, seconds=0.0011):
        self.calls, self.life, self.factor, self.seconds = collections.Counter(), life, factor, seconds

    def __call__(self, index, inputs):
        if self.calls.total() == self.life:
            raise Killed
        time.sleep(self.seconds)
        self.calls[index, inputs.tobytes()] += 1
        return self.factor * np.exp(inputs[0] / (1 + 2.0 ** -index[0]) + inputs[1] / (1 + 2.0 ** -index[1]))


def run(function, out="r.h5", overwrite=False, **keys):
    model = {"function": function, "inputs": 2, "directions": 2, "batched": False} | keys
    problem = problem_of({"model": model, "estimator": {"method": "miqmc"}})
    points = {(0, 0): 1, (0, 1): 1, (1, 0): 1, (1, 1): 1}
    return loop.estimate(problem, World(), out, overwrite, fixed_rounds=[points]).quantities


def killed(life):
    with pytest.raises(Killed):
        run(simulator := Simulator(life))
    return simulator.calls


def test_the_pilot_costs_no_call():
    run(simulator := Simulator(seconds=0), out=None)
    assert simulator.calls.total() == len(simulator.calls) == CALLS


@pytest.mark.parametrize("life", [5, 16, 16 + 3, 130])  # 19 is among the corners of the first difference
def test_a_kill_costs_one_check(life):
    before, result = killed(life), run(after := Simulator())
    assert (before + after.calls).total() == CALLS + 1
    assert result == run(Simulator(seconds=0), out=None)
    assert [path.name for path in Path().iterdir()] == ["r.h5"]


@pytest.mark.parametrize("life", [5, 40])
def test_a_changed_simulator_is_refused_before_the_first_checkpoint_and_spoils_nothing(life):
    before = killed(life)
    with pytest.raises(miqmc_mpi.InputError, match="outputs have changed"):
        run(changed := Simulator(factor=1.001))
    with pytest.raises(miqmc_mpi.InputError, match="holds another study"):
        run(changed, distribution="uniform")
    assert changed.calls.total() == 1
    assert run(after := Simulator()) == run(Simulator(seconds=0), out=None)
    assert (before + after.calls).total() == CALLS + 1


def test_the_journal_of_another_run_is_not_read():
    killed(40)
    shutil.copytree(".r.h5.calls", "old")
    with pytest.raises(Killed):
        run(Simulator(life=0, factor=2.0), overwrite=True)
    assert not list(Path(".r.h5.calls").iterdir())
    shutil.copytree("old", ".r.h5.calls", dirs_exist_ok=True)
    assert run(Simulator(factor=2.0, seconds=0)) == run(Simulator(factor=2.0, seconds=0), out=None)


def test_an_edit_to_the_fine_levels_voids_the_journal():
    text = (
        "import time\ncalls = []\ndef solve(index, inputs):\n    calls.append(time.sleep(0.0011))\n"
        "    if len(calls) == {}:\n        raise KeyboardInterrupt\n    return inputs[0] + {} * index[0]\n"
    )
    Path("sim.py").write_text(text.format(40, 1))
    with pytest.raises(KeyboardInterrupt):
        run("sim.py:solve")
    Path("sim.py").write_text(text.format(0, 2))
    assert run("sim.py:solve") == run("sim.py:solve", out=None)


def test_a_cheap_simulator_writes_next_to_nothing():
    def cheap(index, inputs):
        sizes.append(len(list(read_journal(Path(".r.h5.calls").glob("*")))) if len(inputs) > 256 else 0)
        rows.append(len(inputs))
        return inputs[:, 0] ** 2

    sizes, rows = [], []
    study = {"model": {"function": cheap, "inputs": 1}, "estimator": {"method": "qmc", "tolerance": 1e-3}}
    miqmc_mpi.run(study, out="r.h5")
    assert max(rows) > 256 and max(sizes) <= 16 + 256 and sum(rows) > 10_000


def test_a_journal_that_is_cut_anywhere_gives_its_whole_calls():
    calls = [KnownCall(f"call-{n}", n, (n,), np.array([0.1 * n, -1e-300])) for n in range(3)]
    (journal := Journal(Path("journal"), "run-")).write(calls)
    journal.close()
    (path,) = Path("journal").iterdir()
    data = path.read_bytes()
    for length in range(len(data)):
        path.write_bytes(data[:length])
        found = [call.outputs.tolist() for call in read_journal([path])]
        assert found == [call.outputs.tolist() for call in calls[: data[: length + 1].count(b"\n")]]


def test_a_journal_that_cannot_be_written_is_only_a_warning(caplog):
    Path(".r.h5.calls").touch()
    assert run(Simulator(seconds=0)) == run(Simulator(seconds=0), out=None)
    assert caplog.text.count("a kill would lose") == 1


def test_failures_and_kills_change_no_bit():
    options = ["--kills=2", "--ranks=1", "--kinds=function", "--tolerance=0.02"]
    done = execute([sys.executable, ROOT / "scripts/accuracy/kills.py", *options])
    assert done.returncode == 0 and "the same bits" in done.stdout, done.stdout + done.stderr
