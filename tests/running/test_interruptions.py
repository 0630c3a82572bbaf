import contextlib
import functools
import os
import random
import re
import resource
import shlex
import signal
import time
from pathlib import Path

import pytest
from references import SPECTRAL_CENTRE
from support import estimates, execute, keys, miqmc, miqmc_json, start, wait_for

import miqmc_mpi
from miqmc_mpi.results import file

OUT = Path("result.h5")
BY_SAMPLES = "--set=estimator.method=miqmc"  # a sparse rule would end these runs too soon
ENDLESS = ("run", "smooth-3d", BY_SAMPLES, "--tol=1e-8", "--out", OUT)


def run(**estimator):
    return miqmc_mpi.run("smooth-3d", settings=keys(estimator={"method": "miqmc"} | estimator), out=OUT)


@functools.lru_cache(maxsize=1)
def samples_in(contents):
    """The file's bytes only key the cache, since the tests poll the file, and parsing it is slow."""
    return sum(size for sums in file.read(OUT)[1].sums.values() for _, size in sums.nodes)


def samples_done():
    return samples_in(OUT.read_bytes()) if OUT.exists() else 0


def descendants(pid):
    children = [
        int(word)
        for path in Path(f"/proc/{pid}/task").glob("*/children")
        for word in path.read_text().split()
    ]
    return [each for child in children for each in (child, *descendants(child))]


def kill(process):
    if process.poll() is None:
        for pid in (*descendants(process.pid), process.pid):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
    process.communicate()


@contextlib.contextmanager
def running(*arguments, **options):
    """Yields once the run has saved some new samples."""
    before, process = samples_done(), start(*arguments, **options)
    try:
        wait_for(lambda: samples_done() > before or process.poll() is not None)
        yield process
    finally:
        kill(process)


@pytest.mark.longest
@pytest.mark.timeout(600)
def test_twenty_kills_on_changing_rank_counts_end_with_the_same_bits():
    arguments = ("run", "smooth-3d", BY_SAMPLES, "--tol=2e-6", "--set=estimator.checkpoint_seconds=0.03")
    moments, inside_a_round = random.Random(0), 0
    for attempt in range(20):
        with running(*arguments, "--out", OUT, ranks=1 + attempt % 3, fault="slow") as process:
            time.sleep(moments.uniform(0, 0.15))
            assert process.poll() is None
        result, restart = file.read(OUT)
        assert result.stop_reason == "running"
        inside_a_round += any(
            index in restart.sums and not restart.sums[index].missing(n)
            for index, n in restart.rounds[-1].items()
        )
    assert inside_a_round >= 5
    assert estimates(miqmc_json(*arguments[:4], "--out", OUT, ranks=2, timeout=300)) == estimates(
        miqmc_json(*arguments[:4], timeout=300)
    )
    assert os.listdir() == [OUT.name]


@pytest.mark.parametrize(
    ("number", "ranks"), [(signal.SIGUSR1, 1), (signal.SIGTERM, 1), (signal.SIGINT, 1), (signal.SIGUSR1, 3)]
)
def test_a_signal_saves_prints_and_exits_with_3(number, ranks):
    with running(*ENDLESS, ranks=ranks) as process:
        assert miqmc_json("show", OUT)["stop_reason"] == "running"
        process.send_signal(number)
        printed, _ = process.communicate(timeout=60)
    assert process.returncode == 3 and "Stopped short by a signal" in printed
    result = miqmc_mpi.load(OUT)
    assert result.stop_reason == "signal"
    assert (
        abs(result.quantities["centre"].mean - SPECTRAL_CENTRE) < 4 * result.quantities["centre"].rmse + 1e-5
    )


def test_a_signal_to_one_rank_stops_all_of_them_also_on_petsc():
    with running(*ENDLESS, "--set=solver.kind=petsc", ranks=2) as process:
        os.kill(descendants(process.pid)[-1], signal.SIGTERM)
        process.communicate(timeout=60)
    assert (process.returncode, miqmc_mpi.load(OUT).stop_reason) == (3, "signal")


@pytest.mark.parametrize("method", ["miqmc", "mlmc"])
def test_time_limits_end_with_the_same_bits(method):
    tolerance, stops = {"miqmc": 1.2e-5, "mlmc": 5e-5}[method], 0
    while not (result := run(method=method, tolerance=tolerance, max_seconds=0.05)).converged:
        assert result.stop_reason == "max-seconds" and result.quantities["centre"].rmse > 0
        stops += 1
    OUT.unlink()
    assert stops and estimates(result) == estimates(run(method=method, tolerance=tolerance))


def test_a_tighter_tolerance_reuses_every_sample():
    loose = run(tolerance=1e-3)
    nodes = file.read(OUT)[1].sums[0, 0, 0].nodes
    tight, restart = run(tolerance=1e-4), file.read(OUT)[1]
    assert tight.quantities["centre"].rmse <= 1e-4 < loose.quantities["centre"].rmse
    assert tight.history[: len(loose.history)] == loose.history
    assert all((restart.sums[0, 0, 0].nodes[place] == node).all() for place, node in nodes.items())
    assert [restart.effort[row.index][0] for row in tight.indices] == [row.samples for row in tight.indices]
    assert estimates(run(tolerance=1e-3))[1] == estimates(tight)[1]


def test_a_looser_tolerance_drops_an_unfinished_round():
    run(tolerance=1e-9, max_seconds=0.7)
    before = samples_done()
    result = run(tolerance=1e-2)
    assert result.converged and samples_done() == before
    assert len(run(tolerance=1e-2).history) == len(result.history) == len(file.read(OUT)[1].rounds)


@pytest.mark.parametrize(
    "change", ["field.variance=2", "estimator.seed=2", "estimator.method=mimc", "quantity.at=[0, 0, 1]"]
)
def test_another_study_is_refused_unless_it_overwrites(change):
    run(tolerance=1e-2)
    saved, key = OUT.read_bytes(), change.split("=")[0]
    done = miqmc("run", "smooth-3d", "--tol=1e-2", "--set", change, "--out", OUT)
    assert done.returncode == 2 and re.search(
        f"another study .*{key.split('.')[1]} is .*--overwrite", done.stderr
    )
    assert OUT.read_bytes() == saved


def test_overwrite_starts_afresh():
    run(tolerance=1e-3)
    other = miqmc_mpi.run("smooth-3d-flow", settings={"estimator.tolerance": 0.1}, out=OUT, overwrite=True)
    assert miqmc_mpi.load(OUT) == other and other.timing.total == other.seconds


@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], lambda data: b"my thesis"])
def test_a_damaged_file_is_refused_and_left_alone(damage):
    run(tolerance=1e-2)
    OUT.write_bytes(damaged := damage(OUT.read_bytes()))
    with pytest.raises(miqmc_mpi.InputError, match="damaged"):
        run(tolerance=1e-2)
    assert OUT.read_bytes() == damaged and os.listdir() == [OUT.name]


def test_a_second_run_on_the_file_is_refused():
    with running(*ENDLESS) as first:
        second = miqmc(*ENDLESS, "--overwrite")
        assert first.poll() is None
    assert second.returncode == 2 and "another run is writing" in second.stderr


@pytest.mark.parametrize(
    ("path", "reason"),
    [("nowhere/r.h5", "folder does not exist"), (".", "not a regular file"), ("/proc/r.h5", "")],
)
def test_a_path_that_cannot_be_written_is_found_before_sampling(path, reason):
    with pytest.raises(miqmc_mpi.InputError, match=f"cannot be written.*{reason}"):
        miqmc_mpi.run("smooth-3d", settings={"estimator.tolerance": 1e-12}, out=path)


def test_a_full_disk_leaves_the_last_checkpoint():
    run(tolerance=1e-2)
    saved = OUT.read_bytes()
    done = miqmc(*ENDLESS, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000)))
    assert done.returncode == 1 and "cannot be written" in done.stderr and "Traceback" not in done.stderr
    assert OUT.read_bytes() == saved and os.listdir() == [OUT.name]


def test_a_kill_while_writing_leaves_the_last_checkpoint():
    before = run(tolerance=1e-2)
    assert miqmc(*ENDLESS, fault="die-while-writing").returncode == -signal.SIGKILL
    assert miqmc_mpi.load(OUT) == before
    assert run(tolerance=1e-3).converged and os.listdir() == [OUT.name]


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_failed_sample_is_saved_named_and_can_be_replayed(ranks):
    Path("my study; $(true).toml").write_text(miqmc("example", "smooth-3d").stdout)
    done = miqmc(
        "run", "my study; $(true).toml", BY_SAMPLES, "--tol=2e-5", "--out", OUT, ranks=ranks, fault="nan"
    )
    assert done.returncode == 1 and done.stderr.count("an output is not finite") == 1
    assert miqmc_mpi.load(OUT).stop_reason == "failed" and samples_done() > 0
    replay = re.search("To replay it: (.*)", done.stderr)[1]
    assert float(execute(["sh", "-c", replay]).stdout.split()[2]) > 3.8
    assert miqmc(*shlex.split(replay)[1:], fault="nan").returncode == 1
    assert run(tolerance=2e-5).converged


def test_retries_are_counted_and_change_nothing():
    settings = keys(estimator={"tolerance": 0.02}, solver={"kind": "petsc"})
    hampered = miqmc_mpi.run("smooth-3d", settings=settings | {"solver.petsc_options": "-ksp_max_it 1"})
    assert hampered.quantities == miqmc_mpi.run("smooth-3d", settings=settings).quantities
    assert hampered.indices[0].retries == hampered.indices[0].samples
    assert "sturdier solver" in hampered.warnings[0]
