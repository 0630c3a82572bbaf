import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ENVIRONMENT, ROOT, command, estimates, execute, miqmc, miqmc_json

from miqmc_mpi.cli.main import main
from miqmc_mpi.study.examples import example_names


def test_json_has_the_promised_keys_and_show_repeats_it():
    result = miqmc_json("run", "smooth-3d", "--tol", "1e-3", "--seed", "4", "--out", "r.h5")
    assert {key: result[key] for key in ("converged", "stop_reason", "method", "ranks")} == {
        "converged": True,
        "stop_reason": "tolerance",
        "method": "miqmc",
        "ranks": 1,
    }
    assert {"mean", "rmse", "standard_error", "bias", "std"} <= set(result["quantities"]["centre"])
    assert (result["indices"][0]["index"], result["indices"][0]["solver"]) == ([0, 0, 0], "batched")
    assert result["seconds"] > 0 and result["study"]["estimator"]["seed"] == 4
    assert miqmc_json("show", "r.h5") == result
    assert "The tolerance was met" in execute([sys.executable, "-m", "miqmc_mpi", "show", "r.h5"]).stdout


def test_a_time_limit_gives_code_3_and_plain_lines_in_a_log():
    done = miqmc("run", "smooth-3d", "--tol=1e-8", "--set=estimator.max_seconds=0.5")
    assert done.returncode == 3 and "Stopped short at the time limit" in done.stdout
    assert "of 1.0e-08" in done.stderr and "\x1b" not in done.stderr and "\r" not in done.stderr


def test_a_terminal_gets_a_live_line():
    ours, theirs = pty.openpty()
    environment = ENVIRONMENT | {"TERM": "xterm", "COLUMNS": "120"}
    subprocess.run(
        command("run", "smooth-3d", "--tol=1e-5", "--set=estimator.method=miqmc"),
        stderr=theirs,
        stdout=subprocess.DEVNULL,
        env=environment,
        timeout=60,
        check=True,
    )
    shown = os.read(ours, 1 << 16).decode(errors="replace")
    assert shown.count("\x1b[2K") > 3 and "of 1.0e-05" in shown and "left" in shown


@pytest.mark.parametrize("name", example_names())
def test_every_example_is_listed_prints_and_checks(name, capsys):
    assert main(["example"]) == 0 and name in capsys.readouterr().out
    assert main(["example", name]) == 0
    Path("copy.toml").write_text(capsys.readouterr().out)
    about_the_field = {
        "aquifer": "inputs per cell",
        "affine": "each level doubles",
        "lognormal": "each level doubles",
        "layered": "inputs per cell",
        "valley": "not truncated",
    }
    assert main(["check", "copy.toml"]) == 0
    assert about_the_field.get(name.split("-")[0], "terms keep") in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "COMMAND"),
        (["run", "smooth-3d", "--tol=-1"], "smooth-3d: estimator.tolerance"),
        (["run", "smooth-3d", "--set", "variance"], "table.key=VALUE"),
        (["check", "smooth-3d", "--set=model.cells=2000"], "smooth-3d: model.cells"),
        (["run", "."], "cannot be read"),
        (["example", "roughh-3d"], "did you mean 'rough-3d'"),
        (["show", "none.h5"], "none.h5"),
        (["sample", "smooth-3d", "--index=1"], "3 level"),
        (["rates", "smooth-3d", "--levels=1"], "from 2 to"),
    ],
)
def test_bad_input_exits_with_2(arguments, message, capsys):
    assert main(arguments) == 2
    printed = capsys.readouterr()
    assert message in printed.err and not printed.out


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--version"], "numpy pydantic rich"),
        (["run", "smooth-3d", "--tol=1"], "mpi4py.MPI petsc4py.PETSc h5py matplotlib"),
    ],
)
def test_start_up_imports_only_what_it_needs(arguments, unwanted):
    code = "import sys, atexit; atexit.register(lambda: print(*sys.modules))\n"
    code += f"from miqmc_mpi.cli.main import main; main({arguments})"
    loaded = set(execute([sys.executable, "-c", code]).stdout.split())
    assert "argparse" in loaded and not loaded & set(unwanted.split())


def test_without_mpi_and_petsc_it_runs_and_says_so_once():
    done = miqmc("run", "smooth-3d", fault="no-mpi4py-petsc4py")
    assert done.returncode == 0
    assert done.stderr.count("no MPI library") == done.stderr.count("petsc4py is not installed") == 1
    refused = miqmc("run", "smooth-3d", "--set=solver.kind=petsc", fault="no-petsc4py")
    assert refused.returncode == 2 and "solver.kind" in refused.stderr


def test_doctor_tries_the_libraries():
    done = miqmc("doctor")
    assert done.returncode == 0 and "starts 2 ranks" in done.stdout and "solves with" in done.stdout


def test_doctor_finds_a_launcher_that_does_not_fit(tmp_path):
    Path("mpirun").write_text('#!/bin/sh\nshift 2\nSLURM_STEP_NUM_TASKS=2 SLURM_PROCID=0 exec "$@"\n')
    Path("mpirun").chmod(0o755)
    done = miqmc("doctor", environment={"PATH": f"{tmp_path}:{ENVIRONMENT['PATH']}"})
    assert done.returncode == 1 and "each is alone in its MPI" in done.stdout


def test_a_wheel_runs_outside_the_checkout_and_many_ranks_can_start_on_its_cold_cache(tmp_path):
    """One test for both, since a new installation has to compile its kernels anyway, which takes long."""
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "miqmc_mpi", "source/miqmc_mpi", ignore=ignored)
    for name in ("setup.cfg", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, "source")
    installed = execute(
        [
            sys.executable,
            "-m",
            "pip",
            "install",
            "--no-deps",
            "--no-build-isolation",
            "--target=site",
            "./source",
        ]
    )
    assert installed.returncode == 0, installed.stderr
    outside = {"PYTHONPATH": str(tmp_path / "site"), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert execute([sys.executable, "-m", "miqmc_mpi", "check", "heat-exchanger"], outside).returncode == 0
    assert (
        str(tmp_path)
        in execute([sys.executable, "-c", "import miqmc_mpi; print(miqmc_mpi.__file__)"], outside).stdout
    )
    run = ("run", "smooth-3d", "--tol=1e-3")
    first = miqmc_json(*run, ranks=4, environment=outside, timeout=240)
    compiled = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}
    assert estimates(first) == estimates(miqmc_json(*run, environment=outside)) == estimates(miqmc_json(*run))
    assert compiled and compiled == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}
