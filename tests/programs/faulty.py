"""The miqmc command with one thing broken on purpose: faulty.py FAULT ARGUMENT..."""

import atexit
import gc
import os
import signal
import sys
import time
from unittest import mock

import numpy as np

from miqmc_mpi.cli.main import main
from miqmc_mpi.parallel import launch

gc.set_threshold(200_000)  # as in the command itself, for a quick start
atexit.register(gc.freeze)

fault, *arguments = sys.argv[1:]
rank = (launch.launched() or (0, 0, 0))[2]

if fault.startswith("no-"):
    sys.modules.update(dict.fromkeys(fault.split("-")[1:]))
    sys.exit(main(arguments))

from miqmc_mpi.models.box.darcy import Darcy  # noqa: E402
from miqmc_mpi.results import locked_file  # noqa: E402

evaluate = Darcy.evaluate


def nan_in_the_tail(self, index, inputs, *others):
    return np.where(inputs[:, 1:2] > 3.8, np.nan, evaluate(self, index, inputs, *others))


def one_rank_raises(self, index, inputs, *others):
    if rank == 1:
        raise MemoryError("out of luck")
    if fault == "others-are-stuck" and any(index):  # not in the pilot, of which rank 1 may get nothing
        time.sleep(1000)
    return evaluate(self, index, inputs, *others)


def slow_rank(self, index, inputs, *others):
    started = time.perf_counter()
    values = evaluate(self, index, inputs, *others)
    time.sleep(20 * (time.perf_counter() - started) * (rank == 1))
    return values


def slow(self, index, inputs, *others):
    """Make a small run last long enough to be interrupted, without using the processor for that long."""
    started = time.process_time()
    values = evaluate(self, index, inputs, *others)
    time.sleep(10 * (time.process_time() - started))
    return values


def die_while_writing(descriptor):
    if os.fstat(descriptor).st_size > 4096:
        os.ftruncate(descriptor, 5000)
        os.kill(os.getpid(), signal.SIGKILL)


if fault == "slow":  # short batches too, since a checkpoint is written only between two of them
    mock.patch("miqmc_mpi.running.scheduling._CHUNKS_PER_BATCH", 1).start()
if fault == "die-while-writing":
    locked_file.os.fsync = die_while_writing
else:
    Darcy.evaluate = {"nan": nan_in_the_tail, "slow": slow, "slow-rank": slow_rank}.get(
        fault, one_rank_raises
    )
sys.exit(main(arguments))
