"""Python simulators that start processes of their own."""

import multiprocessing
import os
import signal
import time
from pathlib import Path

import pytest
from support import miqmc_json

from miqmc_mpi.parallel.signals import catching_stops, stop_requested

MODEL = """
import concurrent.futures, multiprocessing, os, subprocess, sys

def square(x):
    return x * x

def forked(index, inputs):
    with multiprocessing.get_context("fork").Pool(2) as pool:
        pool.map(square, inputs[:, 0])
    with concurrent.futures.ProcessPoolExecutor(2) as pool:
        squares = list(pool.map(square, inputs[:, 0], chunksize=1000))
    with subprocess.Popen(["sleep", "100"]) as process:
        process.terminate()
    if not (child := os.fork()):
        sys.exit()
    assert os.waitpid(child, 0)[1] == 0
    return squares

pools = []

def spawned(index, inputs):
    pools[:] = pools or [concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))]
    return list(pools[0].map(square, inputs[:, 0], chunksize=1000))
"""


@pytest.mark.parametrize(("function", "ranks"), [("forked", 2), ("spawned", 1)])
def test_a_run_with_pools_ends_with_the_right_answer(function, ranks):
    Path("pooled.py").write_text(MODEL)
    Path("study.toml").write_text(
        f'model = {{function = "pooled.py:{function}", inputs = 1, distribution = "uniform"}}\n'
        'estimator = {method = "qmc", shifts = 8}'
    )
    found = miqmc_json("run", "study.toml", ranks=ranks, timeout=240)["quantities"]["output"]
    assert abs(found["mean"] - 1 / 3) < 4 * found["rmse"]


def test_a_child_can_be_ended_at_once_but_outlasts_a_request_to_save():
    with catching_stops():
        for _ in range(10):
            child = multiprocessing.get_context("fork").Process(target=time.sleep, args=(30,), daemon=True)
            child.start()
            os.kill(child.pid, signal.SIGUSR1)
            child.terminate()
            child.join(10)
            assert child.exitcode == -signal.SIGTERM
        assert not stop_requested()
        os.kill(os.getpid(), signal.SIGTERM)
        assert stop_requested()
