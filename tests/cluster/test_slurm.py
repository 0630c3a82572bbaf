"""Real jobs on a private SLURM, and a run across two made-up hosts."""

import json
import os
import shlex
from pathlib import Path

import pytest
from support import BIN, ROOT, command, estimates, execute, miqmc_json

import miqmc_mpi

pytestmark = pytest.mark.system_packages

OPTIONS = ("--tol", "5e-6", "--set", "estimator.method=miqmc")  # a sparse rule would end before the signal
# Stands in for the command. Until the job is requeued its samples are slowed down, so that the signal comes in time.
SLOW_AT_FIRST = f"""#!/bin/sh
[ "${{SLURM_RESTART_COUNT:-0}}" = 0 ] && exec {shlex.join(command(fault="slow"))} "$@"
exec miqmc "$@"
"""
WAIT = """
set -eu
state() { scontrol show job "$job" | grep -o 'JobState=[A-Z]*'; }
until_true() {
    for _ in $(seq 1200); do eval "$1" && return; sleep 0.1; done
    echo "timed out: $1"; cat ./*.out; exit 1
}
ended() { state | grep -qE 'COMPLETED|FAILED'; }
"""


def within(script, *words, **options):
    done = execute([ROOT / "scripts/testing" / script, *words], timeout=280, **options)
    if done.returncode == 77 and os.environ.get("CI") != "true":
        pytest.skip(done.stderr.strip())
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def on_slurm(steps, **environment):
    return within("private-slurm", "bash", "-c", WAIT + steps, environment=environment)


def sbatch(name):
    return f"sbatch --parsable {shlex.quote(str(ROOT / 'slurm' / name))}"


@pytest.fixture(scope="module")
def undisturbed():
    return estimates(miqmc_json("run", "smooth-3d", *OPTIONS))


@pytest.mark.parametrize("launcher", ["", "srun"])
def test_a_job_is_signalled_requeues_itself_and_ends_with_the_same_bits(launcher, undisturbed):
    if launcher:
        launcher += " --mpi=pmix" if "Open MPI" in execute(["mpirun", "--version"]).stdout else " --mpi=pmi2"
    Path("slow-at-first").write_text(SLOW_AT_FIRST)
    Path("slow-at-first").chmod(0o755)
    printed = on_slurm(
        f"""
        job=$({sbatch("run.sbatch")} smooth-3d "my result.h5" {shlex.join(OPTIONS)} --overwrite)
        until_true '[ -e "my result.h5" ]'
        scancel --batch --signal=USR1 "$job"
        until_true 'state | grep -q PENDING'
        cp "my result.h5" stopped.h5
        sleep 3  # srun fails in a job that restarts within a second of its end
        scontrol update jobid="$job" StartTime=now
        until_true ended
        scontrol show job "$job"
        """,
        LAUNCHER=launcher,
        MIQMC=str(Path("slow-at-first").resolve()),
    )
    assert "JobState=COMPLETED" in printed and "Restarts=1" in printed
    stopped, result = miqmc_mpi.load("stopped.h5"), miqmc_mpi.load("my result.h5")
    assert (stopped.stop_reason, result.ranks) == ("signal", 2)
    assert result.timing.total == pytest.approx(stopped.seconds + result.seconds)
    assert estimates(result) == undisturbed
    assert "Stopped short by a signal" in Path("slurm-1.out").read_text()


def test_a_bad_study_fails_the_job_and_scaling_studies_report():
    printed = on_slurm(
        f"""
        job=$({sbatch("run.sbatch")} smooth-3d bad.h5 --tol -1)
        until_true ended
        scontrol show job "$job"
        for kind in strong weak; do
            job=$({sbatch("scaling.sbatch")} $kind smooth-3d $kind --tol 1e-3)
            until_true ended
        done
        """
    )
    assert "JobState=FAILED" in printed and "Restarts=0" in printed
    for kind in ("strong", "weak"):
        rows = [line.split(",")[:2] for line in Path(kind, "scaling.csv").read_text().splitlines()]
        assert rows[1:3] == [["measured", "1"], ["measured", "2"]]
        assert Path(kind, "scaling.png").exists()


def test_two_hosts_give_the_same_bits():
    if "Open MPI" not in execute(["mpirun", "--version"]).stdout:
        pytest.skip("the stand-in for ssh is written for Open MPI")
    assert sorted(within("two-hosts", "hostname").split()) == ["first", "first", "second", "second"]
    result = json.loads(within("two-hosts", BIN / "miqmc", "run", "smooth-3d", "--json"))
    assert result["ranks"] == 4 and min(result["timing"]["sampling"]) > 0
    assert estimates(result) == estimates(miqmc_json("run", "smooth-3d"))
