"""What a run does to the programs around it, and how it copes with a cluster's clocks and disks."""

import os
import resource
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import execute, miqmc, start, wait_for

import miqmc_mpi
from miqmc_mpi.errors import InputError, Interrupted
from miqmc_mpi.models.simulators.external import Program
from miqmc_mpi.parallel import signals
from miqmc_mpi.results import file, locked_file

QUICK = {
    "model": {"function": lambda index, inputs: inputs[:, 0], "inputs": 1},
    "estimator": {"tolerance": 0.1},
}


def study_of(script):
    Path("solver").write_text(f"#!/bin/bash\ncd '{os.getcwd()}'\n{script}\n")
    Path("solver").chmod(0o755)
    Path("study.toml").write_text('model = {command = ["./solver"], inputs = 1, scratch = "."}')
    return "study.toml"


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def test_a_program_gets_the_users_environment_without_our_launch():
    site = {"OMPI_MCA_btl": "self,vader", "OMPI_CC": "cc", "PMIX_MCA_gds": "hash", "SLURM_CPUS_PER_TASK": "4"}
    mpi_program = f"{sys.executable} -c 'from mpi4py import MPI; print(\"size\", MPI.COMM_WORLD.size)'"
    study = study_of(f"{{ env; {mpi_program}; }} >seen; exit 1")
    unset = ["env", *(f"--unset={name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS"))]
    execute([*unset, "mpirun", "-n", "1", "miqmc", "run", study], site)
    lines = Path("seen").read_text().splitlines()
    assert {f"{name}={value}" for name, value in site.items()} | {"size 1"} <= set(lines)
    assert not [line for line in lines if line.startswith(("OMP_NUM_THREADS", "OMPI_COMM_WORLD", "PMI_"))]


def test_programs_end_when_their_rank_is_killed():
    # With `set -m` the sleep has a process group of its own, as the ranks of an mpirun have.
    run = start("run", study_of("set -m; sleep 100 & echo $$ $! >pids.tmp; mv pids.tmp pids; wait"))
    wait_for(Path("pids").exists)
    pids = Path("pids").read_text().split()
    assert all(map(is_alive, pids))
    time.sleep(0.1)
    run.kill()
    run.communicate()
    wait_for(lambda: not any(map(is_alive, pids)), 10)


@pytest.mark.parametrize(
    "script",
    [
        "kill -USR1 {us} $$",
        "kill -USR1 {us}; echo 0",  # a script that goes on after its solver was killed
    ],
)
def test_what_a_program_gives_after_a_signal_is_neither_failure_nor_output(script):
    study_of(script.format(us=os.getpid()))
    program = Program(["./solver"], {"index": 0, "inputs": 1}, 1, None, ".")
    with signals.catching_stops(), pytest.raises(Interrupted):
        program((), np.zeros(1), None, None)


def test_a_function_whose_program_dies_of_the_signal_has_not_failed():
    Path("model.py").write_text(
        "import os, subprocess\n"
        "def solve(index, inputs):\n"
        "    subprocess.run(['sh', '-c', f'(sleep 0.1; kill -USR1 {os.getpid()}) & kill -USR1 $$'], check=True)\n"
    )
    Path("study.toml").write_text('model = {function = "model.py:solve", inputs = 1}')
    done = miqmc("run", "study.toml")
    assert done.returncode == 3, done.stderr


@pytest.mark.parametrize(
    ("left", "margin", "stops_after"), [(1000, "", 910), (1000, "300", 700), (60, "", 30), (-5, "", None)]
)
def test_a_run_stops_ahead_of_the_end_of_its_job(left, margin, stops_after, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(10_000 + left))
    monkeypatch.setenv("MIQMC_SAVE_SECONDS", margin)
    now = [10_000]
    monkeypatch.setattr(signals, "time", type("Clock", (), {"time": lambda: now[0]}))
    with signals.catching_stops():
        while not signals.stop_requested() and now[0] < 12_000:
            now[0] += 1
    assert now[0] == 10_000 + (stops_after or 2000) and not signals.stop_requested()


def test_a_bad_margin_is_refused(monkeypatch):
    monkeypatch.setenv("MIQMC_SAVE_SECONDS", "2m")
    with pytest.raises(InputError, match="MIQMC_SAVE_SECONDS: should be a whole number"):
        miqmc_mpi.run(QUICK)


def test_a_full_or_damaged_cache_is_done_without():
    def run(number, most_bytes=resource.RLIM_INFINITY):
        Path("kernels.py").write_text(
            f"from miqmc_mpi.simd.compiler import kernel\n@kernel('int64')\ndef add(x): return x + {number}\n"
        )
        os.utime("kernels.py", (number, number))
        code = (
            f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({most_bytes},) * 2)\n"
            "import kernels; from miqmc_mpi.simd.compiler import cache_problem\n"
            "print(kernels.add(0), cache_problem())"
        )
        done = execute([sys.executable, "-B", "-c", code], {"NUMBA_CACHE_DIR": str(Path("cache").resolve())})
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert run(1) == "1 None\n"
    printed = run(2, most_bytes=3000)  # room for Numba's index, but not for the code
    assert printed.startswith("2 the cache") and "File too large" in printed
    assert run(2) == "2 None\n"  # and not the code of the older source
    next(Path("cache").rglob("*.nbi")).write_bytes(b"")
    assert run(2).startswith("2 the cache")


@pytest.mark.parametrize(
    ("options", "is_local"), [("rw,localflock", True), ("rw,local_lock=all", True), ("rw,flock", False)]
)
def test_locks_that_hold_on_one_node_only_give_a_warning(options, is_local, monkeypatch, caplog):
    (folder := Path("my scratch").resolve()).mkdir()
    place = str(folder).replace(" ", r"\040")
    Path("mounts").write_text(f"a / nfs rw,nolock 0 0\nb {place} lustre {options} 0 0\n")
    monkeypatch.setattr(locked_file, "_MOUNTS", Path("mounts"))
    miqmc_mpi.run(QUICK, out=folder / "result.h5")
    assert ("a second run on another node would go unnoticed" in caplog.text) == is_local


@given(st.lists(st.integers(1, 40_000), min_size=1, max_size=4))
def test_no_chunk_of_a_result_file_nears_the_limit_of_hdf5(shape):
    array = np.broadcast_to(0.0, [*shape[:3], *(min(n, 100) for n in shape[3:])])
    chunk = file._chunk_shape(array)
    assert 8 * np.prod(chunk, dtype=float) <= 2**26 and all(np.less_equal(chunk, array.shape))
    assert array.nbytes > 2**26 or chunk == array.shape


def test_a_file_in_many_chunks_reads_the_same(monkeypatch):
    monkeypatch.setattr(file, "_CHUNK_BYTES", 24)
    result = miqmc_mpi.run(QUICK, out="result.h5")
    assert miqmc_mpi.load("result.h5").quantities == result.quantities
    with h5py.File("result.h5") as stored:
        assert stored["ledger/sums"].id.get_num_chunks() > 1


def test_a_run_on_some_of_the_ranks_says_that_it_has_narrowed_petsc():
    code = """
import miqmc_mpi
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 0:
    miqmc_mpi.run("smooth-3d-flow", MPI.COMM_SELF, settings={"model.dim": 1, "solver.kind": "petsc"})
"""
    done = execute(["mpirun", "-n", "2", sys.executable, "-m", "mpi4py", "-c", code])
    assert done.returncode == 0 and "import petsc4py.PETSc before the run" in done.stderr, done.stderr


def test_a_host_program_keeps_petsc_on_all_ranks():
    code = """
import miqmc_mpi
settings = {"model.dim": 1, "estimator.tolerance": 1e-2, "solver.kind": "petsc"}
first = miqmc_mpi.run("smooth-3d-flow", settings=settings)
from petsc4py import PETSc
ones = PETSc.Vec().createMPI((3, None))
ones.set(1)
assert (PETSc.COMM_WORLD.size, ones.sum()) == (2, 6)
assert miqmc_mpi.run("smooth-3d-flow", settings=settings).quantities == first.quantities
PETSc.Sys.Print("once")
"""
    done = execute(["mpirun", "-n", "2", sys.executable, "-m", "mpi4py", "-c", code])
    assert (done.returncode, done.stdout) == (0, "once\n"), done.stderr
