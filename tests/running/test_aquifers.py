"""Whole runs on untruncated fields, against Graham, Kuo, Nuyens, Scheichl and Sloan and against exact values."""

import math

import numpy as np
import pytest
from references import AQUIFER_TABLES, MEANS
from support import keys, miqmc, problem_of

import miqmc_mpi
from miqmc_mpi import InputError
from miqmc_mpi.catalogue.problem import Machine
from miqmc_mpi.catalogue.reading import read_study
from miqmc_mpi.parallel.world import World
from miqmc_mpi.running.loop import estimate

ALL = [{"kind": "outflow"}, {"kind": "pressure"}, {"kind": "breakthrough-time"}]


def run(case, quantity=ALL[:1], **tables):
    result = miqmc_mpi.run(f"aquifer-{case}", settings=keys(**tables) | {"quantity": quantity})
    assert result.converged
    return result.quantities


def on_one_grid(case, cells, points, method="qmc", shifts=16, quantity=ALL, **field):
    estimator = {"method": method, "shifts": shifts}
    study = read_study(f"aquifer-{case}", {"quantity": quantity})
    problem = problem_of(study, model={"cells": cells}, estimator=estimator, field=field)
    return estimate(problem, World(), fixed_rounds=[{(0,): points}]).quantities


@pytest.mark.parametrize(
    ("case", "separable"), [(1, True), (2, True), (3, True), (5, True), (2, False), (5, False)]
)
def test_the_papers_tables_for_33_cells(case, separable):
    """Its intervals are those of 95 %."""
    published = {
        quantity: grids[33]
        for (its_case, quantity, is_separable), grids in AQUIFER_TABLES.items()
        if (its_case, is_separable) == (case, separable)
    }
    assert "outflow" in published
    found = on_one_grid(case, 33, 1024, separable=separable)
    for name, (mean, interval) in (published | {"pressure": (0.5, 0.0)}).items():
        assert abs(found[name].mean - mean) <= 3 * math.hypot(found[name].standard_error, interval / 1.96)
    assert found["outflow"].standard_error < 2e-3


@pytest.mark.parametrize("points", ["lattice", "sobol"])
@pytest.mark.parametrize(
    ("method", "tolerance"), [("mlmc", 6e-3), ("mimc", 6e-3), ("mlqmc", 2e-3), ("miqmc", 2e-3)]
)
def test_every_method_reaches_the_papers_limit(method, tolerance, points):
    discretisation = "mixed-fe" if points == "sobol" else "finite-volume"
    estimator = {"method": method, "tolerance": tolerance, "points": points}
    outflow = run(2, model={"discretisation": discretisation}, estimator=estimator)["outflow"]
    assert abs(outflow.mean - MEANS["aquifer-2"]) <= 3 * outflow.rmse


def test_the_error_bar_is_honest_where_mixed_differences_do_not_decay():
    """For the Euclidean kernel the large differences lie along the diagonal of the index set."""
    tables = {"model": {"cells": 4}, "field": {"separable": False}}
    estimator = {"method": "mlqmc", "points": "sobol", "tolerance": 0.015}
    means = [run(2, estimator=estimator | {"seed": seed}, **tables)["outflow"].mean for seed in range(20)]
    assert (
        0.3 * 0.015 < np.sqrt(np.mean((np.array(means) - MEANS["aquifer-2 Euclidean"]) ** 2)) <= 1.1 * 0.015
    )


def test_the_mean_resistance_of_a_line():
    """In one dimension the breakthrough time is 1 / outflow."""
    model = {"dim": 1, "discretisation": "finite-volume"}
    time = run(2, ALL[2:], model=model, estimator={"tolerance": 3e-4})["breakthrough-time"]
    assert abs(time.mean - math.exp(0.5)) <= 3 * time.rmse


def test_a_rotated_field_in_three_dimensions():
    model = {"dim": 3, "cells": 2, "discretisation": "finite-volume", "porosity": 0.25}
    field = {"length": [0.5, 0.3, 0.2], "rotation": [30, 10], "separable": False, "variance": 0.1}
    found = run(2, ALL, model=model, field=field, estimator={"method": "mlqmc", "tolerance": 0.02})
    assert abs(found["pressure"].mean - 0.5) <= 3 * found["pressure"].rmse
    assert math.exp(-0.05) < found["outflow"].mean < math.exp(0.05)  # Wiener's bounds
    assert found["breakthrough-time"].mean == pytest.approx(0.25, abs=0.06)


def test_sobol_points_need_a_fraction_of_the_samples():
    quasi, plain = (on_one_grid(1, 17, 512, method, 64, ALL[:1])["outflow"] for method in ("qmc", "mc"))
    assert (plain.standard_error / quasi.standard_error) ** 2 > 15


def test_a_trapped_particle_stops_the_run_and_can_be_replayed():
    done = miqmc("run", "aquifer-1", "--set=model.source=-20", '--set=quantity=[{kind="breakthrough-time"}]')
    assert done.returncode == 1 and "never leaves the box" in done.stderr and "miqmc sample" in done.stderr


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"model": {"dim": 3}}, "model.discretisation: .*dim = 2"),
        ({"model": {"cells": [4, 1]}}, "model.cells: .*at least 2"),
        ({"model": {"porosity": 30}}, "model.porosity"),
        ({"field": {"rotation": [10, 20]}}, "field.rotation: should be one angle"),
        ({"field": {"kind": "kl", "rotation": 10, "terms": 4000}}, "field.terms: .*rotation.* at most"),
        ({"field": {"length": 1e-5}}, "field.length: the grid"),
        ({"field": {"covariance": "gaussian", "length": 100}}, 'field.kind: .*inputs.*"kl"'),
        ({"quantity": {"start": [0, 0.5]}}, "quantity.0.start: does not work with"),
        ({"quantity": {"kind": "breakthrough-time", "start": [0, 2]}}, "quantity.0.start: .* outside"),
        ({"quantity": {"kind": "breakthrough-time"}, "model": {"boundary": "dirichlet"}}, "never leaves"),
    ],
)
def test_bad_studies_are_refused(tables, message):
    with pytest.raises(InputError, match=message):
        problem_of("aquifer-1", Machine(1, 8e9), **tables)
