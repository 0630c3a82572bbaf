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


def mpi_option():
    return "--mpi=pmix" if "Open MPI" in execute(["mpirun", "--version"]).stdout else "--mpi=pmi2"


def sbatch(name, options="--ntasks=2"):
    return f"sbatch --parsable {options} {shlex.quote(str(ROOT / 'slurm' / name))}"


@pytest.fixture(scope="module")
def undisturbed():
    return estimates(miqmc_json("run", "smooth-3d", *OPTIONS))


@pytest.mark.parametrize("launcher", ["", "srun"])
def test_a_job_is_signalled_requeues_itself_and_ends_with_the_same_bits(launcher, undisturbed):
    if launcher:
        launcher += f" {mpi_option()}"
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


def script(name, text):
    Path(name).write_text(f"#!/bin/bash\n{text}\n")
    Path(name).chmod(0o755)
    return str(Path(name).resolve())


def test_the_scripts_use_all_tasks_of_the_job():
    printed = on_slurm(
        f"""
        show() {{ job=$("$@"); until_true ended; cat "slurm-$job.out"; }}
        show {sbatch("run.sbatch", "--nodes=4 --ntasks-per-node=32")}
        show {sbatch("run.sbatch", "--nodes=3 --exclusive --cpus-per-task=4")}
        MIQMC=echo show {sbatch("scaling.sbatch", "--nodes=4 --ntasks-per-node=32")}
        """,
        LAUNCHER="echo {ranks} ranks",
        PRIVATE_SLURM_NODES="4",
        PRIVATE_SLURM_CPUS="32",
    ).splitlines()
    assert printed[0].startswith("128 ranks") and printed[1].startswith("24 ranks")
    assert "--ranks 128,1,2,4,8,16,32,64 " in printed[2]


def test_the_mpirun_of_a_program_stays_on_its_node():
    Path("starts.py").write_text(
        "import os\nfrom miqmc_mpi.parallel.launch import users_environment\n"
        "os.execvpe('mpirun', 'mpirun -n 2 printenv SLURMD_NODENAME'.split(), users_environment())"
    )
    nodes = on_slurm("timeout 60 srun --nodes=2 python starts.py", PRIVATE_SLURM_NODES="2").split()
    assert len(nodes) == 4 and nodes.count("other2") == 2


def test_the_last_task_of_an_array_requeues_itself_alone():
    waits = script("waits", "trap 'exit 3' USR1; touch \"$4\"; while sleep 0.1; do :; done")
    printed = on_slurm(
        f"""
        job=$({sbatch("run.sbatch", "--array=1-2")} study.toml result-%a.h5)
        until_true '[ -e result-1.h5 -a -e result-2.h5 ]'
        scancel --batch --signal=USR1 "$job"_2
        until_true 'state | grep -q PENDING'
        squeue --noheader --array --format='%K %T'
        """,
        LAUNCHER="env --default-signal=USR1",
        MIQMC=waits,
    )
    assert sorted(printed.splitlines()) == ["1 RUNNING", "2 PENDING"]


def test_a_run_saves_before_the_job_ends_though_its_launcher_forwards_no_signal():
    # Like Intel MPI's mpirun, this is a script that waits for the real launcher. It also brings the end near.
    deaf = script(
        "deaf", 'echo $SLURM_JOB_END_TIME >end; SLURM_JOB_END_TIME=$(($(date +%s) + 6)) "$@"; exit $?'
    )
    on_slurm(
        f"""
        job=$({sbatch("run.sbatch", "--time=10")} smooth-3d result.h5 --tol 1e-12)
        until_true '[ -s end ]'
        [ $(($(cat end) - $(date +%s))) -gt 500 -a $(($(cat end) - $(date +%s))) -le 600 ]
        scancel --batch --signal=USR1 "$job"
        until_true 'state | grep -q PENDING'
        """,
        LAUNCHER=deaf,
    )
    assert miqmc_mpi.load("result.h5").stop_reason == "max-seconds"


def test_a_lone_process_in_a_step_runs_on_one_rank():
    run = "miqmc run smooth-3d --tol=1 --set=solver.kind=petsc --quiet --out"
    Path("typed").write_text(f"{run} typed.h5; exit\n")
    on_slurm(
        f"""
        srun -n 1 --mpi=none {run} one.h5
        script -qec "srun -n 2 {mpi_option()} --pty bash --norc" /dev/null <typed
        script -qec "srun -n 2 {mpi_option()} --pty miqmc run smooth-3d --tol=1 --out both.h5" /dev/null
        """
    )
    assert [miqmc_mpi.load(f"{name}.h5").ranks for name in ("one", "typed", "both")] == [1, 1, 2]


def test_under_srun_a_program_can_use_mpi_and_a_signal_saves_the_run():
    script(
        "solver",
        f"""
        python -c 'from mpi4py import MPI; assert MPI.COMM_WORLD.size == 1' || exit 1
        touch {shlex.quote(os.getcwd())}/started
        exec sleep 100
        """,
    )
    Path("study.toml").write_text('model = {command = ["./solver"], inputs = 1}')
    printed = on_slurm(
        f"""
        srun -n 2 {mpi_option()} miqmc run study.toml --out result.h5 >run.out 2>&1 &
        until_true '[ -e started ] || ! kill -0 $!'
        scancel --signal=USR1 1.0
        wait $! || echo "code $?"
        cat run.out
        """,
    )
    assert printed.startswith("code 3") and miqmc_mpi.load("result.h5").stop_reason == "signal", printed
