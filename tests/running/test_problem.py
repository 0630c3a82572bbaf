import gc
import math
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from support import problem_of

from miqmc_mpi import InputError
from miqmc_mpi.catalogue.problem import Machine
from miqmc_mpi.parallel.world import World
from miqmc_mpi.results.restart import RestartData
from miqmc_mpi.running.loop import estimate
from miqmc_mpi.running.scheduling import Scheduler


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"model": {"cells": 300}},
            r"model.cells: the grid 300 x 300 x 300 needs 37.7 GB; the memory is 8.0 GB",
        ),
        ({"model": {"cells": 128}}, r"model.cells: the grid 512 x 128 x 128, on which the first round"),
        ({"model": {"cells": 10**6}}, "model.cells: .* more than the limit"),
        ({"field": {"separable": False, "terms": 5000}}, "field.terms: .* at most 4000"),
        ({"solver": {"petsc_options": "-pc_type magic"}}, "solver.petsc_options: .*magic"),
    ],
)
def test_what_cannot_be_solved_is_refused(tables, message):
    with pytest.raises(InputError, match=message):
        problem_of(machine=Machine(1, 8e9), **tables)


def test_terms_default_to_all_the_variance():
    assert problem_of({"quantity": [{}], "field": {"length": 0.5}}).variance_kept == 1


@pytest.mark.parametrize(
    ("ranks", "memory", "samples", "team"),
    [(16, 8e9, 16, 1), (32, 8e9, 16, 2), (16, 1e9, 16, 3), (1024, 8e9, 16, 3)],
)
def test_teams_form_for_memory_or_for_spare_ranks(ranks, memory, samples, team):
    problem = problem_of(machine=Machine(ranks, memory), model={"cells": 128}, estimator={"method": "qmc"})
    scheduler = Scheduler(problem, RestartData())
    assert [job.team for job in scheduler.batch(scheduler.jobs({(0,): samples // 16}))] == [team]


def test_grids_beyond_the_memory_are_out_of_reach():
    method = problem_of(machine=Machine(2, 1e9)).method
    assert math.isfinite(method.seconds((4, 5, 5))) and math.isinf(method.seconds((5, 5, 5)))


def test_memory_does_not_grow_with_the_samples():
    def peak(points):
        tracemalloc.start()
        estimate(problem, World(), fixed_rounds=[{(0,): points}])
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    problem = problem_of(estimator={"method": "qmc"})
    peak(2**10)
    assert peak(2**16) < 1.2 * peak(2**10)


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="needs Linux")
def test_petsc_does_not_leak():
    """scripts/benchmarks/memory.py goes on to 100,000 solves."""

    def resident():
        gc.collect()
        return int(Path("/proc/self/statm").read_text().split()[1]) * 4096

    model, inputs = (
        problem_of(solver={"kind": "petsc"}).sampler.model,
        np.random.default_rng(0).normal(size=(20, 12)),
    )

    def resident_after(repeats):
        for _ in range(repeats):
            model.evaluate((0, 0, 0), inputs)
            model.destroy()
        return resident()

    warm = resident_after(50)
    assert resident_after(250) - warm < 500_000  # 100 bytes per solve
