"""The command under a real launcher."""

import sys
import time

import pytest
from support import estimates, execute, miqmc, miqmc_json

import miqmc_mpi

TWO_OUTPUTS = 'quantity=[{name = "p"}, {kind = "outflow"}]'


@pytest.mark.parametrize(
    ("arguments", "counts"),
    [
        (["smooth-3d"], (2, 3, 5)),
        (
            [
                "medium-3d-flow",
                "--tol=5e-3",
                "--set=estimator.method=mimc",
                "--set=estimator.shifts=10",
                "--set",
                TWO_OUTPUTS,
            ],
            (3,),
        ),
        (["smooth-3d", "--tol=3e-3", "--set=solver.kind=petsc"], (3,)),
        (["aquifer-2", "--tol=2e-3"], (3,)),
        (["heat-exchanger", "--tol=1", '--set=quantity=[{kind="field", level=0}]'], (3,)),
    ],
)
def test_the_bits_are_the_same_on_any_number_of_ranks(arguments, counts):
    alone = miqmc_json("run", *arguments)
    for ranks in counts:
        together = miqmc_json("run", *arguments, ranks=ranks)
        assert together["ranks"] == len(together["timing"]["sampling"]) == ranks
        assert min(together["timing"]["sampling"]) > 0
        assert estimates(together) == estimates(alone)


def test_a_slow_rank_gets_less_of_the_work_and_changes_no_bit():
    result = miqmc_json(
        "run", "smooth-3d", "--tol=2e-6", "--set=estimator.method=miqmc", ranks=2, fault="slow-rank"
    )
    settings = {"estimator.tolerance": 2e-6, "estimator.method": "miqmc"}
    assert estimates(result) == estimates(miqmc_mpi.run("smooth-3d", settings=settings))
    # With equal shares, rank 0 would wait twenty times as long as it samples.
    assert result["timing"]["waiting"][0] < 5 * result["timing"]["sampling"][0]


def test_everything_is_said_once():
    done = miqmc("run", "rough-3d", "--tol=5e-3", ranks=3)
    assert done.stdout.count("The tolerance was met") == done.stderr.count("keep 62.3%") == 1


@pytest.mark.parametrize(
    "mistake", ["--set=field.varaince=1", "--tolerance=1", "--set=model.cells=5000", "--out=no/r.h5"]
)
def test_bad_input_ends_all_ranks_with_one_message(mistake):
    done = miqmc("run", "smooth-3d", mistake, ranks=3)
    assert (done.returncode, done.stderr.count("miqmc: error"), done.stdout) == (2, 1, "")
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("fault", "options"),
    [
        ("raises", []),
        ("others-are-stuck", []),
        ("raises", ["--set=solver.kind=petsc", "--set=solver.team=3"]),
    ],
)
def test_an_error_on_one_rank_ends_all_with_one_message(fault, options):
    started = time.monotonic()
    done = miqmc("run", "smooth-3d", "--tol=1e-9", *options, ranks=3, fault=fault)
    assert time.monotonic() - started < 60  # against a hang; the ranks would otherwise run for hours
    # MPICH's launcher may report the signal with which it ended the other ranks.
    codes = (1, 9) if "HYDRA" in execute(["mpirun", "--version"]).stdout else (1,)
    assert done.returncode in codes and done.stderr.count("miqmc: error") == 1
    assert "the sample at index" in done.stderr and "MemoryError: out of luck" in done.stderr


@pytest.mark.parametrize(
    ("fault", "cause"), [(None, "each is alone in its MPI"), ("no-mpi4py", "cannot load MPI")]
)
def test_a_launcher_from_another_mpi_is_refused(fault, cause, tmp_path):
    foreign = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    done = miqmc("run", "smooth-3d", "--out=r.h5", environment=foreign, fault=fault)
    assert done.returncode == 2 and cause in done.stderr
    assert not list(tmp_path.iterdir())


def test_kernels_work_where_no_cache_can_be_written():
    code = "import numpy; from miqmc_mpi.points.normal import to_normal; print(to_normal(numpy.full(1, 0.975))[0])"
    done = execute(
        [sys.executable, "-c", code], {"NUMBA_CACHE_DIR": "/dev/null/a", "XDG_CACHE_HOME": "/dev/null/b"}
    )
    assert float(done.stdout) == pytest.approx(1.959964)


@pytest.mark.parametrize("entry", ["main(['run', 'smooth-3d', '--tol=1'])", "miqmc_mpi.run('smooth-3d')"])
@pytest.mark.parametrize("asked", [None, "2"])
def test_blas_has_one_thread_unless_asked(entry, asked):
    code = f"""
import os, sys
for name in [name for name in os.environ if name.endswith("_NUM_THREADS")]:
    del os.environ[name]
if {asked}:
    os.environ["OPENBLAS_NUM_THREADS"] = "{asked}"
import miqmc_mpi, threadpoolctl
from miqmc_mpi.cli.main import main
def spy(frame, event, _):
    if frame.f_code.co_name == "sums":
        sys.setprofile(None)
        print("threads", max(pool["num_threads"] for pool in threadpoolctl.threadpool_info()), os.cpu_count())
sys.setprofile(spy)
{entry}
"""
    _, threads, cores = execute([sys.executable, "-c", code]).stdout.split()[:3]
    assert int(threads) == min(int(asked or 1), int(cores))
